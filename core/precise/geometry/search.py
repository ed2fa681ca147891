"""A rough shift and scale for each axis, by trying them all on the differenced profiles.

Differencing removes offset and normalising removes gain. The range takes in bars added or removed, and mirrors.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from core.media.picture import Floats, Ints
from core.media.raster import Grid
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import AxisWarp, Warp

MAX_SCALE = 1.85  # and its inverse; 2.39:1 letterboxed in 4:3 is 1 / 1.79
MAX_SHIFT = 0.15
SOURCE_SAMPLES = 96
PROCESSED_SAMPLES = 384  # across the whole picture
SCALE_PRIOR = 0.08  # score given up for each unit of log scale, so that ties go to the plainer geometry
MIRROR_PRIOR = 0.15  # the same for a mirror, which a symmetrical picture fits as well


@dataclass(frozen=True)
class Found:
    warp: Warp
    scores: tuple[float, float]  # a correlation for each axis


def search_geometry(pairs: list[SampledPair]) -> Found:
    x, x_score = _search_axis(pairs, AxisWarp(), vertical=False)
    y, y_score = _search_axis(pairs, x, vertical=True)
    if abs(abs(y.scale) - 1) > 0.1 or abs(y.shift) > 0.05:  # the columns were averaged over the wrong rows
        x, x_score = _search_axis(pairs, y, vertical=False)
    return Found(Warp(x, y), (x_score, y_score))


def _search_axis(pairs: list[SampledPair], other: AxisWarp, *, vertical: bool) -> tuple[AxisWarp, float]:
    low, high = pairs[0].interior[not vertical].ends().tolist()
    step = (high - low) / SOURCE_SAMPLES
    source = np.array([_source_slopes(pair, step, vertical) for pair in pairs])
    processed = np.array([_processed_slopes(pair, other, step, vertical) for pair in pairs])
    plain, score = _best_line(source, processed, low, high)
    if score < 1 - 2 * MIRROR_PRIOR:
        mirror, mirror_score = _best_line(source, -processed[:, ::-1], low, high)
        if mirror_score > score + MIRROR_PRIOR:
            return AxisWarp(-mirror.scale, -mirror.shift), mirror_score
    return plain, score


def _best_line(source: Floats, processed: Floats, low: float, high: float) -> tuple[AxisWarp, float]:
    """Through the products of every source sample with every processed one, each geometry is a straight line."""
    scales, shifts, columns = _lines(low, high)
    products = np.pad(source.T @ processed, ((0, 0), (1, 1))).astype(np.float32)
    energies = np.pad((processed**2).sum(axis=0), 1).astype(np.float32)
    total, energy = np.zeros(columns.shape[1:], np.float32), np.zeros(columns.shape[1:], np.float32)
    for row, places in zip(products, columns, strict=True):
        total += row.take(places)
        energy += energies.take(places)
    scores = total / np.sqrt(energy * (source**2).sum() + 1e-9)
    scale, shift = np.unravel_index(np.argmax(scores - SCALE_PRIOR * np.abs(np.log(scales))[:, None]), scores.shape)
    return AxisWarp(float(scales[scale]), float(shifts[shift])), float(scores[scale, shift])


@lru_cache(maxsize=8)
def _lines(low: float, high: float) -> tuple[Floats, Floats, Ints]:
    """The scales, the shifts, and for each source sample its processed sample under every pair of them."""
    steps = int(np.log(MAX_SCALE) * SOURCE_SAMPLES)
    scales = np.exp(np.arange(-steps, steps + 1) / SOURCE_SAMPLES)
    step = (high - low) / SOURCE_SAMPLES
    shifts = np.arange(-int(2 * MAX_SHIFT / step), int(2 * MAX_SHIFT / step) + 1) * step / 2
    centres = low + step * np.arange(1, SOURCE_SAMPLES)
    columns = np.empty((len(centres), len(scales), len(shifts)), np.int16)
    for centre, places in zip(centres, columns, strict=True):  # one at a time stays in the processor's cache
        shares = 0.5 + (centre - 0.5) * scales[:, None] + shifts
        places[:] = np.clip(shares * PROCESSED_SAMPLES + 1, 0, PROCESSED_SAMPLES + 1)
    return scales, shifts, columns


def _source_slopes(pair: SampledPair, step: float, vertical: bool) -> Floats:
    grid = pair.interior[not vertical]
    profile = pair.sampled.features.row_profile if vertical else pair.sampled.features.column_profile
    fields = pair.sampled.format.instants_per_frame if vertical else 1
    if fields > 1:  # motion between the fields would comb the profile
        profile = np.convolve(np.pad(profile, 1, mode="reflect"), [0.25, 0.5, 0.25], mode="valid")
    return _slopes(profile, grid, grid.ends()[0] + step * np.arange(1, SOURCE_SAMPLES), step)


def _processed_slopes(pair: SampledPair, other: AxisWarp, step: float, vertical: bool) -> Floats:
    span = other.forward(pair.interior[vertical].ends())
    centres = Grid.across(PROCESSED_SAMPLES).centres()
    slopes = []
    for picture, luma in zip(pair.shown, pair.lumas, strict=True):
        rows, columns = picture.y.rows, picture.y.columns
        profile = luma @ columns.coverage(span)[0] if vertical else rows.coverage(span)[0] @ luma
        slopes.append(_slopes(profile, rows if vertical else columns, centres, step))
    return np.sum(slopes, axis=0) / len(slopes)  # type: ignore[no-any-return]


def _slopes(profile: Floats, grid: Grid, centres: Floats, width: float) -> Floats:
    """The mean after each centre less the mean before it, compressed so that one hard edge cannot decide alone."""
    running = np.concatenate([[0], np.cumsum(profile, dtype=float)])
    places = grid.index(centres[:, None] + width * np.array([-1, 0, 1])) + 0.5
    sums = np.interp(places, np.arange(len(running)), running)
    inside = (places[:, 0] >= -0.01) & (places[:, 2] <= grid.count + 0.01)
    slopes = np.diff(sums, n=2)[:, 0] * inside * grid.step / width
    return np.tanh(slopes / (3 * np.abs(slopes).mean() + 0.3))  # type: ignore[no-any-return]
