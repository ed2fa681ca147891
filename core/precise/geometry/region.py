"""The source pixels that hold picture at both ends."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from statistics import median_high

import numpy as np

from core.features.layout import layout_of
from core.features.valid_region import STEEP_RAMP
from core.maths.correction import surviving_region
from core.maths.least_squares import median
from core.media.picture import BLACK, Floats, VideoFormat
from core.media.raster import Grid
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import AxisWarp, Warp
from core.results.result import Region

BAR_ABOVE_BLACK = 4  # levels
BAR_SPREAD = 3.0
BAR_SHARE = 0.035  # at each of two opposite edges; less is a border, not a bar
SQUEEZED = 0.9
CROPPED = 0.92  # of the height or the width; a shift or a little overscan loses less
SAME_EDGE = 0.02  # of the picture
IN_BAR = 0.25  # of a block
DARKENED = 6.0  # levels


@dataclass(frozen=True)
class Extent:
    """What one sampled frame shows."""

    source: Region  # in working pixels
    rows: Floats  # where the output's picture starts and ends, as shares
    columns: Floats
    barred: bool = False  # the output is black at an edge where the source is clearly not
    dark: bool = False  # the source is black there too, as about a title

    @cached_property
    def edges(self) -> Floats:
        """How far in from each edge the output's picture starts."""
        return np.array([self.rows[0], 1 - self.rows[1], self.columns[0], 1 - self.columns[1]])


def extent_of(pair: SampledPair, source_black: float, places: Floats, misfit: Floats) -> Extent:
    """`places` and `misfit` are of its blocks, which tell the link's bars from the source's own dark edges.

    `source_black` is the level that the link makes of black.
    """
    luma, raster = pair.lumas[0], pair.shown[0].y
    # A link may put its bars in before its gain or after it.
    black = max(BLACK, source_black) + BAR_ABOVE_BLACK
    rows, columns = _lit(luma[:, ::4], raster.rows, black), _lit(luma[::4].T, raster.columns, black)
    extent = Extent(pair.sampled.features.valid_region, rows, columns)
    if rows[0] >= rows[1] or columns[0] >= columns[1]:
        return replace(extent, dark=True)
    top, bottom, left, right = places.T
    outside = [(rows[0] - top, bottom - top), (bottom - rows[1], bottom - top)]
    outside += [(columns[0] - left, right - left), (right - columns[1], right - left)]
    in_bars = [misfit[depth > IN_BAR * size] for depth, size in outside]
    darkened = [median(each) < -DARKENED for each in in_bars if len(each) > 1]
    return replace(extent, barred=any(darkened), dark=bool(darkened) and not any(darkened))


def bars_moved(extent: Extent, earlier: list[Extent]) -> bool:
    """Whether the link has put in a bar, or taken one away. A dark scene does neither."""
    if not earlier:
        return False
    deeper = extent.edges - np.min([each.edges for each in earlier], axis=0)
    had_bars = sum(each.barred for each in earlier) > 1
    return bool((extent.barred and deeper.max() > BAR_SHARE) or (had_bars and deeper.min() < -BAR_SHARE))


def same_bars(first: Extent, second: Extent) -> bool:
    return first.barred == second.barred and bool(np.abs(first.edges - second.edges).max() < SAME_EDGE)


def is_cropped(extents: list[Extent], warp: Warp, source: VideoFormat) -> bool:
    sent = _sent(extents, source)
    kept = sent.intersection(surviving_region(warp.geometry(source), source))
    return kept.height < CROPPED * sent.height or kept.width < CROPPED * sent.width


def valid_region(extents: list[Extent], warp: Warp, source: VideoFormat) -> Region:
    rows, columns = _widest(extents)
    top, bottom = _in_source(rows, warp.y, source.height)
    left, right = _in_source(columns, warp.x, source.width)
    lit = Region(top=top, left=left, bottom=bottom, right=right)
    return _sent(extents, source).intersection(lit).intersection(surviving_region(warp.geometry(source), source))


def has_added_bars(extents: list[Extent], warp: Warp, source: VideoFormat) -> bool:
    sent, dark = _sent(extents, source), all(each.dark for each in extents)
    own_borders = (
        min(sent.top, source.height - sent.bottom) / source.height,
        min(sent.left, source.width - sent.right) / source.width,
    )
    return any(
        min(lit[0], 1 - lit[1]) > BAR_SHARE and ((own < BAR_SHARE and not dark) or abs(stretch.scale) < SQUEEZED)
        for lit, own, stretch in zip(_widest(extents), own_borders, (warp.y, warp.x), strict=True)
    )


def _lit(lines: Floats, grid: Grid, black: float) -> Floats:
    means = lines.mean(axis=1)
    lit = np.flatnonzero((means > black) | (lines.std(axis=1) > BAR_SPREAD))
    if len(lit) < 4:
        return np.array([0.5, 0.5])
    ends = []
    for end, inward, edge in ((int(lit[0]), 1, 0.0), (int(lit[-1]), -1, 1.0)):
        # The line beside a bar is often part bar, and coding lifts a bar of one line well above black.
        blended = means[end] + STEEP_RAMP < means[end + inward]
        has_bar = blended or 0 < end < grid.count - 1
        ends.append(grid.start + grid.step * (end + inward * (blended - 0.5)) if has_bar else edge)
    return np.array(ends)


def _widest(extents: list[Extent]) -> tuple[Floats, Floats]:
    """A dark scene hides part of the picture, so the union over sampled frames is the truth."""
    edges = np.array([extent.edges for extent in extents])
    least = edges.min(axis=0)
    # Coding lights the first lines of a bar now and then, so a tie goes to the deeper edge.
    usual = [median_high(each[each < low + SAME_EDGE]) for each, low in zip(edges.T, least, strict=True)]
    top, bottom, left, right = np.where(least > BAR_SHARE, usual, least)
    return np.array([top, 1 - bottom]), np.array([left, 1 - right])


def _sent(extents: list[Extent], source: VideoFormat) -> Region:
    return layout_of(source).to_full_size(reduce(Region.union, {extent.source for extent in extents}))


def _in_source(span: Floats, stretch: AxisWarp, length: int) -> tuple[int, int]:
    start, end = sorted((stretch.backward(span) * length).tolist())
    return math.ceil(start - 0.25), math.floor(end + 0.25)
