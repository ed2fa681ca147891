"""The two ends of a live link as the destination sees them: whether each is alive, and whether it keeps up."""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from core.history.processed import DAMAGE_LASTS_S
from core.media.picture import VideoFormat
from core.media.samples import Samples
from core.results.impairments import ImpairedSpans, Impairment
from core.results.result import Notice
from core.timing.arrival import ArrivalEnvelope
from dest_agent.link.admission import SILENCE_S, Delivery
from dest_agent.link.timing import Batch, SourceTiming
from dest_agent.models import AgentState, Clock, Traffic, Video
from protocol.budget import budget_for
from video_io.live.input import Arrival

VIDEO_SILENCE_S = 2.0
OVERLOAD_S = 2.0  # an agent counts as overloaded this long after it last shed a frame
TRAFFIC_REQUESTS = 30
FOLLOW_UP_S = 0.9  # a source without video calls less often than this
OPENING_S = 6.0  # for a new source agent to open its input and reach a key frame
LATE_BATCH_S = 0.2
LOSS_SEEN_S = 0.5  # a lost datagram is noticed late
HOLE_S = 0.005  # the shortest in the sound; timestamps may be rounded
HOLES = 3  # so many in the sound behind a gain may have moved it
DAMAGE_JOINS_S = 0.25


@dataclass(frozen=True)
class InputState:
    problem: str | None = None
    backlog_s: float = 0.0
    shed_frames: int = 0
    notices: tuple[Notice, ...] = ()
    lost_datagrams: int = 0  # in this machine
    sound_read: bool = True  # or known to be absent
    pictures_wait: bool = False
    breaks: tuple[tuple[float, float], ...] = ()  # signalled ones, in presentation time


class _Call(NamedTuple):
    received_s: float
    feature_bytes: int
    wire_bytes: int
    video_s: float  # that its features cover


class End:
    shed_s = float("-inf")  # when its agent was last known to shed a frame

    def overloaded(self, now_s: float) -> bool:
        return now_s - self.shed_s < OVERLOAD_S


class ProcessedEnd(End):
    def __init__(self, started_s: float, impaired: ImpairedSpans) -> None:
        self._impaired = impaired
        self.envelope = ArrivalEnvelope()
        self.input = InputState()
        self.format: VideoFormat | None = None
        self.heard_s = started_s
        self.time_s = 0.0
        self._offsets: deque[float] = deque(maxlen=30)
        self._epoch: int | None = None
        self._checked_time_s = 0.0
        self._sound_ends_s: dict[int, float] = {}  # by stream
        self._holes_s: deque[float] = deque(maxlen=HOLES)

    @property
    def likely_offset_s(self) -> float:
        """Our clock minus presentation time: good enough to place a search or an event, not to report."""
        return min(self._offsets, default=0.0)

    def add(self, arrival: Arrival) -> bool:
        """True if the timeline broke before this picture."""
        broke = self._epoch is not None and arrival.epoch != self._epoch
        if broke:
            self.envelope = ArrivalEnvelope()
            self._offsets.clear()
        picture = arrival.picture
        self.envelope.add(
            picture.time_s, arrival.arrived_s, arrival.idle_before, arrival.uncertainty_s, arrival.oversize
        )
        self._offsets.append(arrival.arrived_s - picture.time_s)
        self._epoch, self.format, self.time_s = arrival.epoch, picture.format, picture.time_s
        self.heard_s = arrival.arrived_s
        if picture.damaged:
            self._impaired.add(Impairment.DAMAGED, picture.time_s, picture.time_s + DAMAGE_LASTS_S)
            self._note_hole(picture.time_s)  # what spoils a picture spoils sound too, which may decode as a click
        return broke

    def add_sound(self, samples: Samples) -> None:
        if samples.time_s - self._sound_ends_s.get(samples.stream, samples.time_s) > HOLE_S:
            self._note_hole(samples.time_s)
        self._sound_ends_s[samples.stream] = samples.end_s

    def _note_hole(self, time_s: float) -> None:
        self._holes_s.append(time_s)
        if len(self._holes_s) == HOLES:  # a gain that rests on this moment rests on them all
            self._impaired.add(Impairment.SOUND_DAMAGED, self._holes_s[0], self._holes_s[0] + DAMAGE_JOINS_S)

    def check(self, state: InputState, now_s: float) -> None:
        missed = partial(self._impaired.add, Impairment.FRAMES_MISSED)
        if state.shed_frames > self.input.shed_frames:
            self.shed_s = now_s
            # The pictures that follow the shed ones may not have been taken yet.
            arrived_time_s = now_s - self.likely_offset_s if self._offsets else self.time_s
            missed(self._checked_time_s, max(self.time_s + state.backlog_s, arrived_time_s))
        elif state.lost_datagrams > self.input.lost_datagrams:
            missed(self._checked_time_s - LOSS_SEEN_S, self.time_s + state.backlog_s + DAMAGE_LASTS_S)
        if not (state.sound_read and self.input.sound_read):
            self._impaired.add(Impairment.SOUND_UNREAD, self._checked_time_s, self.time_s)
        self.input, self._checked_time_s = state, self.time_s

    def silent(self, now_s: float) -> bool:
        # Pictures that wait in the queue have arrived.
        patience_s = VIDEO_SILENCE_S + 2 * self.envelope.cadence_s + self.input.backlog_s
        return now_s - self.heard_s > patience_s and not self.input.pictures_wait

    def absence(self) -> Notice:
        return Notice(code="no_video", message=self.input.problem or "No pictures are reaching the destination agent.")

    def state(self, now_s: float) -> AgentState:
        flowing = self.format is not None and not self.silent(now_s)
        envelope = self.envelope.over(self.time_s - 1, self.time_s) if flowing else None
        return AgentState(
            video=_video(self.format) if flowing else None,
            jitter_ms=_ms(envelope.jitter_s) if envelope else None,
            backlog_ms=_ms(self.input.backlog_s),
            shed_frames=self.input.shed_frames,
        )


