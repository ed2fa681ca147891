"""The processed video as the source's cells would see it: its cadence, and whether it moves as the source does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from core.features.cells import CELL_COLUMNS, CELL_ROWS, cell_means, visible_cells
from core.history.processed import Instant
from core.history.source import SourceSlots
from core.maths.least_squares import median
from core.media.ignored import Ignored
from core.media.picture import Flags, Floats, Ints, VideoFormat
from core.media.raster import Raster
from core.precise.levels.tone import Tone
from core.precise.warp import Warp

RESAMPLE_PIXELS = 0.15  # a smaller change of geometry is not worth new means
BLANK_LEVELS = 2.0  # from the darkest cell to the brightest
FROZEN_CHANGE = 1.0  # the mean squared change that a frozen picture stays under, in levels squared
# Tickers and clocks run on over a frozen picture, along its top or its bottom.
_MIDDLE = slice(CELL_ROWS // 6 * CELL_COLUMNS, CELL_ROWS * 3 // 4 * CELL_COLUMNS)

MIN_ROWS = 4
CLEAR_MOTION = 4.0  # levels squared
ABSENT = 0.3  # as a correlation and as a slope

CYCLES = (2, 3)  # frames
STANDS_OUT = 4.0  # a new picture's change, over that of its repeats
HABIT = 0.7  # the share of cycles in a stretch
STRETCH_S = 1.5
COPY = 0.1  # a repeat's change, over that of the new pictures on both sides of it
COPY_HABIT = 0.4  # of the slots that lie between the largest changes
NEW_PICTURE = 1.0  # the least such change, in levels squared


def showings(energies: Floats, video: VideoFormat) -> Ints:
    """For each instant's mean squared change, how many times the pictures around it are shown.

    Only a steady beat counts, since an encoder short of bits also leaves the odd frame unchanged.
    """
    fields = video.instants_per_frame
    change = energies[::fields]
    found = np.ones(len(change), int)
    for cycle in CYCLES:
        if len(change) < 4 * cycle:
            continue
        repeats = np.lib.stride_tricks.sliding_window_view(change[1:], cycle - 1).max(axis=1)
        beats = change[: len(repeats)] > STANDS_OUT * repeats
        half = max(round(STRETCH_S / video.frame_s / cycle / 2), 1)
        for phase in range(cycle):
            padded = np.pad(beats[phase::cycle], half, mode="symmetric")
            steady = np.convolve(padded, np.ones(2 * half + 1), mode="valid") > HABIT * (2 * half + 1)
            # Asking for most of the beats cuts each end of a stretch short, so it runs on for as long as they do.
            runs = np.cumsum(~beats[phase::cycle])
            steady |= beats[phase::cycle] & np.isin(runs, runs[steady & beats[phase::cycle]])
            found[steady[np.minimum(np.arange(len(change)) // cycle, len(steady) - 1)]] = cycle
    return np.repeat(found, fields)[: len(energies)]


@dataclass(frozen=True)
class Pictures:
    """By row: the slot at which the source first had its picture to show, and the next slot that it could be told from.

    A link that takes one of a picture's copies, as from 25p carried as 50p, might have taken any. Its delay is then
    to the first, and only other pictures are its rivals. A copy that has a row of its own counts as a picture.
    """

    first: Ints
    after: Ints


def pictures_shown(columns: Ints, copies: Flags) -> Pictures:
    """`columns` is each row's slot, and `copies` marks the slots that repeat the one before."""
    slots, last = np.arange(len(copies)), len(copies) - 1
    first = np.maximum.accumulate(np.where(copies, 0, slots))[columns]
    beside = np.minimum(columns + 1, last)
    after = np.minimum.accumulate(np.where(copies, last, slots)[::-1])[::-1][beside]
    earlier, later = np.append(-1, columns[:-1]), np.append(columns[1:], last)
    return Pictures(np.clip(earlier + 1, first, columns), np.where(later >= after, after, beside))


def source_copies(slots: SourceSlots, slot_motion: Floats, slots_per_row: float) -> Flags:
    """By slot. `slot_motion` is the tracks' mean squared change into each."""
    fills_gap = np.append(False, (np.diff(slots.batch) == 0) & (np.diff(slots.instant) == 0)) & slots.known
    if slots_per_row < 1.5:
        return np.asarray(fills_gap)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(slot_motion, 2), 5)
    beside = np.minimum(near[:, :2].max(axis=1), near[:, 3:].max(axis=1))
    copies = (beside > NEW_PICTURE) & (slot_motion < COPY * beside)
    clearest = (beside > NEW_PICTURE) & (beside >= np.percentile(beside, 75))
    copies &= copies[clearest].sum() > COPY_HABIT * clearest.sum()  # uneven motion looks the same now and then
    runs = np.cumsum(~copies)
    copies &= np.bincount(runs)[runs] <= np.ceil(slots_per_row - 0.01)  # a longer run hides a picture that barely moved
    return np.asarray(copies | fills_gap)


