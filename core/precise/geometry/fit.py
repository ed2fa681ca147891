"""Shift and scale to a fraction of a pixel: Gauss-Newton on the profiles and the random pixels together.

Each group of samples gets its own gain and offset, so levels cannot move the result, and a weight from its own
residuals, so the better evidence counts for more.

A logo or a caption is found from the random pixels that miss their source by far. It has the steepest edges in the
picture, so even the few of its samples that fit by chance would decide the geometry. All are left out, by place.
"""

from dataclasses import dataclass
from functools import cache
from itertools import chain
from statistics import geometric_mean
from typing import NamedTuple, cast

import cv2
import numpy as np

from core.media.picture import Flags, Floats, Ints
from core.media.raster import Grid
from core.precise.levels.line_fit import robust_line
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp, edge_pixels
from core.results.reading import Series

ROUGH_BLURS = (4.0, 2.0)  # in working pixels; each stage brings the next within reach
FINE_BLUR = 1.2
MAX_STEPS = 5
SETTLED_PIXELS = 0.02
SETTLED_CHI_SQUARE = 1.0  # a step that gains less is within the fit's own error
OUTLIER_WIDTH = 3.5  # of the Geman-McClure weight, in units of noise
PROFILE_NOISE, PIXEL_NOISE = 0.03, 0.4  # what quantising alone leaves, in levels
PIXEL_WEIGHT = 3.0  # over a sample of a profile, whose filter counts each error about three times
MIN_SAMPLES = 12
FLAT, CARD = 0.02, 0.25  # a card has under this share of samples that slope by over that share of the steepest
DAMPING = 100.0  # holds still a number about which the pictures say nothing

# Catmull-Rom weights of four neighbours, by power of the fraction.
_CUBIC = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
_CUBIC_SLOPE = _CUBIC[1:] * [[1], [2], [3]]
_TAPS = np.arange(-1, 3)[:, None]

FAR_NOISES, FAR_LEVELS = 4.0, 8.0
MIN_FAR, MIN_FAR_SHARE = 3, 0.35  # among the pixels of nine tiles
MAX_COVERED = 0.6  # more is a poor match, and no overlay


@dataclass(frozen=True)
class Overlay:
    tiles: Flags  # a square grid over the whole picture

    def covers(self, y: Floats, x: Floats) -> Flags:
        """`y` and `x` are shares of the picture."""
        return self.tiles[_tile(y, len(self.tiles)), _tile(x, len(self.tiles))]

    def crosses_rows(self, y: Floats) -> Flags:
        return np.asarray(self.tiles.any(axis=1))[_tile(y, len(self.tiles))]

    def crosses_columns(self, x: Floats) -> Flags:
        return np.asarray(self.tiles.any(axis=0))[_tile(x, len(self.tiles))]


NO_OVERLAY = Overlay(np.zeros((1, 1), bool))


def find_overlay(y: Floats, x: Floats, levels: Series) -> Overlay:
    """From pixels at these shares of the picture, with their levels at both ends."""
    line = robust_line(levels)
    far = np.abs(line.residuals(levels)) > FAR_NOISES * line.noise + FAR_LEVELS
    if far.sum() < MIN_FAR:
        return NO_OVERLAY
    side = round(np.sqrt(len(far)) * 1.2)  # about one pixel to a tile
    places, around = _tile(y, side) * side + _tile(x, side), np.ones((3, 3), np.uint8)

    def near(weights: Flags) -> Floats:
        counts = np.bincount(places, weights, side**2).reshape(side, side)
        return np.asarray(cv2.filter2D(counts, -1, around, borderType=cv2.BORDER_CONSTANT))

    far_near = near(far)
    spoilt = (far_near >= MIN_FAR) & (far_near > MIN_FAR_SHARE * near(np.ones_like(far)))
    if not spoilt.any():
        return NO_OVERLAY
    found = Overlay(cv2.dilate(spoilt.astype(np.uint8), around) > 0)
    return found if found.covers(y, x).mean() < MAX_COVERED else NO_OVERLAY


def _tile(shares: Floats, side: int) -> Ints:
    return np.asarray(np.minimum(np.maximum((shares * side).astype(int), 0), side - 1))


@dataclass(frozen=True)
class GeometryFit:
    warp: Warp
    information: Floats  # the inverse of the covariance of warp.vector
    unexplained: float  # the share of the samples' variance that is left over: 0 for a perfect match, 1 for none
    best_unexplained: float = 1.0  # the same, of the sampled frame that fits best


@dataclass(frozen=True)
class SampleGroup:
    source: Floats
    processed: Floats
    slopes: Floats  # of processed, by each number of the warp
    noise: float
    weight: float = 1.0


class _Pixels(NamedTuple):
    """A sampled frame's random pixels."""

    y: Floats  # as a share of the picture
    x: Floats
    sent: Floats
    seen: Floats
    slopes: Floats  # of seen, by each number of the warp


_NO_PIXELS = _Pixels(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 4)))