class SourceEnd(End):
    """One stream of one source agent; empty until its first request."""

    def __init__(self, max_delay_s: float, heard_s: float, impaired: ImpairedSpans) -> None:
        self._missed = partial(impaired.add, Impairment.SOURCE_MISSED)
        self.timing = SourceTiming(max_delay_s)
        self.last: Delivery | None = None
        self.heard_s = heard_s  # of features, not of mere requests
        self._jitter_s = 0.0
        self._requests: deque[_Call] = deque(maxlen=TRAFFIC_REQUESTS)

    def add(self, delivery: Delivery) -> None:
        before, resumed = self.timing.newest, self.silent(delivery.received_s)
        self.timing.add(delivery)
        newest = self.timing.newest
        if self.last and delivery.clock.shed_frames > self.last.clock.shed_frames:
            self.shed_s = delivery.received_s
            if newest:
                self._missed((before or newest).start_s, newest.end_s + delivery.clock.backlog_s + 1)
        if delivery.features and newest:
            self.heard_s = delivery.received_s
            self._jitter_s = newest.envelope.jitter_s if newest.envelope else self._jitter_s
            if before is None:
                self._missed(-math.inf, delivery.features[0].batch.start_s)
            elif _interrupted(before, newest, delivery):
                self._missed(before.end_s, newest.end_s)
            elif resumed:
                # This is the batch that the silence cut short, and the gap comes after it.
                self._missed(before.end_s, newest.end_s + SILENCE_S)
        self.last = delivery
        video_s = sum(message.batch.end_s - message.batch.start_s for message in delivery.features)
        follows_first = len(self._requests) == 1 and delivery.received_s - self._requests[0].received_s < FOLLOW_UP_S
        if follows_first and not delivery.features:
            self._requests.clear()  # the rate is counted from after those that only set the clock
        self._requests.append(_Call(delivery.received_s, delivery.feature_bytes, delivery.wire_bytes, video_s))

    @property
    def _patience_s(self) -> float:
        return FOLLOW_UP_S if self.timing.newest else OPENING_S

    def calling(self, now_s: float) -> bool:
        return self.last is not None and now_s - self.last.received_s < SILENCE_S

    def has_no_video(self, now_s: float) -> bool:
        """Its agent has gone on calling without any, which one that has only just started or stopped has not."""
        empty_s = [call.received_s for call in self._requests if call.received_s > self.heard_s]
        return self.calling(now_s) and len(empty_s) > 1 and empty_s[-1] - empty_s[0] > self._patience_s

    def silent(self, now_s: float) -> bool:
        # A source that is fed in segments has a jitter of half a segment, and calls while it waits for the next.
        # One that has fallen behind has video all the same.
        grace_s = 4 * self._jitter_s + self.last.clock.backlog_s if self.last and self.calling(now_s) else 0.0
        return now_s - self.heard_s > SILENCE_S + grace_s

    def absence(self, now_s: float) -> Notice:
        if self.calling(now_s):
            return Notice(code="no_source_video", message="The source agent is running and has no video to analyse.")
        return Notice(code="no_source", message="No source agent is calling. Check its --to, --link and token.")

    def state(self, now_s: float) -> AgentState | None:
        if self.last is None or not self.calling(now_s):
            return None
        newest = None if self.silent(now_s) else self.timing.newest
        return AgentState(
            video=_video(newest.format) if newest else None,
            jitter_ms=_ms(newest.envelope.jitter_s) if newest and newest.envelope else None,
            backlog_ms=_ms(self.last.clock.backlog_s),
            shed_frames=self.last.clock.shed_frames,
        )

    def clock(self, now_s: float) -> Clock | None:
        clock = self.timing.clock if self.calling(now_s) else None
        if clock is None:
            return None
        drift_ppm = None if clock.drift is None else round(clock.drift * 1e6, 1)
        return Clock(offset_ms=_ms(clock.offset_s), uncertainty_ms=_ms(clock.uncertainty_s), drift_ppm=drift_ppm)

    def traffic(self, now_s: float) -> Traffic:
        newest = self.timing.newest
        return Traffic(
            bits_per_second=self._bit_rate([call.wire_bytes for call in self._requests], now_s),
            budget_bits_per_second=budget_for(newest.format).total if newest else None,
        )

    def feature_bits_per_second(self, now_s: float) -> int | None:
        return None if self.silent(now_s) else self._bit_rate([call.feature_bytes for call in self._requests], now_s)

    def _bit_rate(self, sizes: list[int], now_s: float) -> int | None:
        if len(sizes) < 3 or not self.calling(now_s):
            return None
        first, *later = self._requests
        # A first request that came late shortens the span, and would make a steady stream read as over its budget.
        span_s = max(later[-1].received_s - first.received_s, sum(call.video_s for call in later), 1.0)
        return round(8 * sum(sizes[1:]) / span_s)


def _interrupted(before: Batch, newest: Batch, delivery: Delivery) -> bool:
    """Whether features were lost on the way, or the source's own input stalled."""
    lost = delivery.features[0].batch.start_s - before.end_s > LATE_BATCH_S
    return lost or (newest.envelope is None and newest.rough_offset_s - before.rough_offset_s > LATE_BATCH_S)


def _video(video: VideoFormat | None) -> Video | None:
    if video is None:
        return None
    return Video(width=video.width, height=video.height, frames_per_second=round(float(video.rate), 3), scan=video.scan)


def _ms(seconds: float) -> float:
    return round(seconds * 1000, 2)
