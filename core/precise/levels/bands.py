"""Luma gain from wide bands of the profiles, beside the blocks.

Heavy coding flattens small areas towards their surroundings, so blocks alone read a gain too low where the picture
has little contrast. A band's mean survives nearly whole.
"""

from dataclasses import replace

import numpy as np

from core.media.picture import Floats, Ints
from core.precise.levels.line_fit import TUKEY_WIDTH, LevelLine, LineSums
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results.reading import Series

BANDS = 8  # along each axis
BAND_WEIGHT = 5.0  # over a block with the same scatter, for the bias that blocks have and bands have not
MIN_NOISE = 0.2  # levels
MIN_FRAMES_TO_COMPARE = 3


def band_means(pair: SampledPair, warp: Warp) -> tuple[Floats, Floats]:
    """The source's luma in each band, rows first; and the output's Y, Cb and Cr there. NaN where the link cropped."""
    rows, columns = pair.interior
    row_edges, column_edges = (np.linspace(grid.ends()[0], grid.ends()[1], BANDS + 1) for grid in (rows, columns))
    features = pair.sampled.features
    sent = np.r_[
        rows.coverage(row_edges) @ features.row_profile, columns.coverage(column_edges) @ features.column_profile
    ]
    edges = warp.y.forward(row_edges), warp.x.forward(column_edges)
    missing = np.full((BANDS, BANDS), np.nan)
    areas = np.mean([[p.area_means(*edges) if p else missing for p in shown.planes] for shown in pair.shown], axis=0)
    if np.abs(np.concatenate(edges) - 0.5).max() > 0.5:
        areas *= np.nan
    areas[:, pair.ignored.touches_grid(*edges)] = np.nan
    return sent, np.hstack([areas.mean(axis=2), areas.mean(axis=1)]).T


def with_bands(line: LevelLine, blocks: Series, block_frames: Ints, bands: Series) -> tuple[LevelLine, float]:
    """Refit the blocks' line to both. Also gives the gain's standard error, from leaving out each frame in turn."""
    sampled_frames, per_frame = bands.x.shape
    has = np.isfinite(bands.y).ravel()
    points = Series(np.r_[blocks.x, bands.x.ravel()[has]], np.r_[blocks.y, bands.y.ravel()[has]])
    sampled = np.r_[block_frames, np.repeat(np.arange(sampled_frames), per_frame)[has]]
    # Blocks, row bands and column bands each get their own scatter: a caption across the picture spoils only the last.
    kind = np.r_[np.zeros(len(blocks.x), int), np.tile(1 + np.arange(per_frame) // BANDS, sampled_frames)[has]]
    sums = LineSums(points)
    for _ in range(4):
        misfit = np.abs(line.residuals(points))
        spread = np.hypot(_medians(misfit, kind), _medians(misfit, 3 * sampled + kind))
        noise = np.hypot(spread, MIN_NOISE)
        weights = np.maximum(1 - (misfit / (TUKEY_WIDTH * noise)) ** 2, 0) ** 2 / noise**2
        weights *= np.where(kind > 0, BAND_WEIGHT, 1)
        gain, offset, restored = sums.coded_line(weights)
        line = replace(line, gain=gain, offset=offset, restored=restored)
    if sampled_frames < MIN_FRAMES_TO_COMPARE:
        return line, 0.0
    without = [sums.coded_line(weights * (sampled != left_out) + 1e-12)[0] for left_out in range(sampled_frames)]
    return line, float(np.std(without) * np.sqrt(sampled_frames - 1))


def _medians(values: Floats, groups: Ints) -> Floats:
    """For each value, the median of its group."""
    counts = np.bincount(groups)
    middles = np.minimum(np.cumsum(counts) - counts + counts // 2, len(values) - 1)
    return values[np.lexsort((values, groups))][middles][groups]
