"""Turns a match between two presentation times into milliseconds between two arrivals."""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass

from core.media.picture import VideoFormat
from core.results.reading import Match
from core.timing.arrival import BLOCK_S, ENVELOPE_S, STEADY_S, ArrivalEnvelope, Envelope
from dest_agent.link.admission import Delivery
from protocol.clock import ClockOffset, ClockTracker

LARGEST_UNCERTAINTY_S = 0.25
HOLD_S = 2.0  # a delay stands this long while arrival is too unsteady to time it again
# And longer, while the pictures have been late only for a spell: a burst of load, and the catching up after it.
LATE_SPELL_S, LONGEST_HOLD_S = 4.5, 8.0
SUDDEN_JITTER = 3
SAME_LAG_S = 0.004
SPARE_BATCHES = 60


@dataclass(frozen=True, slots=True)
class Batch:
    """When a batch's frames reached the source agent."""

    start_s: float
    end_s: float
    format: VideoFormat
    envelope: Envelope | None  # on the source's clock
    rough_offset_s: float  # on ours, from when the batch came


@dataclass(frozen=True)
class TimedDelay:
    delay_s: float
    frames: float
    lag_s: float  # the part of it that is in the presentation times
    jitter_s: float
    arrived_s: float  # of the matched picture, here
    timed_s: float
    uncertainty_s: float = 0.0  # of the two arrivals


class SourceTiming:
    """All that is known about one stream's clock and arrivals."""

    def __init__(self, max_delay_s: float) -> None:
        self._tracker = ClockTracker()
        self._batches: deque[Batch] = deque(maxlen=2 * round(max_delay_s) + SPARE_BATCHES)
        self._sent_s = 0.0

    @property
    def newest(self) -> Batch | None:
        return self._batches[-1] if self._batches else None

    @property
    def reach_s(self) -> float:
        """How far back the features go, and so the longest delay that they can show."""
        return self._batches[-1].end_s - self._batches[0].start_s if self._batches else 0.0

    @property
    def clock(self) -> ClockOffset | None:
        return self._tracker.at(self._sent_s)

    def add(self, delivery: Delivery) -> None:
        self._sent_s = delivery.clock.sent_s
        if delivery.exchange:
            self._tracker.add(delivery.exchange)
        for message in delivery.features:
            batch, offset_s = message.batch, message.arrival_offset_s
            envelope = None if offset_s is None else Envelope(offset_s, message.jitter_s, message.uncertainty_s)
            rough_s = delivery.received_s - delivery.clock.backlog_s - float(batch.times_s[-1])
            self._batches.append(Batch(batch.start_s, batch.end_s, batch.format, envelope, rough_s))

    def likely_offset_s(self) -> float | None:
        """Our clock minus the source's presentation time: good enough to place a search, not to report."""
        recent = [self._batches[-age] for age in range(1, min(len(self._batches), 3) + 1)]
        envelope = next((batch.envelope for batch in recent if batch.envelope), None)
        if envelope and (clock := self.clock):
            return envelope.offset_s + clock.offset_s
        return min((batch.rough_offset_s for batch in recent), default=None)

    def arrival(self, time_s: float) -> tuple[float, Batch] | None:
        """When, on our clock, the picture with this presentation time reached the source agent."""
        if not self._batches:
            return None
        slack_s = self._batches[-1].format.instant_s / 2
        index = bisect_right(self._batches, time_s + slack_s, key=lambda batch: batch.start_s) - 1
        batch = self._batches[index]
        if index < 0 or batch.envelope is None or time_s > batch.end_s + BLOCK_S:
            return None
        source_s = time_s + batch.envelope.offset_s
        clock = self._tracker.at(source_s)
        if clock is None or not self._tracker.settled or clock.uncertainty_s > LARGEST_UNCERTAINTY_S:
            return None
        return source_s + clock.offset_s, batch


class DelayTimer:
    def __init__(self) -> None:
        self._last: TimedDelay | None = None
        self._stands = False  # once it no longer does, the last delay serves only to check the next
        self._offset_s = 0.0  # of the arrivals here, when it was timed
        self._since_s = 0.0  # when the delay last moved
        self._differed_s = math.inf  # when a reading first differed from it

    def time(self, match: Match, source: SourceTiming, here: ArrivalEnvelope, now_s: float) -> TimedDelay | None:
        self._age(match, here, now_s)
        timed, last = _timed(match, source, here, now_s), self._last
        if timed and last and self._blurred(timed, last):
            self._differed_s = min(self._differed_s, now_s)
        elif timed:
            if last is None or abs(timed.delay_s - last.delay_s) > STEADY_S:
                self._since_s = now_s
            self._last, self._offset_s = timed, timed.arrived_s - match.processed_s
            self._stands, self._differed_s = True, math.inf
        return self._last if self._stands else None

    def _age(self, match: Match, here: ArrivalEnvelope, now_s: float) -> None:
        if self._last is None:
            return
        age_s = now_s - self._last.timed_s
        differing = 0 <= now_s - self._differed_s <= HOLD_S  # checking the next delay must not leave a gap before it
        if age_s > LONGEST_HOLD_S or abs(match.processed_s - match.source_s - self._last.lag_s) > SAME_LAG_S:
            self._last = None
        elif age_s > HOLD_S and not (differing or here.touched(self._offset_s, LATE_SPELL_S)):
            self._stands = False

    def _blurred(self, timed: TimedDelay, last: TimedDelay) -> bool:
        """Whether it differs only as much as jitter explains, and the last delay is the better founded."""
        sudden = self._stands and timed.jitter_s > SUDDEN_JITTER * last.jitter_s
        # Lasting jitter brings the odd second with no frame on time. A young delay may itself be from such a second.
        # The wait runs from the first reading that differs, since an agent that is behind makes few of them.
        proven = last.timed_s - self._since_s >= ENVELOPE_S and timed.timed_s - self._differed_s <= HOLD_S
        return (sudden or proven) and STEADY_S < abs(timed.delay_s - last.delay_s) <= 2 * timed.jitter_s


def _timed(match: Match, source: SourceTiming, here: ArrivalEnvelope, now_s: float) -> TimedDelay | None:
    envelope = here.over(match.processed_s, match.processed_s + BLOCK_S)
    if envelope is None or (found := source.arrival(match.source_s)) is None:
        return None
    left_s, batch = found
    arrived_s = match.processed_s + envelope.offset_s
    delay_s = arrived_s - left_s
    frames = round(delay_s / batch.format.instant_s) / batch.format.instants_per_frame
    ends = [envelope, *filter(None, [batch.envelope])]
    jitter_s, uncertainty_s = sum(end.jitter_s for end in ends), sum(end.uncertainty_s for end in ends)
    return TimedDelay(delay_s, frames, match.processed_s - match.source_s, jitter_s, arrived_s, now_s, uncertainty_s)
