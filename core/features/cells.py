"""A coarse grid of soft-edged local means, and the choice of the few that tell frames apart best.

Coding leaves an error of a level or so in any local mean. Where motion is slow, only the places that change most
move by more than that, so the source follows those. Soft edges let the destination take the same means at any
shift, scale or size from a thumbnail.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core.media.picture import Flags, Floats
from core.media.raster import Grid, Raster

CELL_ROWS, CELL_COLUMNS = 48, 64
CELL_SIGMA = 0.5  # of the distance between cells
THUMBNAIL_ROWS, THUMBNAIL_COLUMNS = 200, 256
EDGE_CELLS = 3  # a link may crop these
ENOUGH_CHANGE = 64.0  # levels squared; more does not make a frame easier to tell
LOST_IN_CODING = 4.0  # levels squared
BAND_CELLS = 8
AT_ONCE = 8  # thumbnails; more would not stay in the processor's cache


class _Band(NamedTuple):
    """A few neighbouring rows or columns of cells, and the only samples that they reach."""

    cells: slice
    samples: slice
    weights: Floats


def thumbnail(instant: Raster) -> Raster:
    return instant.reduced_to(THUMBNAIL_ROWS, THUMBNAIL_COLUMNS)


def cell_means(pictures: Sequence[Raster], rows: Grid | None = None, columns: Grid | None = None) -> Floats:
    """By picture, every cell's mean, row by row. `rows` and `columns` say where a link has moved the cells to."""
    means = np.empty((len(pictures), CELL_ROWS, CELL_COLUMNS), np.float32)
    alike = defaultdict(list)
    for at, picture in enumerate(pictures):
        alike[picture.rows, picture.columns].append(at)
    for (own_rows, own_columns), places in alike.items():
        down = _bands(own_rows, rows or Grid.across(CELL_ROWS))
        across = _bands(own_columns, columns or Grid.across(CELL_COLUMNS))
        for start in range(0, len(places), AT_ONCE):
            some = places[start : start + AT_ONCE]
            side_by_side = np.concatenate([pictures[at].values for at in some], axis=1).astype(np.float32)
            lines = _weighed(side_by_side, down).reshape(-1, own_columns.count)
            means[some] = _weighed(lines.T, across).reshape(CELL_COLUMNS, CELL_ROWS, -1).T
    return means.reshape(len(pictures), CELL_ROWS * CELL_COLUMNS)


def _weighed(samples: Floats, bands: list[_Band]) -> Floats:
    means = np.empty((bands[-1].cells.stop, samples.shape[1]), np.float32)
    for band in bands:
        np.matmul(band.weights, samples[band.samples], out=means[band.cells])
    return means


def visible_cells(rows: Grid, columns: Grid) -> Flags:
    """The cells that lie wholly inside the picture."""
    down, across = (np.abs(grid.centres() - 0.5) < 0.5 - 3 * CELL_SIGMA * abs(grid.step) for grid in (rows, columns))
    return np.outer(down, across).ravel()


@lru_cache(maxsize=128)
def _bands(samples: Grid, cells: Grid) -> list[_Band]:
    # Each sample is already a mean over its own width, which has a variance of 1/12.
    variance = max((CELL_SIGMA * cells.step / samples.step) ** 2 - 1 / 12, 0.2)
    distance = samples.index(cells.centres())[:, None] - np.arange(samples.count)
    weights = np.exp(np.maximum(distance**2 / (-2 * variance), -20))
    weights[weights < 1e-5] = 0
    weights = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(np.float32)
    bands = []
    for start in range(0, cells.count, BAND_CELLS):
        part = slice(start, min(start + BAND_CELLS, cells.count))
        reached = np.flatnonzero(weights[part].any(axis=0))
        span = slice(reached[0], reached[-1] + 1) if len(reached) else slice(0, 1)
        bands.append(_Band(part, span, weights[part, span].copy()))
    return bands


def telling_cells(means: Floats, instants_per_frame: int, count: int) -> tuple[int, ...]:
    """Pick cells one by one, each for the change that it shows at the instants least well covered so far."""
    change = (means[instants_per_frame:] - means[:-instants_per_frame]) ** 2
    change = change / (1 + change / ENOUGH_CHANGE)
    # Where nothing moves, contrast still shows that the two ends carry the same picture.
    contrast = np.abs(means[-1] - np.median(means[-1])) * 1e-6
    free = np.zeros((CELL_ROWS, CELL_COLUMNS), np.float32)
    free[EDGE_CELLS:-EDGE_CELLS, EDGE_CELLS:-EDGE_CELLS] = 1
    covered = np.full(len(change), LOST_IN_CODING, np.float32)
    chosen, tie_breaks = [], (contrast.max() - contrast + 1e-9, contrast + 1e-9)
    for turn in range(count):
        worth = (1 / covered) @ change + tie_breaks[turn % 2]
        cell = int((worth * free.ravel()).argmax())
        chosen.append(cell)
        covered += change[:, cell]
        row, column = divmod(cell, CELL_COLUMNS)
        free[row - 1 : row + 2, column - 1 : column + 2] *= 0.25  # neighbours share their coding error
        free[row, column] = 0
    return tuple(chosen)
