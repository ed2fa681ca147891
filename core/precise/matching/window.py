"""A stretch of the processed video, with all that is needed to set it against the source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.history.processed import Instant, ProcessedHistory
from core.history.source import SourceHistory
from core.media.picture import Flags, Floats, VideoFormat
from core.precise.levels.tone import Tone
from core.precise.matching.output_cells import CellCache, Era, OutputCells
from core.precise.sampled_pairs import SampledPair, pair_with
from core.precise.warp import Warp

MOVES_LEVELS = 1.0  # the largest change of a cell
MOVES_SHARE = 0.1
CUT_LEVELS = 16.0  # more than an intra frame makes a still picture twitch


@dataclass(frozen=True)
class Window:
    instants: list[Instant]  # in the order in which they were filmed
    times_s: Floats
    source: SourceHistory
    video: ProcessedHistory
    _cells: CellCache

    @property
    def span_s(self) -> float:
        return float(self.times_s[-1] - self.times_s[0])

    def since(self, start_s: float) -> "Window":
        first = min(int(np.searchsorted(self.times_s, start_s)), len(self.times_s) - 1)
        return replace(self, instants=self.instants[first:], times_s=self.times_s[first:])

    def first(self, rows: int) -> "Window":
        return replace(self, instants=self.instants[:rows], times_s=self.times_s[:rows])

    def moves(self, warp: Warp) -> bool:
        """In more than the odd frame, or by a cut."""
        needed = max(MOVES_SHARE * len(self.instants), 2)

        def moves_in(part: Window) -> bool:
            changes = np.abs(part.output(warp, 0).changes).max(axis=1)
            return bool((changes > MOVES_LEVELS).sum() > needed or changes.max() > CUT_LEVELS)

        return moves_in(self.first(2 * math.ceil(needed))) or moves_in(self)  # the start mostly settles it

    def source_format(self, lag_s: float) -> VideoFormat:
        return self.source.format_at(float(self.times_s[-1]) - lag_s)

    def output(self, warp: Warp, lag_s: float, eras: Sequence[Era] = (), tone: Tone | None = None) -> OutputCells:
        output = self._cells.output(self.instants, self.times_s, warp, self.source_format(lag_s), eras, tone)
        return output.without(self.video.ignored(output.format))

    def pairs(self, shows_s: Floats, after_s: float | None = None) -> list[SampledPair]:
        """The sampled frames after `after_s` with the pictures showing them; `shows_s` is by instant, NaN for none."""
        if np.isnan(shows_s).all():
            return []
        sampled_frames = self.source.sampled_frames(float(np.nanmin(shows_s)) - 1e-3, float(np.nanmax(shows_s)) + 1e-3)
        new = (sampled for sampled in sampled_frames if after_s is None or sampled.time_s > after_s)
        found = (pair_with(sampled, self.instants, shows_s, self.video) for sampled in new)
        return [pair for pair in found if pair]


class Windows:
    """Cuts windows from the processed video, each of which ends at its newest instant."""

    def __init__(self, source: SourceHistory, video: ProcessedHistory) -> None:
        self.source, self.video = source, video
        self.fields_swapped = False  # each frame's two fields come in the wrong order
        self._cells = CellCache()

    def since(self, start_s: float | None) -> Window:
        """With None, all that is held."""
        start_s = self.video.instants[0].time_s if start_s is None else start_s
        instants = self.video.since(start_s - self.video.format.frame_s)
        times_s = np.array([instant.time_s for instant in instants])
        if self.fields_swapped:
            times_s += [(1 - 2 * i.field) * i.format.instant_s * i.format.interlaced for i in instants]
        order = np.argsort(times_s, kind="stable")
        in_order = [instants[at] for at in order]
        return Window(in_order, times_s[order], self.source, self.video, self._cells).since(start_s)


class Recent:
    """A figure for each of the last so many seconds' rows."""

    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self.times_s, self.values = np.zeros(0), np.zeros(0)

    def revise(self, times_s: Floats, values: Floats, use: Flags) -> None:
        """Windows overlap, so a window's rows replace all that an earlier one had for those times."""
        earlier = self.times_s < times_s[0]
        times_s, values = np.r_[self.times_s[earlier], times_s[use]], np.r_[self.values[earlier], values[use]]
        kept = times_s > times_s.max(initial=-np.inf) - self._keep_s
        self.times_s, self.values = times_s[kept], values[kept]
