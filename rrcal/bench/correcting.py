"""The choices behind a corrected pair: what to crop, and which levels to undo."""

import math
from collections.abc import Iterable

from core.block_levels import block_means, fit_level, joined
from core.correction import surviving_region
from core.pairing import PIVOTS, FramePair
from core.picture import VideoFormat
from core.reading import Series
from core.result import Geometry, Level, Levels, Region

CHROMA_STEP = 4  # pixels and lines: whole samples, and whole fields, at any subsampling
RESAMPLING_MARGIN = 2  # pixels that interpolation mixes with what lies outside the picture
BLOCKS_A_FRAME = 500
MIN_GAIN = 0.25  # undoing a lower one would only magnify noise


def crop_region(
    source: VideoFormat, processed: VideoFormat, valid: Region | None, measured: Geometry, undone: bool
) -> Region:
    """What both pictures fill. Where the geometry is not `undone`, the processed picture's border stays put."""
    region = surviving_region(measured, source)
    whole_pixels = measured == Geometry(shift_x=round(measured.shift_x), shift_y=round(measured.shift_y))
    if not whole_pixels or (source.width, source.height) != (processed.width, processed.height):
        region = _inset(region, RESAMPLING_MARGIN)
    region = region.intersection(valid or region)
    if not undone:
        region = region.intersection(_moved(region, measured, source))
    top, left = (math.ceil(edge / CHROMA_STEP) * CHROMA_STEP for edge in (region.top, region.left))
    bottom, right = (edge // CHROMA_STEP * CHROMA_STEP for edge in (region.bottom, region.right))
    return Region(top=top, left=left, bottom=bottom, right=right)


def _inset(region: Region, by: int) -> Region:
    return Region(top=region.top + by, left=region.left + by, bottom=region.bottom - by, right=region.right - by)


def _moved(region: Region, geometry: Geometry, source: VideoFormat) -> Region:
    def move(edge: int, length: int, scale: float, shift: float) -> int:
        return round(length / 2 + scale * (edge - length / 2) + shift)

    top, bottom = (move(y, source.height, geometry.scale_y, geometry.shift_y) for y in (region.top, region.bottom))
    left, right = (move(x, source.width, geometry.scale_x, geometry.shift_x) for x in (region.left, region.right))
    return Region(top=top, left=left, bottom=bottom, right=right)


def fitted_levels(pairs: Iterable[FramePair], known: Levels | None) -> Levels:
    """From the block means of matched frames, which say more than features do. `known` fills the gaps."""
    samples: list[list[Series]] = [[] for _ in PIVOTS]
    for pair in pairs:
        for sample, source, processed in zip(samples, pair.source, pair.processed, strict=False):
            sample.append(block_means(source, processed, BLOCKS_A_FRAME))
    y, cb, cr = (_fit(sample, pivot) for sample, pivot in zip(samples, PIVOTS, strict=True))
    known = known or Levels()
    return Levels(y=y or known.y, cb=cb or known.cb, cr=cr or known.cr)


def _fit(sample: list[Series], pivot: int) -> Level | None:
    if not sample:
        return None
    means = joined(sample)
    level = fit_level(Series(means.x - pivot, means.y - pivot))
    return level if level and level.gain >= MIN_GAIN else None
