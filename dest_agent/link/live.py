"""One live link. It is fed requests, pictures, sound and the time, and has no clock or thread of its own."""

import math
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np

from core.choices import Method
from core.estimator import Estimator
from core.media.samples import Samples
from core.precise.lock.scan import MIN_OVERLAP_S
from core.results.gate import passed
from core.results.impairments import ImpairedSpans
from core.results.lip_sync_limits import LipSyncLimits
from core.results.notices import OF_MISSING_STREAM
from core.results.reading import Measurement, Part, Reading, Series
from core.results.reasons import explained
from core.results.result import Geometry, Notice, Result, Status
from core.timing.arrival import NOTABLE_UNCERTAINTY_S
from dest_agent.incidents.log import STARTING_S, Observation, Sighting
from dest_agent.link.admission import SILENCE_S, Delivery
from dest_agent.link.dead_air import OutputAir, SourceAir
from dest_agent.link.ends import OVERLOAD_S, End, InputState, ProcessedEnd, SourceEnd
from dest_agent.link.faults import SHORT_REACH, FaultWatch
from dest_agent.link.steps import DelaySteps
from dest_agent.link.timing import LARGEST_UNCERTAINTY_S, DelayTimer, TimedDelay
from dest_agent.models import Ages, Ending, GapKind, LiveResult, Motion, SourceKind, Trace
from video_io.live.input import Arrival

MOTION_S = 10.0
STALE_S = 3.0  # a result that is older than this is no longer served
NOTABLE_UNCERTAINTY_MS = 10.0

