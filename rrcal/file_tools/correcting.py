"""The choices behind a corrected pair: what to crop, and which levels to undo."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from core.full_reference.block_levels import block_means, fit_level, joined
from core.full_reference.pairing import PIVOTS, FramePair
from core.maths.correction import surviving_region
from core.media.picture import Floats, VideoFormat
from core.results.reading import Series
from core.results.result import Geometry, Level, Levels, Region

CHROMA_STEP = 4  # pixels and lines: whole samples, and whole fields, at any subsampling
RESAMPLING_MARGIN = 2  # pixels that interpolation mixes with what lies outside the picture
BLOCKS_A_FRAME = 500
DIMMED = 8.0  # levels
MIN_GAIN = 0.25  # undoing a lower one would only magnify noise


def crop_region(
    source: VideoFormat, processed: VideoFormat, valid: Region | None, measured: Geometry, undone: bool
) -> Region:
    """What both pictures fill. Where the geometry is not `undone`, the processed picture's border stays put."""
    region = surviving_region(measured, source)
    axes = (measured.shift_x, measured.scale_x), (measured.shift_y, measured.scale_y)
    whole_pixels = all(shift == round(shift) and abs(scale) == 1 for shift, scale in axes)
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

    top, bottom = sorted(
        move(y, source.height, geometry.scale_y, geometry.shift_y) for y in (region.top, region.bottom)
    )
    left, right = sorted(move(x, source.width, geometry.scale_x, geometry.shift_x) for x in (region.left, region.right))
    return Region(top=top, left=left, bottom=bottom, right=right)


@dataclass(frozen=True)
class Inspection:
    levels: Levels
    picture: Region  # without edge lines that the link blanked or dimmed


def inspect(pairs: Iterable[FramePair], region: Region, known: Levels | None) -> Inspection:
    """From matched frames, which say more than features do. `known` fills any gap in the levels."""
    samples: list[list[Series]] = [[] for _ in PIVOTS]
    totals, count = np.zeros((2, region.height, region.width), np.float32), 0
    for pair in (each.cropped(region) for each in pairs):
        for sample, source, processed in zip(samples, pair.source, pair.processed, strict=False):
            sample.append(block_means(source, processed, BLOCKS_A_FRAME))
        totals += (pair.source[0], pair.processed[0])
        count += 1
    y, cb, cr = (_fit(sample, pivot) for sample, pivot in zip(samples, PIVOTS, strict=True))
    known = known or Levels()
    levels = Levels(y=y or known.y, cb=cb or known.cb, cr=cr or known.cr)

    luma = levels.y or Level(gain=1, offset=0)
    source_mean, processed_mean = totals / max(count, 1)
    lost = luma.gain * source_mean + luma.offset - processed_mean
    (top, bottom), (left, right) = (_undimmed(lost.mean(axis=axis)) for axis in (1, 0))
    rows = {"top": region.top + top, "bottom": region.top + bottom}
    return Inspection(levels, Region(**rows, left=region.left + left, right=region.left + right))


def _undimmed(lost: Floats) -> tuple[int, int]:
    """The first line that keeps its level, and the one after the last."""
    kept = np.flatnonzero(lost <= np.median(lost) + DIMMED)
    return int(kept[0]), int(kept[-1]) + 1


def _fit(sample: list[Series], pivot: int) -> Level | None:
    if not sample:
        return None
    means = joined(sample)
    level = fit_level(Series(means.x - pivot, means.y - pivot))
    return level if level and level.gain >= MIN_GAIN else None