def fit_geometry(pairs: list[SampledPair], start: Warp, *, rough: bool = False) -> GeometryFit:
    """The warp under which the processed pictures best give these sampled frames' profiles and pixels.

    A small move changes each sample by its slope times the move, so each step is a linear fit. `start` must be
    within a pixel or two, or with `rough` within what the search leaves.
    """
    for blur in ROUGH_BLURS if rough else ():
        start = _descend(pairs, start, blur, 2).warp
    return _descend(pairs, start, FINE_BLUR, MAX_STEPS)


def first_step(pairs: list[SampledPair], warp: Warp) -> GeometryFit:
    """It is as good as a whole fit where it hardly moves."""
    return _descend(pairs, warp, FINE_BLUR, 1)


def unexplained_at(pairs: list[SampledPair], warp: Warp) -> float:
    return first_step(pairs, warp).unexplained


def _descend(pairs: list[SampledPair], warp: Warp, blur: float, steps: int) -> GeometryFit:
    overlays: list[Overlay] = []
    for _ in range(steps):
        # Single pixels are too sharp for the rough stages.
        pixels = [_pixels(pair, warp) if blur == FINE_BLUR else _NO_PIXELS for pair in pairs]
        overlays = overlays or [_overlay(each) for each in pixels]
        groups = (_samples(*each, warp, blur) for each in zip(pairs, pixels, overlays, strict=True))
        by_pair = [[normal_equations(group) for group in each] for each in groups]
        if not any(by_pair):
            return GeometryFit(warp, np.zeros((4, 4)), 1.0)
        information, pull, unexplained = (np.array(part) for part in zip(*chain(*by_pair), strict=True))
        step = np.linalg.solve(information.sum(axis=0) + DAMPING * np.eye(4), pull.sum(axis=0))
        moved = edge_pixels(np.abs(step), pairs[0].sampled.format)
        reach = 2 * blur * pairs[0].interior[1].step * pairs[0].sampled.format.width
        warp = Warp.of(warp.vector + step * min(1, reach / (moved + 1e-9)))
        if moved < SETTLED_PIXELS or step @ pull.sum(axis=0) < SETTLED_CHI_SQUARE:
            break
    best = min(_typical([share for _, _, share in equations]) for equations in by_pair if equations)
    return GeometryFit(warp, information.sum(axis=0), _typical(unexplained.tolist()), best)


def _typical(shares: list[float]) -> float:
    return geometric_mean(share + 1e-4 for share in shares)


def _overlay(pixels: _Pixels) -> Overlay:
    y, x, sent, seen, _ = pixels
    return find_overlay(y, x, Series(sent, seen)) if len(y) >= MIN_SAMPLES else NO_OVERLAY


def _samples(pair: SampledPair, pixels: _Pixels, overlay: Overlay, warp: Warp, blur: float) -> list[SampleGroup]:
    clear = slice(None) if overlay is NO_OVERLAY else ~overlay.covers(pixels.y, pixels.x)
    groups = _profile_samples(pair, warp, blur, overlay)
    groups.append(SampleGroup(pixels.sent[clear], pixels.seen[clear], pixels.slopes[clear], PIXEL_NOISE, PIXEL_WEIGHT))
    return [group for group in groups if len(group.source) >= MIN_SAMPLES]


def normal_equations(samples: SampleGroup) -> tuple[Floats, Floats, float]:
    """The information, the pull towards a better warp, and the unexplained share."""
    source, count = samples.source, len(samples.source)
    steepness = np.abs(samples.slopes[:, 1]) + np.abs(samples.slopes[:, 3]) + 1e-9
    # The edges of a logo are far steeper than the picture's own, and must not outvote them.
    # On a flat card the few steep samples are all the detail that there is.
    sloping = int((steepness > FLAT * steepness.max()).sum())
    steepest = -(sloping if sloping < CARD * count else count) // 10
    steepness = np.minimum(steepness, np.partition(steepness, steepest)[steepest])
    weights = np.ones(count)
    for _ in range(2):
        shares = weights / weights.sum()
        centred = samples.processed - shares @ samples.processed
        leverage = weights * centred / (weights @ centred**2 + 1e-6)
        gain = float(leverage @ source)
        residuals = source - shares @ source - gain * centred
        # Flat samples say nothing of geometry, so the noise that matters is that of the steep ones.
        noise = max(1.25 * float(np.abs(residuals) @ (steepness * weights) / (steepness @ weights)), samples.noise)
        weights = 1 / (1 + (residuals / (OUTLIER_WIDTH * noise)) ** 2) ** 2
    # What a change of gain and offset could mimic says nothing of the warp.
    slopes = np.ascontiguousarray(samples.slopes.T)
    slopes = max(gain, 0) * (slopes - (slopes @ shares)[:, None] - (slopes @ leverage)[:, None] * centred)
    weighted = slopes * (samples.weight * weights / noise**2)
    spread = source - source.sum() / count
    left, whole = weights @ residuals**2, weights.sum() * (spread @ spread) / count
    unexplained = float((left + samples.noise**2) / (whole + samples.noise**2))
    return weighted @ slopes.T, weighted @ residuals, min(unexplained, 1.0) if gain > 0 else 1.0


