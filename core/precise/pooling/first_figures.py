"""What a live link may tell of its geometry and levels.

A file must answer from what it holds. A live link can wait for the next sampled frame, so while it has few, a figure is
held back until some standard errors of it lie within what a user would call right.
"""

import math
from dataclasses import replace

from core.precise.levels.fit import LevelFit
from core.precise.pooling.measurements import YOUNG_FRAMES, Measurements, Shape
from core.results import notices

STANDARD_ERRORS = 2
# Sampled frames of one soft scene share their coding error. Most links do not scale, so a scale of 1 needs less proof.
ERRORS_IF_SCALED = 4
FIRST_FRAMES = 4  # later a plain scene may widen the error of scale, and must not take a figure away
RIGHT_SCALE, RIGHT_GAIN, RIGHT_OFFSET = 0.002, 0.01, 1.5
# The link rounds to whole levels. In flat areas that does not average out, so each end of the span may be half one out.
ROUNDING_LEVELS = math.hypot(0.5, 0.5)


def sure_shape(measured: Measurements) -> Shape:
    shape = measured.shape()
    if (geometry := shape.geometry) is None or len(measured.fits.items) >= FIRST_FRAMES:
        return shape
    errors = STANDARD_ERRORS if abs(geometry.scale_x) == abs(geometry.scale_y) == 1 else ERRORS_IF_SCALED
    return shape if errors * measured.scale_error <= RIGHT_SCALE else Shape(warnings=(notices.NO_GEOMETRY,))


def sure_levels(fit: LevelFit) -> LevelFit:
    if (luma := fit.lines[0]) is None or fit.levels.y is None or fit.blocks.sampled_frames >= YOUNG_FRAMES:
        return fit
    doubt = math.hypot(STANDARD_ERRORS * fit.errors[0], ROUNDING_LEVELS / luma.span)
    sure = doubt <= RIGHT_GAIN and doubt * luma.centre <= RIGHT_OFFSET  # a bright scene is far from level 0
    return fit if sure else replace(fit, errors=[math.inf, *fit.errors[1:]])