BEHIND = Notice(code="overload", message="The destination agent is too busy to keep this link up to date.")
UNTIMED = Notice(
    code="delay_untimed",
    message="The pictures match, but the delay cannot be timed yet: video is not arriving steadily at both agents, "
    f"or the feature connection's round trip is uneven or over {2 * LARGEST_UNCERTAINTY_S} s.",
)
DAMAGED = Notice(
    code="delay_untimed", message="The video is arriving damaged, and its concealment may pass for a longer delay."
)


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
        source_frozen_after_s: float | None = None,
        source_silent_after_s: float | None = None,
    ) -> None:
        self._new_source_air = partial(SourceAir, source_frozen_after_s, source_silent_after_s)
        self._output_air, self._blind_s = OutputAir(), (started_s + STARTING_S, -math.inf)
        self._limits = lip_sync_limits or LipSyncLimits()
        self._name, self._method = name, method
        self._new_estimator = partial(Estimator, method, max_delay_s, True, self._limits, sound=sound, ignore=ignore)
        self._impaired = ImpairedSpans()
        self._processed = ProcessedEnd(started_s, self._impaired)
        self._faults, self._steps = FaultWatch(started_s), DelaySteps()
        self._updated_s = started_s
        self._woke_s: float | None = None
        self._video_from_s: float | None = None
        self._begin_stream(started_s)

    def expect(self, geometry: Geometry) -> None:
        self._estimator.expect(geometry)

    def add_delivery(self, delivery: Delivery) -> None:
        if self._source.last and self._source.last.clock.stream_id != delivery.clock.stream_id:
            geometry = self._estimator.geometry
            self._begin_stream(self._source.heard_s)
            self._estimator.expect(geometry)
        if delivery.features:
            for kind in (GapKind.NO_FEATURES, SourceKind.NO_SOURCE_VIDEO):
                self._faults.close_gap(kind, delivery.received_s)
        self._source.add(delivery)
        for message in delivery.features:
            self._estimator.add_features(message.batch)
            self._source_air.add(message.batch)

    def add_arrival(self, arrival: Arrival) -> None:
        resumed = self._faults.close_gap(GapKind.NO_VIDEO, arrival.arrived_s)
        if self._processed.add(arrival) or resumed:
            self._estimator.restart_video()
            self._restart(Ending.MENDED)
        if self._video_from_s is None:
            self._video_from_s = arrival.picture.time_s
        self._estimator.add_picture(arrival.picture)
        self._output_air.add(self._estimator.newest)

    def add_sound(self, samples: Samples) -> None:
        """After the pictures that have reached it."""
        self._processed.add_sound(samples)
        self._output_air.add_sound(samples)
        self._estimator.add_sound(samples)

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

    def update(self, now_s: float, wall_time: datetime, input_state: InputState) -> Observation:
        self._processed.check(input_state, now_s)
        if now_s - self._updated_s > STALE_S:
            self._faults.open_gap(GapKind.OVERLOAD, self._updated_s, BEHIND.message)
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
        self._faults.add((), [GapKind.NO_VIDEO] if live.dest.video else ())
        self._note_dead_air(now_s)
        breaks = tuple(self._faults.dated(*span, self._processed.likely_offset_s) for span in input_state.breaks)
        return Observation(explained(live), now_s, *self._faults.take(now_s), self._source.heard_s, breaks)

    def close(self, now_s: float) -> tuple[Sighting, ...]:
        """What had not ended or settled."""
        self._faults.cut(Ending.AGENT_STOPPED)
        for kind in (*GapKind, SourceKind.NO_SOURCE_VIDEO):
            self._faults.close_gap(kind, now_s, Ending.AGENT_STOPPED)
        return self._faults.take(now_s)[0]

    def motion(self, now_s: float) -> Motion:
        if self.interrupted(now_s):
            return Motion()
        source, processed = (_trace(series, self._processed.time_s) for series in self._estimator.motion(MOTION_S))
        return Motion(source=source, processed=processed)

    def _begin_stream(self, heard_s: float) -> None:
        self._estimator = self._new_estimator()
        self._source_air = self._new_source_air()
        self._impaired.forget_source()
        self._source = SourceEnd(self._estimator.max_delay_s, heard_s, self._impaired)
        self._restart(Ending.FEED_LOST)

    def _restart(self, ending: Ending) -> None:
        """A timeline has broken at either end."""
        self._timer, self._sound_timer, self._video_from_s = DelayTimer(), DelayTimer(), None
        self._steps.restart()
        self._faults.cut(ending)

    def _waking(self, now_s: float) -> bool:
        """An agent that stood still heard nothing meanwhile, which is no fault of its inputs."""
        return self._woke_s is not None and now_s - self._woke_s < OVERLOAD_S

    def _no_video(self, now_s: float) -> bool:
        return self._processed.format is None or self._processed.silent(now_s)

    def _no_features(self, now_s: float) -> bool:
        return self._source.timing.newest is None or self._source.silent(now_s)

    def _measure(self, now_s: float) -> tuple[Result, Ages]:
        source_offset_s = self._source.timing.likely_offset_s()
        if source_offset_s is None or self._video_from_s is None or self.interrupted(now_s):
            return self._absence(now_s), Ages()
        offset_s = self._processed.likely_offset_s
        origin_s = source_offset_s - offset_s
        reading, timed = self._timed(self._estimator.measure(origin_s), now_s)
        self._impaired.lag_s, last_delay_s = self._steps.lag_s, self._steps.last_delay_s
        if self._steps.lag_s is None and last_delay_s is not None:
            self._impaired.lag_s = origin_s + last_delay_s
        reading = passed(self._with_reach(self._with_sound_timed(reading, timed, now_s)), self._impaired)
        self._faults.add_reading(reading, (self._video_from_s, self._processed.time_s), offset_s)
        self._faults.add(step for each in reading.lag_changes for step in self._steps.add_lag_change(each, offset_s))
        result = reading.result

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

    def _timed(self, reading: Reading, now_s: float) -> tuple[Reading, TimedDelay | None]:
        """With the delay between arrivals in place of the one between presentation times."""
        result, match, video = reading.result, reading.match, self._processed.format
        if not (match and result.delay and video):
            return reading, None
        if self._steps.beside_a_gap(match, self._impaired):
            return reading.resting_on({Part.MATCH: Measurement.void("frames_missed")}), None
        if self._steps.concealed(match, video.frame_s, self._impaired):
            return reading.resting_on({Part.MATCH: Measurement.void("damaged", DAMAGED)}), None
        if (timed := self._timer.time(match, self._source.timing, self._processed.envelope, now_s)) is None:
            return reading.resting_on({Part.DELAY: Measurement.void(UNTIMED.code, UNTIMED)}), None
        self._faults.add(self._steps.add_delay(timed))
        delay = result.delay.model_copy(update={"ms": round(timed.delay_s * 1000, 1), "frames": timed.frames})
        result = result.model_copy(update={"delay": delay})
        if (error_ms := timed.uncertainty_s * 1000) > NOTABLE_UNCERTAINTY_S * 1000:
            words = f"Segments come unevenly or from a slow server, so the delay may be out by {error_ms:.0f} ms."
            result = result.warned(Notice(code="delay_uncertain", message=words))
        return replace(reading, result=result), timed

    def _with_sound_timed(self, reading: Reading, picture: TimedDelay | None, now_s: float) -> Reading:
        """Sound that this agent could not read is not sound that the link lost."""
        if not self._processed.input.sound_read:
            return reading.resting_on({Part.SOUND: Measurement.void("sound_unread")})
        if any(notice.code == "sound_unreadable" for notice in self._processed.input.notices):  # one stream of several
            kept = tuple(each for each in reading.result.warnings if each.code not in OF_MISSING_STREAM)
            reading = replace(reading, result=reading.result.model_copy(update={"warnings": kept}))
        if (sound := reading.result.sound) is None or reading.sound_match is None:
            return reading
        timed = self._sound_timer.time(reading.sound_match, self._source.timing, self._processed.envelope, now_s)
        delay_ms = timed and round(timed.delay_s * 1000, 1)
        if sound.lip_sync_ms is not None:
            delay_ms = picture and round(round(picture.delay_s * 1000, 1) + sound.lip_sync_ms, 1)
        sound = sound.model_copy(update={"delay_ms": delay_ms})
        return replace(reading, result=reading.result.model_copy(update={"sound": sound}))

    def _with_reach(self, reading: Reading) -> Reading:
        reach_s, never_timed = self._source.timing.reach_s, self._steps.last_delay_s is None
        if not (reading.result.status is Status.MISMATCH and never_timed and reach_s < self._estimator.max_delay_s):
            return reading
        words = f"Features reach back only {reach_s:.0f} s so far. A longer delay will be found once they reach it."
        return replace(reading, result=reading.result.warned(Notice(code=SHORT_REACH, message=words)))

    def _note_silences(self, now_s: float) -> None:
        if self._processed.silent(now_s) and not self._processed.overloaded(now_s):
            self._faults.open_gap(GapKind.NO_VIDEO, self._processed.heard_s, self._processed.absence().message)
        if self._source.silent(now_s) and not self._source.overloaded(now_s):
            absence = self._source.absence(now_s)
            self._faults.open_gap(GapKind.NO_FEATURES, self._source.heard_s, absence.message)
            if self._source.has_no_video(now_s):
                self._faults.open_gap(SourceKind.NO_SOURCE_VIDEO, self._source.heard_s, absence.message)
            elif not self._source.calling(now_s):
                self._faults.close_gap(SourceKind.NO_SOURCE_VIDEO, now_s - SILENCE_S, Ending.FEED_LOST)

    def _note_dead_air(self, now_s: float) -> None:
        if not self._no_features(now_s) and (offset_s := self._source.timing.likely_offset_s()) is not None:
            sightings, well = self._source_air.look(offset_s)
            self._faults.add(sightings, {*well, GapKind.NO_FEATURES, SourceKind.NO_SOURCE_VIDEO})
        # The pictures whose features were lost go on arriving for as long as the link's delay.
        since_s, until_s = self._blind_s
        if (lost_s := self._faults.gap_began_s(GapKind.NO_FEATURES)) is not None:
            since_s, until_s = max(lost_s, since_s) if self._source.timing.newest is None else lost_s, math.inf
        elif until_s == math.inf:
            until_s = now_s + (self._steps.last_delay_s or 0.0)
        self._blind_s, end = (since_s, until_s), self._processed
        blind = since_s < now_s < until_s and not self._no_video(now_s)
        self._faults.add(self._output_air.look(since_s if blind else None, end.time_s, end.likely_offset_s))

    def _note_overload(self, now_s: float) -> list[Notice]:
        ends: dict[str, End] = {"source": self._source, "destination": self._processed}
        agents = [agent for agent, end in ends.items() if end.overloaded(now_s)]
        if not agents:
            self._faults.close_gap(GapKind.OVERLOAD, now_s - OVERLOAD_S)
            return []
        who, whom = (
            ("The source and destination agents", "them") if len(agents) > 1 else (f"The {agents[0]} agent", "it")
        )
        words = f"{who} cannot keep up, and frames go unanalysed. Give {whom} more CPU."
        self._faults.open_gap(GapKind.OVERLOAD, max(end.shed_s for end in ends.values()), words)
        return [Notice(code="overload", message=words)]


def _trace(series: Series, newest_s: float) -> Trace:
    known = np.isfinite(series.y) & (series.x <= newest_s + 1e-6)
    time_s, motion = (series.x[known] - newest_s).astype(float), series.y[known].astype(float)
    return Trace(time_s=tuple(time_s.round(3).tolist()), motion=tuple(motion.round(2).tolist()))
