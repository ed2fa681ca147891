"""A gain and offset for one plane that clipping, coding and overlays do not move.

Unlike `core.maths.least_squares`, it fits the source to the output, which keeps coding from reading as lost gain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.maths.least_squares import MIN_SPAN, median
from core.media.picture import WHITE, Flags, Floats
from core.results.reading import Series
from core.results.result import Level

MIN_POINTS = 8
TUKEY_WIDTH = 4.685
MIN_NOISE = 0.15  # levels
PLATEAU = 1.5  # levels within which clipped blocks lie together
KNEE, KNEE_SPREADS = 2.0, 2.0  # a block this near a plateau, in levels and in its own spread, is partly clipped
LOST_LEVELS = 3.0  # how far past the plateau the line must run for that to be clipping
MIN_CLIPPED_SHARE = 0.01
MIN_VARIANCE = 1e-6  # levels squared; less is rounding error
EVEN_WIDTH = 12**0.5  # of evenly spread levels, over their standard deviation
STEP_ERROR = 0.45  # levels, across that width
NO_GAIN = 0.01  # from 1; a link that leaves levels alone has nothing to round
SETTLED_LEVELS = 0.002
MIN_EXPLAINED = 0.5  # of the output's variance; a plane that the link has wiped explains none, and keeps a gain of 0


@dataclass(frozen=True)
class LevelLine:
    gain: float
    offset: float
    noise: float  # of one point, in levels
    centre: float  # the source level at which the line is surest
    spread: float  # of the source levels that it rests on
    span: float
    count: float
    restored: float  # the part of the gain that makes up for coding
    crushed: bool = False
    clipped: bool = False

    @property
    def level(self) -> Level:
        return Level(gain=self.gain, offset=self.offset)

    @property
    def rounding_error(self) -> float:
        """Of the gain. A link rounds to whole levels, so over a few its line is a staircase of a step or two."""
        excess, width = abs(self.gain - 1), EVEN_WIDTH * self.spread + 1e-6
        error = STEP_ERROR / width / max(excess * width, 1)
        untouched = abs((self.gain - 1) * self.centre + self.offset) < 0.5
        return min(2 * max(excess - NO_GAIN, 0), error) if untouched else error

    def residuals(self, points: Series) -> Floats:
        return points.y - self.gain * points.x - self.offset


def fit_line(points: Series, spreads: Floats | float = 0.0) -> LevelLine | None:
    """`spreads` is that of the processed pixels within each block. None where there are too few points."""
    if len(points.x) < MIN_POINTS:
        return None
    low, high = np.percentile(points.y, [0.5, 99.5])
    knee = KNEE + KNEE_SPREADS * spreads
    inner = (points.y > low + knee) & (points.y < high - knee)
    if inner.sum() < MIN_POINTS or np.ptp(points.x[inner]) < MIN_SPAN:
        return robust_line(points)
    # Clipped blocks may be the majority, so the first line leaves out both extremes.
    first = robust_line(_only(points, inner))
    expected = first.gain * points.x + first.offset
    margin = max(LOST_LEVELS, 4 * first.noise)
    crushed = _enough((points.y < low + PLATEAU) & (expected < low - margin))
    clipped = _enough((points.y > high - PLATEAU) & (expected > high + margin))
    keep = ((expected > low + knee) | (not crushed)) & ((expected < high - knee) | (not clipped))
    line = robust_line(_only(points, keep), first) if keep.sum() >= MIN_POINTS else first
    return replace(line, crushed=crushed, clipped=clipped)


class LineSums:
    """Points, ready for a line under any weights."""

    def __init__(self, points: Series) -> None:
        self._origin = float(points.x[0]), float(points.y[0])  # keeps the squares small
        x, y = points.x.astype(float) - self._origin[0], points.y.astype(float) - self._origin[1]
        self._powers = np.array([np.ones(len(x)), x, y, x * x, x * y, y * y])

    def coded_line(self, weights: Floats) -> tuple[float, float, float]:
        """Gain, offset, and how much steeper that gain is than the least-squares one.

        What an encoder drops is part of the source and no part of the output, so least squares reads it as lost gain.
        Fitting the source to the output instead does not.
        """
        sums = self._powers @ weights
        x, y, xx, xy, yy = (sums[1:] / sums[0]).tolist()
        plain, inverse = ((xy - x * y) / max(variance, MIN_VARIANCE) for variance in (xx - x * x, yy - y * y))
        gain = plain / max(plain * inverse, MIN_EXPLAINED)
        return gain, y + self._origin[1] - gain * (x + self._origin[0]), abs(gain - plain)


def robust_line(points: Series, start: LevelLine | None = None) -> LevelLine:
    """Tukey's biweight, from a median of slopes."""
    gain, offset = (start.gain, start.offset) if start else _median_line(points)
    sums = LineSums(points)
    for _ in range(8):
        misfit, before = np.abs(points.y - gain * points.x - offset), (gain, offset)
        noise = max(1.4826 * median(misfit), MIN_NOISE)
        weights = np.maximum(1 - (misfit / (TUKEY_WIDTH * noise)) ** 2, 0) ** 2
        gain, offset, restored = sums.coded_line(weights)
        if abs(gain - before[0]) * WHITE + abs(offset - before[1]) < SETTLED_LEVELS:
            break
    count = float(weights.sum())
    centre = float(weights @ points.x / count)
    spread = math.sqrt(weights @ (points.x - centre) ** 2 / count)
    return LevelLine(gain, offset, noise, centre, spread, float(np.ptp(points.x[weights > 0])), count, restored)


def _median_line(points: Series) -> tuple[float, float]:
    order = np.argsort(points.x, kind="stable")
    half = len(order) // 2
    run, rise = (values[order[-half:]] - values[order[:half]] for values in (points.x, points.y))
    slopes = rise / np.maximum(run, 1e-3)
    # A long run gives a surer slope, so it gets a larger vote.
    by_slope = np.argsort(slopes)
    gain = float(slopes[by_slope[np.searchsorted(np.cumsum(run[by_slope]), run.sum() / 2)]])
    return gain, median(points.y - gain * points.x)


def _only(points: Series, keep: Flags) -> Series:
    return Series(points.x[keep], points.y[keep])


def _enough(flags: Flags) -> bool:
    return bool(flags.sum() >= max(4, MIN_CLIPPED_SHARE * len(flags)))
