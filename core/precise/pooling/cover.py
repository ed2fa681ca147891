"""The parts of the picture that the link hides behind a ticker, a logo or a bar.

The source puts its tracks wherever there is motion, so for a second they may all lie under a ticker. They would then
read as other content, or as a freeze on the second before. So a band is left out of the matching once tracks in it
have been far from the source in a picture that is known to be the right one.
"""

from collections.abc import Collection

import numpy as np

from core.features.batch import FeatureBatch
from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.maths.least_squares import median
from core.media.ignored import NOTHING_IGNORED
from core.media.picture import Flags, Floats, Ints
from core.precise.levels.fit import BlockPairs
from core.precise.matching.following import Following
from core.results.result import Level

FAR_LEVELS, FAR_NOISES = 8.0, 4.0
NO_FIT = 0.1  # of that distance squared
MIN_FAR = 2  # tracks
MIN_ROWS = 4
# The shares of the picture, at each edge, in which links put their own graphics. Elsewhere it is other content.
OUTER_ROWS, OUTER_COLUMNS = 1 / 3, 1 / 6
BESIDE_CELLS = 2
HIDDEN_S = 30.0
BAR, BAR_EDGE = 0.01, 0.04  # of the picture; the edge of a bar may be soft, or askew
TILES = 12  # each way
FRAMES_TO_NAME = 4  # running


class HiddenBands:
    def __init__(self) -> None:
        # Until when each row and each column of cells is hidden, in processed time.
        self._rows_s, self._columns_s = np.zeros(CELL_ROWS), np.zeros(CELL_COLUMNS)

    def at(self, time_s: float) -> Flags:
        """By cell."""
        return np.asarray((self._rows_s > time_s)[:, None] | (self._columns_s > time_s)).ravel()

    def add(self, found: Following, shown: Flags, level: Level | None, witnessed_s: Collection[float]) -> None:
        """`shown` marks the cells inside the picture. `witnessed_s` are the sampled frames that fit on the line."""
        level, columns = level or Level(gain=1, offset=0), found.path.columns
        errors = found.errors[found.matched]
        far_levels = FAR_LEVELS + FAR_NOISES * (median(errors) ** 0.5 if len(errors) else 0)
        # A slot that some row fits is hidden too little to matter, and may only be at another lag.
        fits_nowhere = found.costs.known & (found.costs.error.min(axis=0) > NO_FIT * far_levels**2)
        for batch, slots in found.slots.runs():
            if batch.tracks is None or not fits_nowhere[slots].any():
                continue
            cells, lead = np.array(batch.tracks.cells), batch.format.instants_per_frame
            sent, seen = batch.tracks.values.T * level.gain + level.offset, found.output.means[:, cells]
            rows = np.flatnonzero((columns >= slots.start) & (columns < slots.stop) & ~found.path.held)
            vouched = found.matched[rows].all() or _witnessed(batch, witnessed_s)
            rows = rows[fits_nowhere[columns[rows]] & ~found.output.blank[rows]]
            if vouched and len(rows) >= MIN_ROWS:
                misfit = np.median(np.abs(seen[rows] - sent[found.slots.instant[columns[rows]] + lead]), axis=0)
                self._hide(cells[shown[cells] & (misfit > far_levels)], found)
            # A batch's tracks begin with the frame before it, for which the batch before vouches.
            before = (columns == slots.start - 1) & found.matched & ~found.output.blank
            if before.any() and fits_nowhere[slots.start] and found.slots.instant[slots.start] == 0:
                misfit = np.abs(seen[before] - sent[lead - 1]).min(axis=0)
                self._hide(cells[shown[cells] & (misfit > 2 * far_levels)], found)

    def _hide(self, cells: Ints, found: Following) -> None:
        rows, columns = np.divmod(cells, CELL_COLUMNS)
        in_band = np.abs((rows + 0.5) / CELL_ROWS - 0.5) > 0.5 - OUTER_ROWS
        at_side = ~in_band & (np.abs((columns + 0.5) / CELL_COLUMNS - 0.5) > 0.5 - OUTER_COLUMNS)
        if (in_band | at_side).sum() < max(MIN_FAR, 0.8 * len(cells)):
            return
        for until_s, places in ((self._rows_s, rows[in_band]), (self._columns_s, columns[at_side])):
            near = np.abs(np.arange(len(until_s))[:, None] - places) <= BESIDE_CELLS
            until_s[near.any(axis=1)] = found.output.times_s[-1] + HIDDEN_S


def _witnessed(batch: FeatureBatch, witnessed_s: Collection[float]) -> bool:
    return any(batch.start_s <= time_s < batch.end_s + 0.1 for time_s in witnessed_s)


class OverlayWatch:
    """An overlay keeps the same blocks far from the source's, time after time. Coding errors move about."""

    def __init__(self) -> None:
        self._runs = np.zeros(TILES * TILES, int)  # by tile: in how many sampled frames running it has been far
        # Where it lies. Any figure leaves out the samples for which `boxes.touches(*aim.shares(rows, columns))`.
        self.boxes = NOTHING_IGNORED
        self.lasting = NOTHING_IGNORED  # of those, the ones that geometry and levels leave out

    @property
    def seen(self) -> bool:
        return bool(self.lasting.boxes or self._runs.max() >= FRAMES_TO_NAME)

    def add(self, blocks: BlockPairs, misfit: Floats, picture: Floats) -> None:
        """`misfit` is each block's luma less the expected. `picture` is top, bottom, left and right within any bars."""
        top, bottom, left, right = blocks.places.T
        picture = picture + BAR_EDGE * (np.abs(picture - 0.5) < 0.5 - BAR) * np.array([1, -1, 1, -1])
        clear = (top >= picture[0]) & (bottom <= picture[1]) & (left >= picture[2]) & (right <= picture[3])
        if clear.sum() < MIN_ROWS:
            return
        far = np.abs(misfit) > FAR_LEVELS + FAR_NOISES * median(np.abs(misfit[clear]))
        down, across = (np.clip(ends * TILES / 2, 0, TILES - 1).astype(int) for ends in (top + bottom, left + right))
        tiles = down * TILES + across
        spoilt = np.unique(tiles[clear & far])
        runs = self._runs[spoilt] + 1
        self._runs[tiles] = 0
        self._runs[spoilt] = runs
