"""How uncertain a live link's geometry and levels are.

A file must answer from what it holds. A live link can wait for the next sampled frame, so while it has few, some
standard errors of a figure must lie within what a user would call right.
"""

import math

from core.precise.geometry.pool import RIGHT_SCALE
from core.precise.pooling.measurements import YOUNG_FRAMES, Measurements, Shape
from core.results import notices
from core.results.reading import Measurement, Part
from core.results.result import Notice

STANDARD_ERRORS = 2
# Sampled frames of one soft scene share their coding error. Most links do not scale, so a scale of 1 needs less proof.
ERRORS_IF_SCALED = 4
FIRST_FRAMES = 4  # later a plain scene may widen the error of scale, and must not take a figure away
SLIGHT_EXCESS, SLIGHT_FRAMES = 0.0075, 8  # one scene's coding fakes so slight a scale more often than a link has it
RIGHT_GAIN, RIGHT_OFFSET = 0.01, 1.5
# The link rounds to whole levels. In flat areas that does not average out, so each end of the span may be half one out.
ROUNDING_LEVELS = math.hypot(0.5, 0.5)


def uncertainties(measured: Measurements, shape: Shape) -> dict[Part, Measurement]:
    found, fit = shape.measurements, measured.levels.fit
    if (geometry := shape.geometry) is None:
        return {}
    if len(measured.fits.items) < FIRST_FRAMES:
        errors = STANDARD_ERRORS if abs(geometry.scale_x) == abs(geometry.scale_y) == 1 else ERRORS_IF_SCALED
        found[Part.GEOMETRY] = _measurement(errors * measured.scale_error / RIGHT_SCALE, notices.NO_GEOMETRY)
    excess = max(abs(abs(scale) - 1) for scale in (geometry.scale_x, geometry.scale_y))
    if len(measured.fits.items) < SLIGHT_FRAMES and RIGHT_SCALE / 2 < excess < SLIGHT_EXCESS:
        found[Part.SCALE] = Measurement.void("uncertain_geometry")
    if measured.levels.unconfirmed:
        found[Part.LEVELS] = Measurement.void("damaged", notices.DAMAGED_LEVELS)
    elif fit and (luma := fit.lines[0]) and fit.levels.y and fit.blocks.sampled_frames < YOUNG_FRAMES:
        error = math.hypot(STANDARD_ERRORS * fit.errors[0], ROUNDING_LEVELS / luma.span)
        worst = max(error / RIGHT_GAIN, error * luma.centre / RIGHT_OFFSET)  # a bright scene is far from level 0
        found[Part.LUMA] = _measurement(worst, notices.uncertain_level("y"))
    return found


def _measurement(uncertainty: float, warning: Notice) -> Measurement:
    return Measurement(uncertainty=uncertainty, cause=warning.code, warning=warning)
