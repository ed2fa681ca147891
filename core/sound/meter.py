"""The sound's side of the engine: it keeps pace with the pictures, and adds what it finds to their readings."""

from dataclasses import replace

import numpy as np

from core.features.sound import BLOCK_S, decibels
from core.media.samples import Samples
from core.results import notices
from core.results.gate import VERDICT_S
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Match, Measurement, Part, Reading
from core.results.result import Event, FileResult, Notice, Sound, SoundStatus
from core.sound.channels import ChannelWatch
from core.sound.fit import MARGIN_S, SoundFit
from core.sound.gain_steps import GainSteps
from core.sound.line import LagLine
from core.sound.lip_sync import LipSync, limit_notices
from core.sound.loss import AUDIBLE_DB, SILENT_DB, LossFinder
from core.sound.memory import OutputSound, SourceSound
from core.sound.record import STATUS_NOTICES, SoundRecord
from core.sound.tracker import LONG_S, REACH_S, STEP_S, Scope, SearchOutcome, Tracker
from core.timing.lag_range import LagRange

OUTPUT_KEPT_S = 40.0
WIDEST_S = 120.0  # the longest delay searched with no picture to go by; such a search takes 40 MB
STRAY_S = 15.0  # sound that is further than this from the pictures is of another timeline
ABSENT_S = 4.0  # of pictures with no sound beside them; sound may trail by 2 s
FEATURES_LATE_S = 10.0  # the output waits this long for them, which sound that is 5 s early needs
HOLD_S = 3.0  # a figure stands through a pause this long
QUIET_SOURCE_S = 2.0
TELLING_DB = -55.0  # a codec may leave nothing of fainter sound, so its not fitting shows nothing
OTHER_S = 7.0  # of sound at both ends that fits no lag; it outlasts both the reach and the longest search
OTHER_AFTER_LOCK_S = 15.0  # an announcer may bury the programme for a sentence or two
OTHER_IN_ALL_S = 4.0  # or this much, where nothing in a file fits
TIMED_S = 1.0  # of sound that does not fit, after which the lag is too doubtful to judge a short loss by
SHORT_END_S = 1.0  # a file's sound may end this long before its pictures
MAX_UNPROVEN_FITS = 512
MISSING_S, GAIN_S = 6.0, 6.5  # how much recent sound a verdict of absent or silent rests on, and a gain


