"""Gain and level offset from block means (TR-08-433b, section 5.2)."""

import numpy as np

from core.maths.least_squares import MIN_SPAN, straight_line
from core.media.picture import Floats
from core.results.reading import Series
from core.results.result import Level

CLIPPED_BELOW, CLIPPED_ABOVE = 2, 253
EPSILON = 1.0
CONVERGED = 1e-4
MAX_ITERATIONS = 500


def unclipped(original: Floats, processed: Floats, pivot: int = 0) -> Series:
    """The block pairs that are clipped at neither end, about the pivot."""
    keep = (np.minimum(original, processed) >= CLIPPED_BELOW) & (np.maximum(original, processed) <= CLIPPED_ABOVE)
    return Series(original[keep].astype(float) - pivot, processed[keep].astype(float) - pivot)


def fit_level(points: Series) -> Level | None:
    """Equations 44 to 47. None where the processed means span under 10 levels."""
    if len(points.y) < 2 or np.ptp(points.y) < MIN_SPAN or np.ptp(points.x) == 0:
        return None
    gain, offset = straight_line(points)
    for _ in range(MAX_ITERATIONS):
        cost = 1 / (np.abs(points.y - gain * points.x - offset) + EPSILON)
        before = gain, offset
        gain, offset = straight_line(points, (cost / np.linalg.norm(cost)) ** 2)
        if max(abs(gain - before[0]), abs(offset - before[1])) < CONVERGED:
            break
    return Level(gain=gain, offset=offset)
