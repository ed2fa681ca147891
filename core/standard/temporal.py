"""Temporal registration (TR-08-433b, sections 2.3 and 2.4)."""

from dataclasses import dataclass

import numpy as np

from core.maths.correlation import mismatch_curve, spread
from core.media.picture import Flags, Floats

TI_THRESHOLD = 0.15
Y_THRESHOLD = 0.25
CORRELATION_VALID = 0.25
CORRELATION_INVALID = 1.40
DELTA_THRESHOLD = 0.04
TI_WIDTH = 3
Y_WIDTH = 4

_TESTS = {"ti2": (TI_THRESHOLD, TI_WIDTH), "ti10": (TI_THRESHOLD, TI_WIDTH), "ymean": (Y_THRESHOLD, Y_WIDTH)}


@dataclass(frozen=True)
class TemporalMatch:
    offset: int | None  # the original sample that the first processed sample shows
    mismatch: float  # S at that offset
    curves: dict[str, Floats]
    original_still: bool
    processed_still: bool
    feature: str | None = None  # where one feature decided alone


def register(original: dict[str, Floats], processed: dict[str, Floats], allowed: Flags | None = None) -> TemporalMatch:
    """Slide the processed streams along the longer original ones. `allowed` keeps to one field's offsets."""
    moving = [
        {name for name, (threshold, _) in _TESTS.items() if spread(streams[name]) > threshold}
        for streams in (original, processed)
    ]
    curves = {name: mismatch_curve(original[name], processed[name]) for name in sorted(moving[0] & moving[1])}
    valid = [curve for name, curve in curves.items() if is_valid(curve, _TESTS[name][1])]
    if not valid:
        return TemporalMatch(None, np.nan, curves, not moving[0], not moving[1])
    mean = np.mean(valid, axis=0)
    offset = int(np.argmin(mean if allowed is None else np.where(allowed, mean, np.inf)))
    return TemporalMatch(offset, float(mean[offset]), curves, False, False)


def is_valid(curve: Floats, max_width: int) -> bool:
    """Steps 6 and 7: a deep minimum is valid, and a middling one is valid if it is narrow."""
    lowest = curve.min()
    if lowest <= CORRELATION_VALID:
        return True
    near = np.flatnonzero(curve < lowest + DELTA_THRESHOLD)
    return bool(lowest < CORRELATION_INVALID and near[-1] - near[0] + 1 <= max_width)
