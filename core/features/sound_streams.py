"""The features of all a programme's sound streams. Channels are counted from 0 through the streams, in order."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.features.flat_sound import MAX_CHANNELS
from core.features.sound import BLOCK_S, SoundExtractor, SoundFeatures
from core.media.samples import Samples

LEADING_CHANNELS = 6  # of the first stream, which travel in the field that every destination reads
PART_CHANNELS = 8
IDLE_S = 4.0  # of video, after which a stream that gives no samples has left the programme
IN_STEP_S = 0.35  # streams whose features end this near each other leave together, under one header


class SoundStream(NamedTuple):
    channels: int  # 0 for one that gives no samples
    language: str = ""


class SoundPart(NamedTuple):
    first_channel: int
    features: SoundFeatures


@dataclass(frozen=True)
class MoreSound:
    """What a programme has beyond the first stream's leading channels."""

    streams: tuple[SoundStream, ...]  # all of them
    sent: int  # how many of their channels have features
    parts: tuple[SoundPart, ...] = ()


class StreamsExtractor:
    def __init__(self) -> None:
        self._streams: dict[int, SoundStream] = {}  # by place
        self._extractors: dict[int, SoundExtractor] = {}
        self._ends_s: dict[int, float] = {}

    def add(self, samples: Samples) -> None:
        place = samples.stream
        self._streams[place], self._ends_s[place] = SoundStream(len(samples.channels), samples.language), samples.end_s
        if (room := MAX_CHANNELS - self._first_channel(place)) > 0:
            if place not in self._extractors:
                self._extractors[place] = SoundExtractor()
            self._extractors[place].add(
                replace(samples, values=samples.values[:room], channels=samples.channels[:room])
            )

    def take(self, start_s: float, end_s: float, limit: int) -> tuple[SoundFeatures | None, MoreSound | None]:
        """What is ready of this stretch, of the first `limit` channels. One small stream needs no `MoreSound`."""
        first = self._extractors[0].take(start_s, end_s) if 0 in self._extractors else None
        parts = [SoundPart(LEADING_CHANNELS, _rows(first, LEADING_CHANNELS, limit))] if first else []
        others = {place: extractor for place, extractor in sorted(self._extractors.items()) if place}
        ready_s = {place: min(extractor.ready_s(), end_s) for place, extractor in others.items()}
        newest_s = max(ready_s.values(), default=-math.inf)
        common_s = min((time_s for time_s in ready_s.values() if time_s >= newest_s - IN_STEP_S), default=end_s)
        for place, extractor in others.items():
            if ready_s[place] > -math.inf and (features := extractor.take(start_s, common_s - BLOCK_S / 100)):
                at = self._first_channel(place)
                parts.append(SoundPart(at, _rows(features, 0, min(self._streams[place].channels, max(limit - at, 0)))))
        streams = tuple(self._streams.get(place, SoundStream(0)) for place in range(max(self._streams, default=0) + 1))
        self._forget_idle(min(end_s, max(self._ends_s.values(), default=end_s)))
        count = sum(stream.channels for stream in streams)
        more = MoreSound(streams, min(count, limit), _joined(parts))
        plain = len(streams) == 1 and count < LEADING_CHANNELS
        return first and _rows(first, 0, LEADING_CHANNELS), None if plain or not (first or more.parts) else more

    def _first_channel(self, place: int) -> int:
        return sum(stream.channels for at, stream in self._streams.items() if at < place)

    def _forget_idle(self, now_s: float) -> None:
        for place in [place for place, end_s in self._ends_s.items() if end_s < now_s - IDLE_S]:
            del self._streams[place], self._ends_s[place]
            self._extractors.pop(place, None)


def _rows(sound: SoundFeatures, first: int, end: int) -> SoundFeatures:
    rows = slice(first, end)
    return replace(sound, channels=sound.channels[rows], levels_db=sound.levels_db[rows], signs=sound.signs[rows])


def _joined(parts: list[SoundPart]) -> tuple[SoundPart, ...]:
    """Neighbours that cover the same blocks become one part, and none has more channels than the wire holds."""
    runs: list[SoundPart] = []
    for at, new in (part for part in parts if part.features.channels):
        if runs:
            first, old = runs[-1]
            if (first + len(old.channels), old.first_block, old.end_block) == (at, new.first_block, new.end_block):
                levels_db, signs = np.vstack([old.levels_db, new.levels_db]), np.vstack([old.signs, new.signs])
                runs[-1] = SoundPart(
                    first, SoundFeatures(old.first_block, old.channels + new.channels, levels_db, signs)
                )
                continue
        runs.append(SoundPart(at, new))
    return tuple(
        SoundPart(at + row, _rows(run, row, row + PART_CHANNELS))
        for at, run in runs
        for row in range(0, len(run.channels), PART_CHANNELS)
    )