@dataclass(frozen=True)
class Beat:
    """A new picture every so many frames."""

    cycle: int
    time_s: float  # processed, of one of them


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
    tone: Tone | None = None  # a curve that has been undone, so that the means are in the source's levels
    beat: Beat | None = None  # the one that the link was last found to keep

    def __len__(self) -> int:
        return len(self.times_s)

    def rows(self, part: slice | Ints) -> "OutputCells":
        by_row = "times_s", "means", "changes", "spans_s", "energies", "showings", "blank", "standing"
        return replace(self, **{name: getattr(self, name)[part] for name in by_row})

    def without(self, ignored: Ignored) -> "OutputCells":
        if not ignored.boxes:
            return self
        rows, columns = self.warp.cell_grids()
        touched = ignored.touches(rows.centres()[:, None], columns.centres(), abs(rows.step), abs(columns.step))
        clear = ~touched.ravel()
        blank = np.ptp(self.means[:, clear], axis=1) < BLANK_LEVELS if clear.any() else self.blank
        return replace(self, visible=self.visible & clear, blank=blank)

    def level(self, row: int) -> float:
        """Of a blank picture, whatever is laid over it."""
        return median(self.means[row])


@dataclass(frozen=True)
class Era:
    """An earlier geometry."""

    warp: Warp
    until_s: float  # processed


def thumbnails(instants: list[Instant], tone: Tone | None) -> list[Raster]:
    """A curve is undone before means are taken, since the mean across an edge does not lie on it."""
    return [tone.straightened(each.thumbnail) if tone else each.thumbnail for each in instants]


class CellCache:
    """Takes each instant's cell means once for as long as the warp asked for stays within RESAMPLE_PIXELS."""

    def __init__(self) -> None:
        self._warp = Warp()
        self._tone: Tone | None = None
        self._means: dict[Warp, dict[Instant, Floats]] = {}

    def output(
        self,
        instants: list[Instant],
        times_s: Floats,
        warp: Warp,
        source: VideoFormat,
        eras: Sequence[Era],
        tone: Tone | None,
    ) -> OutputCells:
        """Under `warp`, but for the rows that lie in one of the `eras`, which are oldest first."""
        if warp.pixels_from(self._warp, source) > RESAMPLE_PIXELS:
            self._warp = warp
        warps = [*(era.warp for era in eras), self._warp]
        edges = [0, *np.searchsorted(times_s, [era.until_s for era in eras]).tolist(), len(instants)]
        parts = [(each, instants[start:stop]) for each, (start, stop) in zip(warps, pairwise(edges), strict=True)]
        held, self._means, self._tone = self._means if tone is self._tone else {}, {}, tone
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
            tone=tone,
        )

    def _taken(self, instants: list[Instant], warp: Warp, held: dict[Instant, Floats]) -> list[Floats]:
        new = [instant for instant in instants if instant not in held]
        held = held | dict(zip(new, cell_means(thumbnails(new, self._tone), *warp.cell_grids()), strict=True))
        self._means.setdefault(warp, {}).update((instant, held[instant]) for instant in instants)
        return [held[instant] for instant in instants]


@dataclass(frozen=True)
class Agreement:
    """A fixed camera's background cannot fake it."""

    correlation: float  # over each batch's rows, weighted by how clearly the source moves in it
    contradicted: Flags  # by row: the source clearly moves, and none of that is in the output


def agreement(output: OutputCells, slots: SourceSlots, columns: Ints, use: Flags) -> Agreement:
    contradicted = np.zeros(len(output), bool)
    total = weight = 0.0
    for number in np.unique(slots.batch[columns[use]]).tolist():
        batch, rows = slots.batches[number], np.flatnonzero(use & (slots.batch[columns] == number))
        if batch.tracks is None or len(rows) < MIN_ROWS:
            continue
        cells = np.array(batch.tracks.cells)
        visible = output.visible[cells]
        sent = batch.tracks.values[visible][:, slots.instant[columns[rows]] + batch.format.instants_per_frame].T
        seen = output.means[rows[:, None], cells[visible]]
        sent, seen = sent - sent.mean(axis=0), seen - seen.mean(axis=0)
        shared, sent_energy, seen_energy = (float((a * b).sum()) for a, b in ((sent, seen), (sent, sent), (seen, seen)))
        correlation = shared / np.sqrt(sent_energy * seen_energy + 1e-6)
        clarity = min(sent_energy / max(sent.size, 1) / CLEAR_MOTION, 1)
        contradicted[rows] = clarity == 1 and correlation < ABSENT and shared < ABSENT * sent_energy
        total, weight = total + correlation * clarity * len(rows), weight + clarity * len(rows)
    return Agreement(total / weight if weight else 0.0, contradicted)