class SoundMeter:
    def __init__(self, source: SourceSound, limits: LipSyncLimits, *, live: bool) -> None:
        self._source, self._limits, self._live = source, limits, live
        self._output = OutputSound(OUTPUT_KEPT_S, live=live)
        self._tracker: Tracker | None = None
        self._channels, self._lip_sync = ChannelWatch(), LipSync()
        self._gain_steps = GainSteps()
        self._loss = LossFinder(source, self._output, REACH_S)
        self._record = SoundRecord(limits)
        self._unproven: list[tuple[SoundFit, tuple[Notice, ...]]] = []  # a loop may yet show these to be mistaken
        self._last: SoundFit | None = None
        self._first_picture_s: float | None = None
        self._picture_s = self._came_s = 0.0  # the newest picture's time, now and when samples last came
        self._judged_s = -np.inf
        self._quiet_s = self._unfitted_s = 0.0  # since the source was last audible, and since the last fit
        self._other = self._placed = self._source_was_audible = False

    def note_picture(self, time_s: float) -> None:
        if self._first_picture_s is None:
            self._first_picture_s = self._came_s = time_s
        self._picture_s = time_s

    def add(self, samples: Samples) -> None:
        if self._first_picture_s is None or abs(samples.time_s - self._picture_s) < STRAY_S:
            self._output.add(samples)
            self._came_s = self._picture_s

    def update(self, reading: Reading, search: LagRange, *, final: bool) -> Reading:
        """The picture's reading, with the sound's figures, warnings and events where the source sends sound."""
        scope = self._scope(reading, search)
        if not self._source or self._first_picture_s is None:
            return reading
        self._output.flush()
        events = self._catch_up(scope, search, final)
        events += self._lip_sync.steps(self._source.instant_s, final=final) + (self._loss.finish() if final else [])
        reading = replace(reading, events=(*reading.events, *events))
        if not self._live:
            self._record.add_events(events)
        return reading if self._live and self._source.absent_s > ABSENT_S else self._with_sound(reading, search)

    def summary(self, picture: FileResult) -> FileResult:
        """The picture's result over a whole file, with the sound's."""
        if not self._source:
            return picture
        self._keep_unproven()
        if self._record.fitted_s:
            return self._record.locked(picture, self._source.instant_s)
        return self._record.without_lock(picture, self._why_never_locked())

    def _scope(self, reading: Reading, search: LagRange) -> Scope:
        line = None
        if match := reading.match:
            drifts = notices.SPEED_DIFFERS in reading.result.warnings
            slope = 1 - (reading.result.speed or 1) if drifts else 0.0
            line = LagLine(match.processed_s, match.processed_s - match.source_s, slope)
            if not self._live:
                self._record.add_picture(line)
        self._lip_sync.add_picture(line, reading.lag_changes)
        low_s, high_s = max(search.low_s, search.origin_s - WIDEST_S), min(search.high_s, search.origin_s + WIDEST_S)
        middle, reach_s = LagLine(0.0, (low_s + high_s) / 2), (high_s - low_s) / 2 + REACH_S
        return Scope(middle, reach_s, self._lip_sync.picture, line is not None)

    def _catch_up(self, scope: Scope, search: LagRange, final: bool) -> list[Event]:
        heard_s = self._heard_until_s(final)
        earliest_s = heard_s - (FEATURES_LATE_S + STEP_S if self._live else OUTPUT_KEPT_S - LONG_S - REACH_S)
        if self._tracker is None:
            start_s = max(self._first_picture_s or 0.0, heard_s - LONG_S if self._live else earliest_s)
            self._tracker = Tracker(self._source, self._output, start_s)
        tracker = self._tracker
        events: list[Event] = []
        tracker.time_s = max(tracker.time_s, earliest_s - HOLD_S)
        searched_s = min(self._source.end_s - self._source.start_s, WIDEST_S) if self._live else WIDEST_S
        reaches = searched_s >= search.high_s - search.origin_s - BLOCK_S
        # Sound that was stretched with its pitch kept fits no lag, and is still the programme's.
        self._placed = (reaches or bool(scope.picture or tracker.line)) and not (scope.picture and scope.picture.slope)
        while True:
            line = tracker.line or scope.picture or LagLine(0.0, search.origin_s)
            waits = self._live and self._source.absent_s <= ABSENT_S
            ready_s = max(line.processed_s(self._source.end_s), heard_s - FEATURES_LATE_S) if waits else heard_s
            if tracker.time_s + STEP_S > min(heard_s, ready_s):
                return events
            events += self._step(tracker, line, scope)

    def _heard_until_s(self, final: bool) -> float:
        """How far the output's sound is known. Where samples have stopped coming, it is known to be silence."""
        end_s = self._output.end_s
        if final and (end_s is None or end_s < self._picture_s - SHORT_END_S):
            return self._picture_s
        if end_s is None:
            return self._picture_s - ABSENT_S
        end_s = min(end_s, self._picture_s + ABSENT_S) - MARGIN_S
        return max(end_s, self._picture_s - ABSENT_S) if self._absent() else end_s

    def _absent(self) -> bool:
        return self._picture_s - self._came_s > ABSENT_S

    def _step(self, tracker: Tracker, line: LagLine, scope: Scope) -> list[Event]:
        start_s, end_s = max(tracker.time_s, self._judged_s), tracker.time_s + STEP_S
        timed = tracker.trusted and self._unfitted_s <= TIMED_S
        periodic = tracker.finding is SearchOutcome.SEVERAL
        found = tracker.advance(end_s, scope)
        if found:
            moved = abs(found.line.lag_s - line.lag_at(found.line.time_s)) > BLOCK_S / 2
            line, timed = found.line, timed and not moved
        events = []
        if end_s > start_s:
            self._judged_s = end_s
            self._listen(start_s, end_s, line)
            if self._output.end_s is not None:
                gain_db = self._channels.map.gain_db if self._channels.map else 0.0
                events = self._loss.add(start_s, end_s, line, gain_db, timed=timed, periodic=periodic)
        if found:
            self._note_fit(found, tracker)
            events += self._gain_steps.add(found)
        elif tracker.finding is SearchOutcome.SEVERAL:
            self._unfitted_s, self._other = 0.0, False
            if self._last and not (tracker.trusted or tracker.proven):
                self._unproven, self._last = [], None
                self._lip_sync.forget_sound()
        elif tracker.searched_s == end_s:
            self._other = self._placed and self._unfitted_s >= (OTHER_AFTER_LOCK_S if self._last else OTHER_S)
        self._record.steps[self._status()] += 1
        return events

    def _listen(self, start_s: float, end_s: float, line: LagLine) -> None:
        """Count for how long the source has been silent, and for how long both ends have had sound that should fit."""
        span = self._source.span(line.source_s(start_s), line.source_s(end_s))
        levels_db = decibels(np.nan_to_num(span.power).sum(axis=0))
        if (levels_db > AUDIBLE_DB).any():
            self._quiet_s, self._source_was_audible = 0.0, True
        elif span.known_share:
            self._quiet_s += end_s - start_s
        heard = self._output.span(start_s - BLOCK_S, end_s).mean_power(line.processed_s(span.starts_s), BLOCK_S)
        signed = span.signs.any(axis=0).reshape(len(levels_db), -1).any(axis=1) if len(levels_db) else False
        telling = (levels_db > TELLING_DB) & signed & (decibels(heard.sum(axis=0)) > SILENT_DB)
        self._unfitted_s += BLOCK_S * int(telling.sum())

    def _note_fit(self, found: SoundFit, tracker: Tracker) -> None:
        self._last, self._unfitted_s, self._other = found, 0.0, False
        self._channels.add(found)
        self._lip_sync.add_sound(found)
        if not self._live:
            self._unproven.append((found, self._channels.map.warnings if self._channels.map else ()))
            if tracker.proven or len(self._unproven) > MAX_UNPROVEN_FITS:
                self._keep_unproven()

    def _keep_unproven(self) -> None:
        for found, faults in self._unproven:
            self._record.add_fit(found, faults)
        self._unproven = []

    def _status(self) -> SoundStatus:
        tracker, quiet = self._tracker, self._quiet_s >= QUIET_SOURCE_S
        if self._absent() and (quiet or self._source_was_audible):
            return SoundStatus.SILENT_SOURCE if quiet else SoundStatus.NO_SOUND
        if self._loss.ongoing:
            return SoundStatus.SILENT_OUTPUT
        if tracker and tracker.trusted and self._last and tracker.time_s - self._last.end_s <= HOLD_S:
            return SoundStatus.LOCKED
        if quiet:
            return SoundStatus.SILENT_SOURCE
        if tracker and tracker.finding is SearchOutcome.SEVERAL:
            return SoundStatus.PERIODIC
        return SoundStatus.OTHER_SOUND if self._other else SoundStatus.ACQUIRING

    def _with_sound(self, reading: Reading, search: LagRange) -> Reading:
        status, match, measurements = self._status(), None, {}
        sound, warnings = Sound(status=status), [STATUS_NOTICES[status]] if status in STATUS_NOTICES else []
        if status is SoundStatus.LOCKED and self._last:
            line, channels, picture = self._last.line, self._channels.map, reading.match
            lip_sync_s = self._lip_sync.seconds(self._source.instant_s) if picture else None
            match = Match(line.time_s - line.lag_s, line.time_s)
            if picture and lip_sync_s is not None:
                match = Match(picture.source_s - lip_sync_s, picture.processed_s)
                warnings += limit_notices(1000 * lip_sync_s, self._limits)
            sound = Sound(
                status=status,
                lip_sync_ms=None if lip_sync_s is None else 1000 * lip_sync_s,
                delay_ms=1000 * (match.processed_s - match.source_s - search.origin_s),
                gain_db=channels.gain_db if channels else None,
                channels=channels.channels if channels else None,
            )
            warnings += channels.warnings if channels else ()
            brief = bool(channels and channels.brief)
            measurements[Part.SOUND_GAIN] = Measurement.void("acquiring") if brief else self._recent(GAIN_S)
            if lip_sync_s is not None:
                measurements[Part.LIP_SYNC] = self._recent(VERDICT_S)
        elif status in (SoundStatus.NO_SOUND, SoundStatus.SILENT_OUTPUT):
            measurements[Part.SOUND_VERDICT] = self._recent(MISSING_S)
        result = reading.result.model_copy(update={"sound": sound, "warnings": (*reading.result.warnings, *warnings)})
        ongoing = (*reading.ongoing, *self._loss.so_far())
        return replace(reading, result=result, sound_match=match, ongoing=ongoing).resting_on(measurements)

    def _recent(self, seconds: float) -> Measurement:
        return Measurement((self._picture_s - seconds, self._picture_s))

    def _why_never_locked(self) -> SoundStatus:
        steps = self._record.steps
        if not self._source_was_audible:
            return SoundStatus.SILENT_SOURCE if self._quiet_s else SoundStatus.ACQUIRING
        if self._output.end_s is None:
            return SoundStatus.NO_SOUND
        if not self._loss.heard:
            return SoundStatus.SILENT_OUTPUT
        if steps[SoundStatus.PERIODIC] > steps[SoundStatus.OTHER_SOUND]:
            return SoundStatus.PERIODIC
        if steps[SoundStatus.OTHER_SOUND] or (self._placed and self._unfitted_s >= OTHER_IN_ALL_S):
            return SoundStatus.OTHER_SOUND
        return SoundStatus.SILENT_OUTPUT if steps[SoundStatus.SILENT_OUTPUT] else SoundStatus.ACQUIRING
