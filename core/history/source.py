"""The source's features as the destination remembers them."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from core.features.batch import FeatureBatch, SampledFeatures
from core.media.picture import Flags, Floats, Ints, VideoFormat

MAX_BATCHES_PER_SECOND = 2  # bounds memory against a source whose time stands still


@dataclass(frozen=True)
class SampledFrame:
    features: SampledFeatures
    format: VideoFormat
    time_s: float
    frame_index: int


@dataclass(frozen=True)
class SourceSlots:
    """The source at its nominal rate. A slot repeats an instant where a variable rate left a gap."""

    batches: list[FeatureBatch]
    period_s: float
    times_s: Floats
    batch: Ints  # by slot; -1 where the source is not known
    instant: Ints  # within the batch

    @property
    def known(self) -> Flags:
        return self.batch >= 0

    @property
    def frame_s(self) -> float:
        return self.batches[-1].format.frame_s if self.batches else self.period_s

    def nearest(self, times_s: Floats) -> Ints:
        return np.searchsorted((self.times_s[:-1] + self.times_s[1:]) / 2, times_s)

    def feature(self, name: str) -> Floats:
        parts = [getattr(batch, name) for batch in self.batches]
        return self._by_slot([b.ymean * np.nan if p is None else p for b, p in zip(self.batches, parts, strict=True)])

    def frame_indices(self) -> Floats:
        return self._by_slot(
            [b.first_index + np.arange(len(b.ymean)) // b.format.instants_per_frame for b in self.batches]
        )

    def runs(self) -> Iterator[tuple[FeatureBatch, slice]]:
        """Each batch with the slots that it fills."""
        edges = [0, *(np.flatnonzero(np.diff(self.batch)) + 1).tolist(), len(self.batch)]
        for start, stop in pairwise(edges):
            if self.batch[start] >= 0:
                yield self.batches[self.batch[start]], slice(start, stop)

    def _by_slot(self, parts: Sequence[Floats | Ints]) -> Floats:
        starts = np.cumsum([0, *map(len, parts)])
        values = np.concatenate([*parts, [np.nan]], dtype=np.float64)
        return values[np.where(self.known, starts[self.batch] + self.instant, -1)]


class SourceHistory:
    def __init__(self, keep_s: float) -> None:
        self._keep_s = keep_s
        self._batches: deque[FeatureBatch] = deque(maxlen=round(keep_s * MAX_BATCHES_PER_SECOND))

    def __bool__(self) -> bool:
        return bool(self._batches)

    @property
    def start_s(self) -> float:
        return self._batches[0].start_s

    @property
    def end_s(self) -> float:
        return self._batches[-1].end_s

    def add(self, batch: FeatureBatch) -> None:
        while self._batches and self._batches[-1].times_s[-1] >= batch.start_s:
            self._batches.pop()  # the timeline went back, so what is newer than this is void
        self._batches.append(batch)
        while self._batches[0].end_s < batch.end_s - self._keep_s:
            self._batches.popleft()

    def format_at(self, time_s: float) -> VideoFormat:
        return next((b.format for b in reversed(self._batches) if b.start_s <= time_s), self._batches[0].format)

    def between(self, start_s: float, end_s: float) -> list[FeatureBatch]:
        return [batch for batch in self._batches if batch.start_s <= end_s and batch.end_s > start_s]

    def sampled_frames(self, start_s: float, end_s: float) -> list[SampledFrame]:
        found = (
            SampledFrame(b.sampled, b.format, float(b.times_s[b.sampled.frame]), b.first_index + b.sampled.frame)
            for b in self.between(start_s, end_s)
            if b.sampled
        )
        return [sampled for sampled in found if start_s <= sampled.time_s <= end_s]

    def slots(self, start_s: float, end_s: float) -> SourceSlots:
        """Slots from start to end, unknown ones included."""
        batches = self.between(start_s, end_s)
        period_s = self.format_at(end_s).instant_s
        if not batches:
            times_s = np.arange(start_s, end_s + period_s, period_s)
            return SourceSlots([], period_s, times_s, np.full(len(times_s), -1), np.zeros(len(times_s), int))
        times_s = np.concatenate([_instant_times_s(batch) for batch in batches])
        counts = [len(batch.ymean) for batch in batches]
        batch = np.repeat(np.arange(len(batches)), counts)
        instant = np.concatenate([np.arange(count) for count in counts])

        # Stand-ins at both ends carry the slots out to the range's edges.
        before_s = times_s[0] - period_s * max(np.ceil((times_s[0] - start_s) / period_s), 1)
        held, slot_times_s, repeated = fill_slots(
            np.r_[before_s, times_s, max(end_s, times_s[-1]) + period_s], period_s
        )
        ends_run = np.zeros(len(times_s), bool)
        ends_run[np.cumsum(counts) - 1] = [
            not _follows(a, b) for a, b in zip(batches, [*batches[1:], None], strict=True)
        ]
        slot_batch = np.where(repeated & np.r_[True, ends_run, True][held], -1, np.r_[-1, batch, -1][held])
        wanted = (slot_times_s > start_s - period_s) & (slot_times_s < end_s + period_s)
        return SourceSlots(
            batches, period_s, slot_times_s[wanted], slot_batch[wanted], np.r_[0, instant, 0][held][wanted]
        )


def fill_slots(times_s: Floats, period_s: float) -> tuple[Ints, Floats, Flags]:
    """Give each instant a slot, and more where a gap follows it: the instant, the time, and whether it is a repeat."""
    counts = np.maximum(np.rint(np.diff(times_s, append=times_s[-1]) / period_s), 1).astype(int)
    held = np.repeat(np.arange(len(times_s)), counts)
    since = np.arange(len(held)) - np.repeat(np.cumsum(counts) - counts, counts)
    return held, times_s[held] + since * period_s, since > 0


def _instant_times_s(batch: FeatureBatch) -> Floats:
    return (batch.times_s[:, None] + batch.format.instant_s * np.arange(batch.format.instants_per_frame)).ravel()


def _follows(batch: FeatureBatch, following: FeatureBatch | None) -> bool:
    return following is not None and following.first_index == batch.first_index + len(batch.times_s)
