"""Black, stillness and silence that need no comparison: the source's own, and the output's while it has no features."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from core.features.batch import FeatureBatch
from core.features.sound import BLOCK_S, decibels
from core.history.processed import Instant
from core.media.samples import Samples
from core.precise.timeline.steps import BLACK_BELOW, is_black
from core.results.result import EventKind
from core.sound.loss import SILENT_DB
from dest_agent.incidents.log import Sighting, Subject
from dest_agent.models import Ending, SourceKind

DEAD_AIR_S = 10.0
STILL_LEVELS, TWITCH_LEVELS = 0.4, 3.0  # of TI2; an intra frame makes even a still picture twitch
HOLE_S = 2.5  # a longer gap in what was seen ends a run
# The shortest that is recorded with nothing to compare it with, since programmes have such moments of their own.
_UNREFERENCED_S = {EventKind.BLACK: 1.0, EventKind.FREEZE: 2.0, EventKind.SOUND_LOSS: 2.0}
_WORDS = {
    SourceKind.SOURCE_BLACK: "The source is black and silent.",
    SourceKind.SOURCE_FROZEN: "The source is still.",
    SourceKind.SOURCE_SILENT: "The source is silent.",
}


class _Run:
    """For how long something has held, in presentation time."""

    def __init__(self) -> None:
        self.start_s: float | None = None
        self.end_s = -math.inf
        self.ended: deque[tuple[float, float]] = deque(maxlen=16)

    def add(self, holds: bool, start_s: float, end_s: float) -> None:
        if self.start_s is not None and (not holds or start_s - self.end_s > HOLE_S):
            if self.end_s - self.start_s >= min(_UNREFERENCED_S.values()):
                self.ended.append((self.start_s, self.end_s))
            self.start_s = None
        if holds and self.start_s is None:
            self.start_s = start_s
        self.end_s = end_s


class _Stillness:
    def __init__(self) -> None:
        self._last_ti2 = math.inf

    def holds(self, ti2: float) -> bool:
        twitch, self._last_ti2 = self._last_ti2 < STILL_LEVELS and ti2 < TWITCH_LEVELS, ti2
        return ti2 < STILL_LEVELS or twitch


class SourceAir:
    """Of one stream of features. Stillness and silence are faults only past a time that the user sets."""

    def __init__(self, frozen_after_s: float | None, silent_after_s: float | None) -> None:
        self._after_s = dict(zip(_WORDS, (DEAD_AIR_S, frozen_after_s, silent_after_s), strict=True))
        self._black, self._still, self._silent, self._stillness = _Run(), _Run(), _Run(), _Stillness()

    def add(self, batch: FeatureBatch) -> None:
        # A title on black hardly moves the mean.
        seen, instant_s = batch.sampled, batch.format.instant_s
        titled = seen is not None and max(seen.row_profile.max(), seen.column_profile.max()) >= BLACK_BELOW
        for index, (ymean, ti2) in enumerate(zip(batch.ymean.tolist(), batch.ti2.tolist(), strict=True)):
            span_s = batch.start_s + index * instant_s, batch.start_s + (index + 1) * instant_s
            self._black.add(ymean < BLACK_BELOW and not titled, *span_s)
            if not math.isnan(ti2):
                self._still.add(self._stillness.holds(ti2), *span_s)
        others = [part.features for part in batch.more_sound.parts] if batch.more_sound else []
        if any(part.levels_db.max() >= SILENT_DB for part in others):
            self._silent.add(False, batch.start_s, batch.end_s)
            return
        if (sound := batch.sound) is None:
            self._silent.add(True, batch.start_s, batch.end_s)
            return
        for block, level_db in enumerate(sound.levels_db.max(axis=0).tolist(), start=sound.first_block):
            self._silent.add(level_db < SILENT_DB, block * BLOCK_S, (block + 1) * BLOCK_S)

    def look(self, offset_s: float) -> tuple[list[Sighting], set[Subject]]:
        """What is wrong and what is well. `offset_s` brings the source's time to the destination's clock."""
        sightings: list[Sighting] = []
        well: set[Subject] = set()
        for kind, runs in zip(_WORDS, ((self._black, self._silent), (self._still,), (self._silent,)), strict=True):
            starts_s, after_s = [run.start_s for run in runs if run.start_s is not None], self._after_s[kind]
            if after_s is None or len(starts_s) < len(runs):
                well.add(kind)
            elif (lasted_s := min(run.end_s for run in runs) - max(starts_s)) >= after_s:
                sightings.append(Sighting(kind, max(starts_s) + offset_s, lasted_s, _WORDS[kind], onset_seen=False))
        return sightings, well


class OutputAir:
    def __init__(self) -> None:
        self._runs = {kind: _Run() for kind in _UNREFERENCED_S}
        self._stillness = _Stillness()
        self._blind_from_s: float | None = None
        self._offset_s = 0.0

    def add(self, instant: Instant) -> None:
        black, span_s = is_black(instant), (instant.time_s, instant.time_s + instant.format.frame_s)
        self._runs[EventKind.BLACK].add(black, *span_s)
        if not math.isnan(instant.motion.ti2):
            self._runs[EventKind.FREEZE].add(self._stillness.holds(instant.motion.ti2) and not black, *span_s)

    def add_sound(self, samples: Samples) -> None:
        if samples.stream:
            return
        loudest_db = float(decibels(np.square(samples.values).mean(axis=1)).max()) if samples.values.size else 0.0
        self._runs[EventKind.SOUND_LOSS].add(loudest_db < SILENT_DB, samples.time_s, samples.end_s)

    def look(self, blind_since_s: float | None, newest_s: float, offset_s: float) -> list[Sighting]:
        """`blind_since_s` is on the destination's clock, and None while the output has features to be held against."""
        if blind_since_s is not None and self._blind_from_s is None:
            self._blind_from_s, self._offset_s = blind_since_s - offset_s, offset_s
        if (from_s := self._blind_from_s) is None:
            return []
        sightings = []
        for kind, run in self._runs.items():
            spans: list[tuple[float, float, Ending | None]] = [(*span, Ending.MENDED) for span in run.ended]
            run.ended.clear()
            if run.start_s is not None:
                over = blind_since_s is None or run.end_s < newest_s - HOLE_S
                spans.append((run.start_s, run.end_s, Ending.MENDED if over else None))
            for start_s, end_s, ending in spans:
                began_s = max(start_s, from_s)
                sighting = Sighting(
                    kind, began_s + self._offset_s, end_s - began_s, "", ending, start_s > from_s, began_s
                )
                sightings += [replace(sighting, referenced=False)] * (sighting.duration_s >= _UNREFERENCED_S[kind])
        if blind_since_s is None:
            self._blind_from_s = None
        return sightings
