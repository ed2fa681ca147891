"""Signalled breaks, on the timeline of the pictures."""

import math
from collections import deque
from dataclasses import dataclass

from video_io.inputs.transports.cues import MPEG_CLOCK, PTS_WRAP, Cue
from video_io.live.decoder import Arrival

LONGEST_BREAK_S = 1800.0
KEPT_S = 60.0  # after its end
SAME_START_S = 1.0
NEAR_S = 120.0  # a cue whose timestamp is further ahead waits, since the timestamps may jump first
WAITS_S = 900.0
MOST = 256  # of breaks, and of cues that wait
LONGEST_SEGMENT_S = 12.0
WRAP_S = PTS_WRAP / MPEG_CLOCK


@dataclass(eq=False)
class _Break:
    cue: Cue
    start_s: float
    length_s: float
    skipped_s: float = 0.0  # by the timeline, inside it
    returned_s: float = math.inf

    @property
    def end_s(self) -> float:
        return min(self.start_s + self.skipped_s + self.length_s, self.returned_s)


class Breaks:
    """For the thread that takes the pictures."""

    def __init__(self, cues: deque[tuple[int, Cue]]) -> None:
        """Another thread adds to `cues`, each with the number of the packet that it came with."""
        self._cues = cues
        self._waiting: list[tuple[Cue, float]] = []  # and since when
        self._breaks: deque[_Break] = deque(maxlen=MOST)
        self._last: tuple[int, float] | None = None  # epoch and time

    @property
    def spans(self) -> tuple[tuple[float, float], ...]:
        """Those that have not ended or ended lately, with touching ones joined."""
        spans: list[tuple[float, float]] = []
        for start_s, end_s in sorted((one.start_s, one.end_s) for one in self._breaks if one.end_s > one.start_s):
            if spans and start_s <= spans[-1][1] + 0.1:
                start_s, end_s = spans[-1][0], max(end_s, spans.pop()[1])
            spans.append((start_s, end_s))
        return tuple(span for span in spans if self._last and span[1] > self._last[1] - KEPT_S)

    def add(self, arrival: Arrival) -> None:
        time_s = arrival.picture.time_s
        last, self._last = self._last, (arrival.epoch, time_s)
        if last and last[0] != arrival.epoch and 0 < arrival.uncertainty_s < math.inf:
            self._skip(last[1], time_s - last[1] - arrival.picture.format.frame_s)
        while self._cues and self._cues[0][0] <= arrival.packet_number:
            cue = self._cues.popleft()[1]
            self._waiting = [
                one for one in self._waiting[1 - MOST :] if not (cue.cancels and one[0].event == cue.event)
            ]
            self._waiting.append((cue, time_s))
        waiting, self._waiting = self._waiting, []
        for cue, since_s in waiting:
            if (after_s := _after_s(cue, arrival)) is not None:
                self._apply(cue, time_s + after_s, time_s)
            elif time_s - since_s < WAITS_S:
                self._waiting.append((cue, since_s))

    def _skip(self, at_s: float, gap_s: float) -> None:
        """At a discontinuity the timeline leaps by the wait for the segment, in which none of a break was shown."""
        for one in self._breaks if 0 < gap_s < LONGEST_SEGMENT_S else ():
            if one.start_s > at_s:
                one.start_s += gap_s
            elif one.end_s > at_s + SAME_START_S / 4:  # or else this is the discontinuity that ends it
                one.skipped_s += gap_s
            one.returned_s += gap_s if one.returned_s > at_s + SAME_START_S / 4 else 0

    def _apply(self, cue: Cue, at_s: float, now_s: float) -> None:
        same = [one for one in self._breaks if one.cue.event == cue.event]
        if cue.cancels:
            for one in same:
                one.returned_s = min(one.returned_s, now_s)
        elif cue.ends:
            for one in self._breaks:
                if one.start_s < at_s - SAME_START_S / 4 and cue.family in (None, one.cue.family):
                    one.returned_s = min(one.returned_s, at_s)
        elif cue.duration_s is not None:
            self._begin(_Break(cue, at_s, min(cue.duration_s, LONGEST_BREAK_S)), same, now_s)

    def _begin(self, new: _Break, same: list[_Break], now_s: float) -> None:
        """A repeat may change a break's length, and its start until then. It does not undo a return."""
        immediate = new.cue.stamp_s is None and new.cue.after_s is None
        for one in same:
            begun_s = one.start_s + one.skipped_s
            if one.start_s > now_s:
                self._breaks.remove(one)
            elif abs(begun_s - new.start_s) < SAME_START_S or (immediate and now_s < one.end_s):
                one.length_s = new.length_s
                return
        if new.end_s > now_s - KEPT_S and new.start_s < now_s + NEAR_S:
            self._breaks.append(new)


def _after_s(cue: Cue, arrival: Arrival) -> float | None:
    """How long after this picture it takes effect; None if that cannot be told yet."""
    if cue.stamp_s is None:
        return cue.after_s or 0.0
    if arrival.stamp_s is None:
        return None
    after_s = (cue.stamp_s - arrival.stamp_s + WRAP_S / 2) % WRAP_S - WRAP_S / 2
    return after_s if -max(NEAR_S, min(cue.duration_s or 0, LONGEST_BREAK_S)) < after_s < NEAR_S else None
