"""A gamma or tone curve: luma that follows the source's smoothly, but on no straight line."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from core.maths.least_squares import median
from core.media.picture import Floats
from core.precise.levels.line_fit import KNEE, KNEE_SPREADS, MIN_NOISE, TUKEY_WIDTH, robust_line
from core.results.reading import Series

MIN_POINTS = 30
MIN_SPAN = 40.0  # levels
MIN_LEVELS, LEVELS_APART = 5, 4.0  # a cubic passes through any four, so only a fifth can bear it out
MIN_BOW = 1.5  # levels from the chord: what a reported offset may be out by
KNOTS, END_LEVELS = 33, 1.5
CLEARLY_BETTER = 0.7  # the share of the line's scatter that the curve may leave


@dataclass(frozen=True)
class Curve:
    knots: Series  # from source levels to processed ones
    noise: float  # of one point, in levels

    def of(self, source: Floats) -> Floats:
        return np.asarray(np.interp(source, self.knots.x, self.knots.y))


def fit_curve(points: Series, spreads: Floats) -> Curve | None:
    """None where a line does nearly as well, or the points cannot fix a curve.

    `spreads` is that of the processed pixels within each block.
    """
    if len(points.x) < MIN_POINTS:
        return None
    low, high = np.percentile(points.y, [0.5, 99.5])
    knee = KNEE + KNEE_SPREADS * spreads
    clear = (points.y > low + knee) & (points.y < high - knee)  # clipping bends the ends of a straight line too
    inner = Series(points.x[clear], points.y[clear])
    if len(inner.x) < MIN_POINTS or np.ptp(ends := np.percentile(inner.x, [3, 97])) < MIN_SPAN:
        return None
    if _separate_levels(inner.x) < MIN_LEVELS:
        return None
    line = robust_line(inner)
    straight = misfit = np.abs(line.residuals(inner))
    for width in (3, 2, 1, 1):  # wide at first, since the line's outliers may be the curve's ends
        noise = max(1.4826 * median(misfit), MIN_NOISE)
        weights = np.maximum(1 - (misfit / (width * TUKEY_WIDTH * noise)) ** 2, 1e-3)
        curve = Polynomial(np.polynomial.polynomial.polyfit(inner.x / 128 - 1, inner.y, 3, w=weights), domain=[0, 256])
        misfit = np.abs(inner.y - curve(inner.x))
    levels = np.linspace(ends[0], ends[1], 9)
    bow = np.abs(curve(levels) - np.linspace(curve(ends[0]), curve(ends[1]), 9)).max()
    better = np.percentile(misfit, 80) < CLEARLY_BETTER * np.percentile(straight, 80)
    if not (bow > MIN_BOW and better):
        return None
    fitted = np.linspace(inner.x.min(), inner.x.max(), KNOTS)
    return Curve(_knots(curve, points, fitted), max(1.4826 * median(misfit), MIN_NOISE))


def _separate_levels(source: Floats) -> int:
    """A test card has many blocks, and only a few levels."""
    count, last = 0, -np.inf
    for level in np.unique(np.rint(source)).tolist():
        if level - last >= LEVELS_APART:
            count, last = count + 1, level
    return count


def _knots(curve: Polynomial, points: Series, fitted: Floats) -> Series:
    """A gamma is steepest at black, where no cubic follows it. So beyond the fit, head for the outermost points."""
    knots = dict(zip(fitted.tolist(), curve(fitted).tolist(), strict=True))
    for end, limit in ((float(points.x.min()), -1.0), (float(points.x.max()), 256.0)):
        level = knots.setdefault(end, median(points.y[np.abs(points.x - end) < END_LEVELS]))
        knots[limit] = level + limit - end
    return Series(*np.array(sorted(knots.items())).T)
