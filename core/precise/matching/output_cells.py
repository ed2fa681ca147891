"""The processed video as the source's cells would see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from core.features.cells import CELL_COLUMNS, CELL_ROWS, cell_means, visible_cells
from core.history.processed import Instant
from core.media.picture import Flags, Floats, Ints, VideoFormat
from core.precise.matching.cadence import showings
from core.precise.warp import Warp

RESAMPLE_PIXELS = 0.15  # a smaller change of geometry is not worth new means
BLANK_LEVELS = 2.0  # from the darkest cell to the brightest
FROZEN_CHANGE = 1.0  # the mean squared change that a frozen picture stays under, in levels squared
# Tickers and clocks run on over a frozen picture, along its top or its bottom.
_MIDDLE = slice(CELL_ROWS // 6 * CELL_COLUMNS, CELL_ROWS * 3 // 4 * CELL_COLUMNS)


@dataclass(frozen=True)
class OutputCells:
    """One row for each processed instant."""

    times_s: Floats
    means: Floats  # by row and cell
    changes: Floats  # since the same field of the frame before
    spans_s: Floats  # the time that each change covers; 0 where there is no frame before
    energies: Floats  # the mean squared change
    showings: Ints  # how many times the link shows each picture around here
    blank: Flags  # one level all over
    standing: Flags  # as still as a frozen picture
    visible: Flags  # by cell
    format: VideoFormat
    warp: Warp  # of the newest rows
    speed: float = 1.0  # seconds of source that a second of these rows is taken to show

    def __len__(self) -> int:
        return len(self.times_s)

    def rows(self, part: slice | Ints) -> "OutputCells":
        by_row = "times_s", "means", "changes", "spans_s", "energies", "showings", "blank", "standing"
        return replace(self, **{name: getattr(self, name)[part] for name in by_row})


@dataclass(frozen=True)
class Era:
    """An earlier geometry."""

    warp: Warp
    until_s: float  # processed


class CellCache:
    """Takes each instant's cell means once for as long as the warp asked for stays within RESAMPLE_PIXELS."""

    def __init__(self) -> None:
        self._warp = Warp()
        self._means: dict[Warp, dict[Instant, Floats]] = {}

    def output(
        self, instants: list[Instant], times_s: Floats, warp: Warp, source: VideoFormat, eras: Sequence[Era] = ()
    ) -> OutputCells:
        """Under `warp`, but for the rows that lie in one of the `eras`, which are oldest first."""
        if warp.pixels_from(self._warp, source) > RESAMPLE_PIXELS:
            self._warp = warp
        warps = [*(era.warp for era in eras), self._warp]
        edges = [0, *np.searchsorted(times_s, [era.until_s for era in eras]).tolist(), len(instants)]
        parts = [(each, instants[start:stop]) for each, (start, stop) in zip(warps, pairwise(edges), strict=True)]
        held, self._means = self._means, {}
        rows = [row for each, part in parts if part for row in self._taken(part, each, held.get(each, {}))]
        means, video = np.array(rows), instants[-1].format
        visible = np.logical_and.reduce([visible_cells(*each.cell_grids()) for each in self._means])
        before = np.arange(len(instants)) - video.instants_per_frame
        before = np.where(before < 0, np.arange(len(instants)), before)
        changes = means - means[before]
        energies, middle = (
            np.einsum("ij,ij->i", part, part) / part.shape[1] for part in (changes, changes[:, _MIDDLE])
        )
        return OutputCells(
            times_s=times_s,
            means=means,
            changes=changes,
            spans_s=times_s - times_s[before],
            energies=energies,
            showings=showings(energies, video),
            blank=np.ptp(means, axis=1) < BLANK_LEVELS,
            standing=np.minimum(energies, middle) < FROZEN_CHANGE,
            visible=visible,
            format=video,
            warp=self._warp,
        )

    def _taken(self, instants: list[Instant], warp: Warp, held: dict[Instant, Floats]) -> list[Floats]:
        new = [instant for instant in instants if instant not in held]
        held = held | dict(zip(new, cell_means([each.thumbnail for each in new], *warp.cell_grids()), strict=True))
        self._means.setdefault(warp, {}).update((instant, held[instant]) for instant in instants)
        return [held[instant] for instant in instants]
