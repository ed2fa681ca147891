"""One live link. It is fed requests, pictures, sound and the time, and has no clock or thread of its own."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from core.choices import Method
from core.estimator import Estimator
from core.media.samples import Samples
from core.precise.lock.scan import MIN_OVERLAP_S
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Reading, Series
from core.results.result import EventKind, Geometry, Notice, Result, Sound, SoundStatus, Status
from core.timing.arrival import NOTABLE_DOUBT_S
from dest_agent.link.concealment import Concealment
from dest_agent.link.ends import OVERLOAD_S, End, InputState, ProcessedEnd, SourceEnd
from dest_agent.link.events import EventLog
from dest_agent.link.gate import Delivery
from dest_agent.link.sound import LinkSound
from dest_agent.link.timing import LARGEST_UNCERTAINTY_S, DelayTimer, TimedDelay
from dest_agent.models import Ages, GapKind, LiveEvent, LiveResult, Motion, Trace
from video_io.live.input import Arrival

MOTION_S = 10.0
STALE_S = 3.0  # a result that is older than this is no longer served
NOTABLE_UNCERTAINTY_MS = 10.0
DOUBT_S = 3.0  # how much recent video a verdict of frozen or mismatch rests on

BEHIND = Notice(code="overload", message="The destination agent is too busy to keep this link up to date.")
UNTIMED = Notice(
    code="delay_untimed",
    message="The pictures match, but the delay cannot be timed yet: video is not arriving steadily at both agents, "
    f"or the feature connection's round trip is uneven or over {2 * LARGEST_UNCERTAINTY_S} s.",
)
DAMAGED = Notice(
    code="delay_untimed", message="The video is arriving damaged, and its concealment may pass for a longer delay."
)


@dataclass(frozen=True)
class Update:
    result: LiveResult
    events: tuple[LiveEvent, ...] = ()


class LiveLink:
    def __init__(
        self,
        name: str,
        method: Method,
        max_delay_s: float | None,
        started_s: float,
        lip_sync_limits: LipSyncLimits | None = None,
        *,
        sound: bool = True,
        ignore: tuple[str, ...] = (),
    ) -> None:
        self._ignore = ignore
        self._limits, self._with_sound, self._sound = lip_sync_limits or LipSyncLimits(), sound, LinkSound()
        self._name, self._method, self._max_delay_s = name, method, max_delay_s
        self._processed = ProcessedEnd(started_s)
        self._events = EventLog()
        self._updated_s = started_s
        self._woke_s: float | None = None
        self._video_from_s: float | None = None
        self._begin_stream(started_s)

    def expect(self, geometry: Geometry) -> None:
        self._estimator.expect(geometry)

    def add_delivery(self, delivery: Delivery) -> None:
        if self._source.last and self._source.last.clock.stream_id != delivery.clock.stream_id:
            earlier = self._estimator
            self._begin_stream(self._source.heard_s)
            self._estimator.succeed(earlier)
        if delivery.features:
            self._events.close_gap(GapKind.NO_FEATURES, delivery.received_s)
        self._source.add(delivery, self._events.blind_at_source)
        for message in delivery.features:
            self._estimator.add_features(message.batch)

    def add_arrival(self, arrival: Arrival) -> None:
        resumed = self._events.close_gap(GapKind.NO_VIDEO, arrival.arrived_s)
        if self._processed.add(arrival) or resumed:
            self._estimator.restart_video()
            self._events.note_restart(of_source=False)
            self._timer, self._concealment = DelayTimer(), Concealment()
            self._sound.restart()
            self._video_from_s = None
        if self._video_from_s is None:
            self._video_from_s = arrival.picture.time_s
        self._concealment.add(arrival)
        if arrival.picture.damaged:
            self._sound.note_damage(arrival.picture.time_s)
        self._estimator.add_picture(arrival.picture)

    def add_sound(self, samples: Samples) -> None:
        """After the pictures that have reached it."""
        self._sound.add(samples)
        self._estimator.add_sound(samples)

    @property
    def arrival_offset_s(self) -> float:
        """What the last update added to a presentation time to date an event."""
        return self._processed.likely_offset_s

    @property
    def searchable(self) -> bool:
        """Whether enough video has come, since it last began, for a first search."""
        return self._video_from_s is not None and self._processed.time_s - self._video_from_s >= MIN_OVERLAP_S

    def interrupted(self, now_s: float) -> bool:
        """Whether either input is missing; cheap enough to ask after every picture."""
        return self._no_video(now_s) or self._no_features(now_s)

    def newly_overloaded(self, shed_frames: int, now_s: float) -> bool:
        """Whether the input's count of shed frames tells of an overload that no update has shown."""
        return shed_frames > self._processed.input.shed_frames and not self._processed.overloaded(now_s)

    def update(self, now_s: float, wall_time: datetime, input_state: InputState) -> Update:
        self._processed.check(input_state, now_s, self._events.blind_here)
        if not self._no_video(now_s):
            self._sound.check(read=input_state.sound_read, time_s=self._processed.time_s)
        if now_s - self._updated_s > STALE_S:
            self._events.open_gap(GapKind.OVERLOAD, self._updated_s, BEHIND.message)
            self._processed.shed_s = self._woke_s = now_s
        if not self._waking(now_s):
            self._note_silences(now_s)
        self._updated_s = now_s
        result, ages = self._measure(now_s)
        clock = self._source.clock(now_s)
        warnings = [*result.warnings, *self._note_overload(now_s), *input_state.notices]
        if clock and result.delay and clock.uncertainty_ms > NOTABLE_UNCERTAINTY_MS:
            words = f"The feature connection is slow, so the delay may be out by {clock.uncertainty_ms:.0f} ms."
            warnings.append(Notice(code="clock_uncertain", message=words))
        bit_rate = self._source.feature_bits_per_second(now_s)
        live = LiveResult(
            **dict(result) | {"warnings": tuple(warnings), "feature_bits_per_second": bit_rate},
            link=self._name,
            time=wall_time,
            age=ages,
            clock=clock,
            source=self._source.state(now_s),
            dest=self._processed.state(now_s),
            traffic=self._source.traffic(now_s),
            lip_sync_limits=self._limits,
        )
        return Update(live, self._ended_events(now_s, wall_time))

    def close(self, now_s: float, wall_time: datetime) -> tuple[LiveEvent, ...]:
        """The gaps that are still open."""
        for kind in GapKind:
            self._events.close_gap(kind, now_s)
        return self._ended_events(now_s, wall_time)

    def motion(self, now_s: float) -> Motion:
        if self.interrupted(now_s):
            return Motion()
        source, processed = (_trace(series, self._processed.time_s) for series in self._estimator.motion(MOTION_S))
        return Motion(source=source, processed=processed)

    def _begin_stream(self, heard_s: float) -> None:
        self._estimator = Estimator(
            self._method,
            self._max_delay_s,
            live=True,
            lip_sync_limits=self._limits,
            sound=self._with_sound,
            ignore=self._ignore,
        )
        self._source = SourceEnd(self._estimator.max_delay_s, heard_s)
        self._timer, self._concealment = DelayTimer(), Concealment()
        self._sound.restart()
        self._events.note_restart(of_source=True)

    def _waking(self, now_s: float) -> bool:
        """An agent that stood still heard nothing meanwhile, which is no fault of its inputs."""
        return self._woke_s is not None and now_s - self._woke_s < OVERLOAD_S

    def _no_video(self, now_s: float) -> bool:
        return self._processed.format is None or self._processed.silent(now_s)

    def _no_features(self, now_s: float) -> bool:
        return self._source.timing.newest is None or self._source.silent(now_s)

    def _measure(self, now_s: float) -> tuple[Result, Ages]:
        source_offset_s = self._source.timing.likely_offset_s()
        if source_offset_s is None or self.interrupted(now_s):
            return self._absence(now_s), Ages()
        offset_s = self._processed.likely_offset_s
        reading = self._estimator.update(source_offset_s - offset_s)
        reading = self._unconcealed(reading)
        timed = self._time(reading, now_s)
        for event in reading.events:
            if not self._sound.doubts(event):
                self._events.add_event(event, offset_s)
        for change in reading.lag_changes:
            self._events.add_lag_change(change, offset_s)
        result = _with_delay(self._doubted(reading.result), timed)
        blind = self._events.blind(self._processed.time_s - DOUBT_S, self._processed.time_s)
        result = self._sound.presented(
            result, reading, self._source.timing, self._processed.envelope, now_s, blind=blind
        )

        def age_s(figure: object, time_s: float | None) -> float | None:
            return None if figure is None or time_s is None else round(max(0.0, now_s - time_s - offset_s), 2)

        return result, Ages(
            delay_s=age_s(result.delay, timed.arrived_s - offset_s if timed else None),
            geometry_s=age_s(result.geometry or result.valid_region, reading.geometry_at_s),
            levels_s=age_s(result.levels, reading.levels_at_s),
        )

    def _absence(self, now_s: float) -> Result:
        # An agent that has shed packets takes no picture until the next key frame, though its video is arriving.
        no_video = self._no_video(now_s) and not self._processed.overloaded(now_s)
        no_features = self._no_features(now_s) and not self._source.overloaded(now_s)
        if self._waking(now_s) or not (no_video or no_features):
            return Result(status=Status.ACQUIRING, method=self._method)
        warnings = [self._processed.absence()] if no_video else []
        warnings += [self._source.absence(now_s)] if no_features else []
        status = Status.NO_VIDEO if no_video else Status.NO_FEATURES
        return Result(status=status, method=self._method, warnings=tuple(warnings))

    def _unconcealed(self, reading: Reading) -> Reading:
        """Without the figures and the steps that may be only the decoder's concealment of damage."""
        if reading.match and self._concealment.explains(reading.match):
            sound = reading.result.sound and Sound(status=SoundStatus.ACQUIRING)
            result = Result(status=Status.ACQUIRING, method=self._method, sound=sound, warnings=(DAMAGED,))
            reading = replace(reading, result=result, match=None, sound_match=None)
        false = self._concealment.explains_step
        events = tuple(e for e in reading.events if not (e.kind is EventKind.LIP_SYNC_STEP and false(e.time_s)))
        return replace(reading, events=events, lag_changes=tuple(c for c in reading.lag_changes if not false(c.time_s)))

    def _time(self, reading: Reading, now_s: float) -> TimedDelay | None:
        if reading.match is None:
            return None
        timed = self._timer.time(reading.match, self._source.timing, self._processed.envelope, now_s)
        if timed:
            self._events.add_delay(timed)
        return timed

    def _doubted(self, result: Result) -> Result:
        """Withhold a verdict against the link that may rest only on what the agents have not seen."""
        acquiring, newest_s = Result(status=Status.ACQUIRING, method=self._method), self._processed.time_s
        if result.status is Status.NO_VIDEO:  # a new stream's estimator, before its first picture
            return acquiring
        if result.status not in (Status.FROZEN, Status.MISMATCH):
            return result
        if self._events.blind(newest_s - DOUBT_S, newest_s):
            return acquiring
        reach_s, last_delay_s = self._source.timing.reach_s, self._events.last_delay_s
        if last_delay_s is not None:
            return acquiring if reach_s < last_delay_s + DOUBT_S else result
        if result.status is Status.MISMATCH and reach_s < self._estimator.max_delay_s:
            words = f"Features reach back only {reach_s:.0f} s so far. A longer delay will be found once they reach it."
            notice = Notice(code="short_reach", message=words)
            return result.model_copy(update={"warnings": (*result.warnings, notice)})
        return result

    def _note_silences(self, now_s: float) -> None:
        if self._processed.silent(now_s) and not self._processed.overloaded(now_s):
            self._events.open_gap(GapKind.NO_VIDEO, self._processed.heard_s, self._processed.absence().message)
        if self._source.silent(now_s) and not self._source.overloaded(now_s):
            self._events.open_gap(GapKind.NO_FEATURES, self._source.heard_s, self._source.absence(now_s).message)

    def _note_overload(self, now_s: float) -> list[Notice]:
        ends: dict[str, End] = {"source": self._source, "destination": self._processed}
        agents = [agent for agent, end in ends.items() if end.overloaded(now_s)]
        if not agents:
            self._events.close_gap(GapKind.OVERLOAD, now_s - OVERLOAD_S)
            return []
        words = f"The {' and the '.join(agents)} agent cannot keep up, and frames go unanalysed. Give it more CPU."
        self._events.open_gap(GapKind.OVERLOAD, max(end.shed_s for end in ends.values()), words)
        return [Notice(code="overload", message=words)]

    def _ended_events(self, now_s: float, wall_time: datetime) -> tuple[LiveEvent, ...]:
        return tuple(
            LiveEvent(
                time=wall_time - timedelta(seconds=now_s - ended.began_s),
                kind=ended.kind,
                duration_s=round(ended.duration_s, 3),
                message=ended.message,
            )
            for ended in self._events.take()
        )


def _with_delay(result: Result, timed: TimedDelay | None) -> Result:
    """Put the delay between arrivals in place of the one between presentation times."""
    if result.delay is None:
        return result
    if timed is None:
        status = Status.ACQUIRING if result.status is Status.LOCKED else result.status
        return result.model_copy(update={"status": status, "delay": None, "warnings": (*result.warnings, UNTIMED)})
    delay = result.delay.model_copy(update={"ms": round(timed.delay_s * 1000, 1), "frames": timed.frames})
    warnings = result.warnings
    if timed.doubt_s > NOTABLE_DOUBT_S:
        words = (
            f"Segments come unevenly or from a slow server, so the delay may be out by {timed.doubt_s * 1000:.0f} ms."
        )
        warnings = (*warnings, Notice(code="delay_uncertain", message=words))
    return result.model_copy(update={"delay": delay, "warnings": warnings})


def _trace(series: Series, newest_s: float) -> Trace:
    known = np.isfinite(series.y) & (series.x <= newest_s + 1e-6)
    time_s, motion = (series.x[known] - newest_s).astype(float), series.y[known].astype(float)
    return Trace(time_s=tuple(time_s.round(3).tolist()), motion=tuple(motion.round(2).tolist()))
