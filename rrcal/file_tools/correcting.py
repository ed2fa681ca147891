"""The choices behind a corrected pair: what to crop, and which levels to undo."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from core.full_reference.block_levels import block_means, fit_level, joined, near_line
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
LEVEL_SLACK = 0.6  # levels, RMS; a conversion that truncates moves them by a half
SCATTER_SHARE = 0.25  # of the coding error of block means; a quantiser's dead zone shrinks them by about this
GAIN_SLACK = 0.02
UNCHANGED = Level(gain=1, offset=0)


def crop_region(
    source: VideoFormat, processed: VideoFormat, valid: Region | None, measured: Geometry, undone: bool
) -> Region:
    """What both pictures fill. Where the geometry is not `undone`, the processed picture's border stays put."""
    region = surviving_region(measured, source)
    axes = (measured.shift_x, measured.scale_x), (measured.shift_y, measured.scale_y)
    whole_pixels = all(shift == round(shift) and abs(scale) == 1 for shift, scale in axes)
    resized = (source.width, source.height) != (processed.width, processed.height)
    if not whole_pixels or (resized and measured != Geometry()):  # resizing alone brings in no border
        region = _inset(region, RESAMPLING_MARGIN)
    region = region.intersection(valid or region)
    if not undone:
        region = region.intersection(_moved(region, measured, source))
    return on_chroma_grid(region)


def on_chroma_grid(region: Region) -> Region:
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

    luma = levels.y or UNCHANGED
    source_mean, processed_mean = totals / max(count, 1)
    lost = luma.gain * source_mean + luma.offset - processed_mean
    (top, bottom), (left, right) = (_undimmed(lost.mean(axis=axis)) for axis in (1, 0))
    rows = {"top": region.top + top, "bottom": region.top + bottom}
    return Inspection(levels, Region(**rows, left=region.left + left, right=region.left + right))


def changes_nothing(levels: Levels) -> bool:
    return all(level in (None, UNCHANGED) for _, level in levels)


def _undimmed(lost: Floats) -> tuple[int, int]:
    """The first line that keeps its level, and the one after the last."""
    kept = np.flatnonzero(lost <= np.median(lost) + DIMMED)
    return int(kept[0]), int(kept[-1]) + 1


def _fit(sample: list[Series], pivot: int) -> Level | None:
    if not sample:
        return None
    whole = joined(sample)
    means = Series(whole.x - pivot, whole.y - pivot)
    level = fit_level(means)
    if level is None or level.gain < MIN_GAIN:
        return None
    return UNCHANGED if _is_coding_loss(near_line(means, level.gain, level.offset), level.gain) else level


def _is_coding_loss(means: Series, gain: float) -> bool:
    """Whether lost detail explains the fit. Undoing that would flatter the encoder, and most at a low bit rate.

    An encoder drops part of the source, which lowers the slope of processed on source by their squared correlation.
    A link's gain lowers it with no loss of correlation.
    """
    x, y = means.x, means.y
    kept_share = float(np.corrcoef(x, y)[0, 1]) ** 2
    links_gain = min(max(gain, 1), gain / kept_share)
    moved = (links_gain - 1) * (x - x.mean()) + np.mean(y - x)
    slack = max(LEVEL_SLACK, SCATTER_SHARE * float(np.std(y - gain * x)))
    return abs(links_gain - 1) <= GAIN_SLACK and float(np.sqrt(np.mean(moved**2))) <= slack
