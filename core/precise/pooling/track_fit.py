"""What the tracks say of shift, scale and luma gain.

They are few, but they lie on edges, reach further out than the profiles, and see every frame's coding error
instead of one frame's in each second.
"""

from dataclasses import dataclass

import numpy as np

from core.features.cells import CELL_COLUMNS, CELL_ROWS, cell_means
from core.history.processed import Instant
from core.media.picture import Floats, Ints
from core.media.raster import Grid, Raster
from core.precise.geometry.fit import DAMPING, MIN_SAMPLES, GeometryFit, SampleGroup, normal_equations
from core.precise.matching.following import Following
from core.precise.matching.output_cells import thumbnails
from core.precise.warp import Warp
from core.results.reading import Series

ROWS_PER_BATCH = 6
NUDGE = 0.002  # of the picture; a fifth of a cell's width
TRACK_NOISE = 0.4  # levels
TRACK_WEIGHT = 3.0  # over a sampled frame, whose filtered profiles count each error about three times


@dataclass(frozen=True)
class TrackFit:
    """Of one batch."""

    source_s: float
    time_s: float  # processed
    geometry: GeometryFit
    luma: Series | None  # None across a change of matrix, which takes chroma to undo, and under a tone curve


def track_fits(found: Following, instants: list[Instant], after_s: float | None) -> list[TrackFit]:
    """For each batch that starts after `after_s`, and that the output has got to the end of."""
    fits, reached_s = [], np.nanmax(found.shows_s, initial=-np.inf)
    for batch, columns in found.slots.runs():
        rows = np.flatnonzero(found.fresh & (found.path.columns >= columns.start) & (found.path.columns < columns.stop))
        new = after_s is None or after_s < batch.start_s
        if batch.tracks and len(rows) >= ROWS_PER_BATCH and new and batch.end_s < reached_s + 0.2:
            rows = rows[np.linspace(0, len(rows) - 1, ROWS_PER_BATCH).astype(int)]
            cells = np.array(batch.tracks.cells)
            visible = found.output.visible[cells]
            places = found.slots.instant[found.path.columns[rows]] + batch.format.instants_per_frame
            sent = batch.tracks.values[visible][:, places].T
            if sent.size >= 2 * MIN_SAMPLES:
                levels = Series(sent.ravel(), found.output.means[np.ix_(rows, cells[visible])].ravel())
                shown = thumbnails([instants[row] for row in rows], found.output.tone)
                geometry = _fit(found.output.warp, shown, cells[visible], levels)
                luma = levels if batch.format.matrix == found.output.format.matrix and not found.output.tone else None
                fits.append(TrackFit(batch.start_s, float(found.output.times_s[rows[0]]), geometry, luma))
    return fits


def _fit(warp: Warp, shown: list[Raster], cells: Ints, levels: Series) -> GeometryFit:
    """The cells are wide, so one linear step from the warp at which they were taken is enough."""

    def slope(number: int) -> Floats:
        nudged = (Warp.of(warp.vector + sign * NUDGE * np.eye(4)[number]).cell_grids() for sign in (1, -1))
        ahead, behind = (cell_means(shown, *grids)[:, cells] for grids in nudged)
        return np.asarray((ahead - behind) / (2 * NUDGE))

    x = Grid.across(CELL_COLUMNS).centres()[cells % CELL_COLUMNS] - 0.5
    y = Grid.across(CELL_ROWS).centres()[cells // CELL_COLUMNS] - 0.5
    across, down = slope(1), slope(3)
    slopes = np.stack([across * x, across, down * y, down], axis=-1).reshape(-1, 4)
    information, pull, unexplained = normal_equations(SampleGroup(levels.x, levels.y, slopes, TRACK_NOISE))
    step = np.linalg.solve(information + DAMPING * np.eye(4), pull)
    return GeometryFit(Warp.of(warp.vector + step), TRACK_WEIGHT * information, unexplained)