def _profile_samples(pair: SampledPair, warp: Warp, blur: float, overlay: Overlay) -> list[SampleGroup]:
    rows, columns = pair.interior
    features, fields = pair.sampled.features, pair.sampled.format.field_rows
    down_span, across_span = warp.y.forward(rows.ends()), warp.x.forward(columns.ends())
    sent_rows, sent_columns = features.row_profile, features.column_profile
    if overlay is not NO_OVERLAY or pair.ignored.boxes:
        y, x, touches = rows.centres(), columns.centres(), pair.ignored.touches
        crossed = touches(warp.y.forward(y), across_span.mean(), 0, float(np.ptp(across_span)) / 2)
        sent_rows = np.where(overlay.crosses_rows(y) | crossed, np.nan, sent_rows)
        crossed = touches(down_span.mean(), warp.x.forward(x), float(np.ptp(down_span)) / 2)
        sent_columns = np.where(overlay.crosses_columns(x) | crossed, np.nan, sent_columns)
    groups, across = [], []
    for field, picture, luma in zip(fields, pair.shown, pair.lumas, strict=True):
        across.append(picture.y.rows.coverage(down_span)[0] @ luma)
        profile, shares = luma @ picture.y.columns.coverage(across_span)[0], rows.sliced(field).centres()
        moved = warp.y.forward(shares)
        groups.append(_along(sent_rows[field], shares, moved, profile, picture.y.rows, blur / len(fields), 2))
    shares, grid = columns.centres(), pair.shown[0].y.columns
    alike = [profile for profile in across if len(profile) == grid.count]
    mean = np.add.reduce(alike) / len(alike)
    return [*groups, _along(sent_columns, shares, warp.x.forward(shares), mean, grid, blur, 0)]


def _along(
    sent: Floats, shares: Floats, moved: Floats, profile: Floats, grid: Grid, blur: float, at: int
) -> SampleGroup:
    """One profile, band-passed, less its NaNs. `at` is where this axis's two numbers stand in the warp's vector."""
    places = grid.index(moved)
    inside = (places >= 1) & (places < grid.count - 2)
    before, weights, slope_weights = _cubic(places[inside])
    near = profile.take(before + _TAPS)
    slope = (near * slope_weights).sum(axis=0) / grid.step
    table = np.zeros((len(slope), 6))
    table[:, 0], table[:, 1] = sent[inside], (near * weights).sum(axis=0)
    table[:, 2 + at], table[:, 3 + at] = slope * (shares[inside] - 0.5), slope
    kernel = _band_pass(blur)
    reach = len(kernel) // 2
    passed = cast(Floats, cv2.filter2D(table, -1, kernel))[reach:-reach] if len(table) else table
    passed = passed[np.isfinite(passed[:, 0])]
    return SampleGroup(passed[:, 0], passed[:, 1], passed[:, 2:], PROFILE_NOISE)


def _pixels(pair: SampledPair, warp: Warp) -> _Pixels:
    (rows, columns), parts = pair.interior, []
    for picture, luma, (y, x, sent) in zip(pair.shown, pair.lumas, pair.field_pixels, strict=True):
        down, across = warp.y.forward(y), warp.x.forward(x)
        row, column = picture.y.rows.index(down), picture.y.columns.index(across)
        use = (row >= 1) & (row < luma.shape[0] - 2) & (column >= 1) & (column < luma.shape[1] - 2)
        if pair.ignored.boxes:
            use &= ~pair.ignored.touches(down, across, 2 * rows.step, 2 * columns.step)
        (top, by_row, row_slope), (left, by_column, column_slope) = _cubic(row[use]), _cubic(column[use])
        # By row, column and pixel: long runs are what numpy is quick at.
        near = luma.take(top * luma.shape[1] + left + (_TAPS * luma.shape[1])[:, None] + _TAPS)
        lines, line_slopes = (near * by_column).sum(axis=1), (near * column_slope).sum(axis=1)
        slope_x = (line_slopes * by_row).sum(axis=0) / picture.y.columns.step
        slope_y = (lines * row_slope).sum(axis=0) / picture.y.rows.step
        slopes = slope_x * (x[use] - 0.5), slope_x, slope_y * (y[use] - 0.5), slope_y
        parts.append(np.array([y[use], x[use], sent[use], (lines * by_row).sum(axis=0), *slopes]))
    table = np.hstack(parts)
    return _Pixels(table[0], table[1], table[2], table[3], table[4:].T)


def _cubic(places: Floats) -> tuple[Ints, Floats, Floats]:
    """The sample before each place; and by tap and place, the weights for the level and for the slope."""
    whole = np.floor(places)
    part = places - whole
    square = part * part
    powers = np.array([np.ones(len(part)), part, square, square * part])
    return whole.astype(int), _CUBIC.T @ powers, _CUBIC_SLOPE.T @ powers[:3]


@cache
def _band_pass(blur: float) -> Floats:
    """The difference of a Gaussian, as a column."""
    reach = int(np.ceil(2.5 * blur))
    bell = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * blur**2))
    return cast(Floats, np.diff(bell / bell.sum(), prepend=0, append=0)[:, None])
