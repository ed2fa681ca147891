"""Delay from four features tried in turn (T1A1.5 contribution of May 1999, sections 2 to 5)."""

import numpy as np

from core.maths.correlation import mismatch_curve, spread
from core.media.picture import Floats
from core.standard.temporal import TemporalMatch

TI_THRESHOLD = 0.05
Y_THRESHOLD = 0.5
CORRELATION_THRESHOLD = 0.8

STEPS = (("ti2", TI_THRESHOLD), ("ti4", TI_THRESHOLD), ("ymean", Y_THRESHOLD), ("ti10", TI_THRESHOLD))


def register(original: dict[str, Floats], processed: dict[str, Floats]) -> TemporalMatch:
    """The first feature that varies enough and correlates well enough decides.

    Unlike section 2, the processed features are of uncorrected video. Gain and offset cancel in the correlation.
    """
    moving = [
        {name for name, threshold in STEPS if spread(streams[name]) > threshold} for streams in (original, processed)
    ]
    curves = {}
    for name, _ in STEPS:
        if name in moving[0] & moving[1]:
            curve = curves[name] = mismatch_curve(original[name], processed[name])
            if curve.min() <= CORRELATION_THRESHOLD:
                return TemporalMatch(int(curve.argmin()), float(curve.min()), curves, False, False, feature=name)
    return TemporalMatch(None, np.nan, curves, not moving[0], not moving[1])
