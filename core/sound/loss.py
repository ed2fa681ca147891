"""Stretches in which the output is silent and the source is not."""

import math
from dataclasses import dataclass

from core.features.flat_sound import HOP_S
from core.features.sound import BLOCK_S, decibels
from core.media.picture import Floats
from core.results.events import lasting
from core.results.result import Event, EventKind
from core.sound.memory import OutputSound

SILENT_DB = -60.0  # all channels together, as broadcast silence detectors are set
AUDIBLE_DB = -62.0  # a codec may drop what is much fainter than this
DROP_DB = 25.0  # under what the source and the link's gain call for
# A filter takes that much from a passage that is all bass, so a short loss must also reach one of these somewhere.
DEEP_DROP_DB, NOTHING_DB = 40.0, -90.0
FAULT_S = 1.0  # a loss this long changes the status
EDGE_S = 0.06  # only whole blocks count, and on average they begin and end this far inside the silence


@dataclass
class _Silence:
    """From the first block that was lost, until the output is heard again."""

    start_s: float
    end_s: float
    lost_s: float = 0.0
    timed: bool = False  # it cannot be a pause of the source at another lag
    deep: bool = False


class LossFinder:
    def __init__(self, output: OutputSound, reach_s: float) -> None:
        self.heard = False  # the output has been other than silent
        self._output, self._reach_s = output, reach_s
        self._silence: _Silence | None = None

    @property
    def lost_s(self) -> float:
        """In the present silence."""
        return self._silence.lost_s if self._silence else 0.0

    @property
    def ongoing(self) -> bool:
        return self._proven() and self.lost_s >= FAULT_S

    def add(self, times_s: Floats, levels_db: Floats, gain_db: float, *, timed: bool) -> list[Event]:
        """Judge the source's blocks that are due at these times of the output, and give the losses that ended.

        A source block is lost only if the output is silent for all the time that it could fall in, so a pause of
        the programme's own is never one. Unless they are `timed`, the sound may be anywhere within reach of them.
        """
        if not len(times_s):
            return []
        heard = self._output.span(times_s[0] - BLOCK_S, times_s[-1] + 2 * BLOCK_S)
        hops_db = decibels(heard.power.sum(axis=0))
        if hops_db.min() >= SILENT_DB:
            self.heard = True
            return self.finish()
        events = []
        for time_s, level_db in zip(times_s.tolist(), levels_db.tolist(), strict=True):
            first = max(math.floor(time_s / HOP_S) - heard.first_hop, 0)
            loudest_db, expected_db = hops_db[first : first + 3].max(), level_db + gain_db
            if loudest_db < min(SILENT_DB, expected_db - DROP_DB) and min(level_db, expected_db) > AUDIBLE_DB:
                if self._silence is None:
                    self._silence = _Silence(time_s, time_s, timed=timed)
                self._silence.end_s = time_s + BLOCK_S
                self._silence.lost_s += BLOCK_S
                self._silence.deep |= bool(loudest_db < max(NOTHING_DB, expected_db - DEEP_DROP_DB))
            elif loudest_db >= SILENT_DB or (expected_db > AUDIBLE_DB and loudest_db >= expected_db - DROP_DB / 2):
                self.heard = True
                events += self.finish()
        return events

    def so_far(self) -> list[Event]:
        if not ((silence := self._silence) and self._proven()):
            return []
        start_s, duration_s = max(silence.start_s - EDGE_S, 0.0), silence.end_s - silence.start_s + 2 * EDGE_S
        return [lasting(EventKind.SOUND_LOSS, round(start_s, 3), round(duration_s, 3))]

    def finish(self) -> list[Event]:
        events, self._silence = self.so_far(), None
        return events

    def _proven(self) -> bool:
        """No lag within reach could explain the silence."""
        silence = self._silence
        return silence is not None and ((silence.timed and silence.deep) or silence.lost_s > self._reach_s + FAULT_S)
