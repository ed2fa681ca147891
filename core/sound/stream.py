"""One sound stream of the output, followed against all of the source's channels."""

from dataclasses import replace

import numpy as np

from core.features.sound import BLOCK_S, decibels
from core.media.picture import Flags, Floats
from core.media.samples import Samples
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Event, SoundStatus
from core.sound.channels import ChannelMap, ChannelWatch
from core.sound.dead import ALIVE_DB, CLEAR_DB, DeadWatch
from core.sound.drift import DriftWatch
from core.sound.fit import MARGIN_S, SoundFit
from core.sound.gain_steps import GainSteps
from core.sound.layout import Layout, Pairing, sources_of
from core.sound.line import LagLine
from core.sound.lip_sync import LipSync
from core.sound.loss import AUDIBLE_DB, SILENT_DB, LossFinder
from core.sound.memory import OutputSound, SourceSound, SourceSpan
from core.sound.record import SoundRecord
from core.sound.tracker import LONG_S, REACH_S, STEP_S, Scope, SearchOutcome, Tracker

OUTPUT_KEPT_S = 40.0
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
STRANGE_DB, STRANGE_S = 20.0, 3.0  # over what its own source calls for, and for how long that is remembered
PICTURE_STALE_S = 15.0


class StreamMeter:
    def __init__(self, source: SourceSound, limits: LipSyncLimits, start_s: float | None, *, live: bool) -> None:
        self.output = OutputSound(OUTPUT_KEPT_S, live=live)
        self.tracker: Tracker | None = None
        self.lip_sync, self.drift, self.record = LipSync(), DriftWatch(limits), SoundRecord(limits)
        self.loss, self.dead = LossFinder(self.output, REACH_S), DeadWatch(REACH_S)
        self.last: SoundFit | None = None
        self.channels: tuple[str, ...] = ()  # all that it has, measured or not
        self.language = ""
        self.pairing = Pairing({})
        self.faults: frozenset[str] = frozenset()  # of the whole programme's channels
        self.start_s, self.came_s = start_s, start_s or 0.0  # the pictures' time when samples first and last came
        self.placed = False  # whether the searches go wherever its sound could be
        self._source, self._live = source, live
        self._watch, self._gain_steps = ChannelWatch(), GainSteps()
        self._unproven: list[tuple[SoundFit, frozenset[str]]] = []  # a loop may yet show these to be mistaken
        self._rows: list[int] | None = None  # the source channels that it is taken to carry; None for all
        self._picture_s, self._heard_s = self.came_s, 0.0
        self._judged_s = self._strange_s = self._sounded_s = -np.inf
        self._quiet_s = self._unfitted_s = 0.0  # since the source was last audible, and since the last fit
        self._other = self._source_was_audible = False

    def add(self, samples: Samples, room: int) -> None:
        """Only the first `room` channels are measured."""
        self.channels, self.language = samples.channels, samples.language
        if room < len(samples.channels):
            samples = replace(samples, values=samples.values[:room], channels=samples.channels[:room])
        self.output.add(samples)

    def expect(self, source: Layout, pairing: Pairing, *, first: bool) -> None:
        """It is judged against the source streams that it was last seen to carry, or else against its own."""
        self.pairing = pairing
        rows = self._watch.map.rows if self._watch.map else sources_of(source, pairing.own.values(), pairing)
        self._rows = (
            None
            if len(rows) == len(source)
            else rows or ([row for row, each in enumerate(source) if each.stream == source[0].stream] if first else [])
        )

    def prepare(self, picture_s: float, *, final: bool) -> Tracker:
        """For the steps up to this picture."""
        self.output.flush()
        self._picture_s = picture_s
        self._heard_s = heard_s = self._heard_until_s(final)
        earliest_s = heard_s - (FEATURES_LATE_S + STEP_S if self._live else OUTPUT_KEPT_S - LONG_S - REACH_S)
        if self.tracker is None:
            start_s = max(self.start_s or 0.0, heard_s - LONG_S if self._live else earliest_s)
            self.tracker = Tracker(self._source, self.output, start_s)
        self.tracker.time_s = max(self.tracker.time_s, earliest_s - HOLD_S)
        return self.tracker

    def is_due(self, line: LagLine) -> bool:
        """Whether both ends are known for another step."""
        waits, heard_s = self._live and self._source.absent_s <= ABSENT_S, self._heard_s
        ready_s = max(line.processed_s(self._source.whole_s), heard_s - FEATURES_LATE_S) if waits else heard_s
        return self.tracker is not None and self.tracker.time_s + STEP_S <= min(heard_s, ready_s)

    def step(self, tracker: Tracker, line: LagLine, scope: Scope, gain_db: float, *, alone: bool) -> list[Event]:
        """`gain_db` is the programme's. With `alone`, no other stream shows that the link is passing sound."""
        start_s, end_s = max(tracker.time_s, self._judged_s), tracker.time_s + STEP_S
        timed = tracker.trusted and self._unfitted_s <= TIMED_S
        periodic = tracker.finding is SearchOutcome.SEVERAL
        found = tracker.advance(end_s, replace(scope, rows=self._rows))
        if found and tracker.mistaken_s == found.end_s:
            self._forget()
        if found:
            moved = abs(found.line.lag_s - line.lag_at(found.line.time_s)) > BLOCK_S / 2
            line, timed = found.line, timed and not moved
        events = []
        if end_s > start_s:
            self._judged_s = end_s
            span = self._source.span(line.source_s(start_s), line.source_s(end_s))
            times_s = line.processed_s(span.starts_s)
            came = self.output.span(start_s - BLOCK_S, end_s).mean_power(times_s, BLOCK_S)
            self._listen(span, came, end_s - start_s)
            if self.output.end_s is not None:
                if tracker.line or scope.leader or scope.picture:
                    self._compare(span, came, times_s, gain_db, alone)
                own_gain_db = self._watch.map.gain_db if self._watch.map else 0.0
                steady = periodic and self._never_pauses(line.source_s(start_s))
                events = self.loss.add(times_s, decibels(span.total(self._rows)), own_gain_db, timed=timed or steady)
        if found:
            self._note_fit(found, tracker, scope)
            events += self._gain_steps.add(found, self._watch.map.rows) if self._watch.map else []
        elif tracker.finding is SearchOutcome.SEVERAL:
            self._unfitted_s, self._other = 0.0, False
            if self.last and not (tracker.trusted or tracker.proven):
                self._forget()
        elif tracker.searched_s == end_s:
            self._other = self.placed and self._unfitted_s >= (OTHER_AFTER_LOCK_S if self.last else OTHER_S)
        self.record.steps[self.status] += 1
        return events

    @property
    def absent(self) -> bool:
        return self._picture_s - self.came_s > ABSENT_S

    @property
    def status(self) -> SoundStatus:
        tracker, quiet = self.tracker, self._quiet_s >= QUIET_SOURCE_S
        if self.absent and (quiet or self._source_was_audible):
            return SoundStatus.SILENT_SOURCE if quiet else SoundStatus.NO_SOUND
        if self.loss.ongoing:
            return SoundStatus.SILENT_OUTPUT
        if tracker and tracker.trusted and self.last and tracker.time_s - self.last.end_s <= HOLD_S:
            return SoundStatus.LOCKED
        if quiet:
            return SoundStatus.SILENT_SOURCE
        if tracker and tracker.finding is SearchOutcome.SEVERAL:
            return SoundStatus.PERIODIC
        return SoundStatus.OTHER_SOUND if self._other else SoundStatus.ACQUIRING

    @property
    def map(self) -> ChannelMap | None:
        return self._watch.map if self.status is SoundStatus.LOCKED else None

    @property
    def gain_db(self) -> float | None:
        """The last that was measured."""
        return self._watch.map.gain_db if self._watch.map else None

    @property
    def sounds(self) -> bool:
        return self._judged_s - self._sounded_s < 2 * STEP_S

    @property
    def strange(self) -> bool:
        """Whether a channel lately had sound that its own source does not account for."""
        return self._judged_s - self._strange_s < STRANGE_S

    def keep_unproven(self) -> None:
        for found, faults in self._unproven:
            self.record.add_fit(found, faults)
        self._unproven = []

    def why_never_locked(self) -> SoundStatus:
        steps = self.record.steps
        if not self._source_was_audible:
            return SoundStatus.SILENT_SOURCE if self._quiet_s else SoundStatus.ACQUIRING
        if self.output.end_s is None:
            return SoundStatus.NO_SOUND
        if not self.loss.heard:
            return SoundStatus.SILENT_OUTPUT
        if steps[SoundStatus.PERIODIC] > steps[SoundStatus.OTHER_SOUND]:
            return SoundStatus.PERIODIC
        if steps[SoundStatus.OTHER_SOUND] or (self.placed and self._unfitted_s >= OTHER_IN_ALL_S):
            return SoundStatus.OTHER_SOUND
        return SoundStatus.SILENT_OUTPUT if steps[SoundStatus.SILENT_OUTPUT] else SoundStatus.ACQUIRING

    def _forget(self) -> None:
        """The lag was mistaken."""
        self._unproven, self.last, self._watch = [], None, ChannelWatch()
        self.lip_sync.forget_sound()

    def _heard_until_s(self, final: bool) -> float:
        """How far the output's sound is known. Where samples have stopped coming, it is known to be silence."""
        end_s = self.output.end_s
        if final and (end_s is None or end_s < self._picture_s - SHORT_END_S):
            return self._picture_s
        if end_s is None:
            return self._picture_s - ABSENT_S
        end_s = min(end_s, self._picture_s + ABSENT_S) - MARGIN_S
        return max(end_s, self._picture_s - ABSENT_S) if self.absent else end_s

    def _listen(self, span: SourceSpan, came: Floats, length_s: float) -> None:
        """Count for how long the source has been silent, and for how long both ends have had sound that should fit."""
        levels_db, heard = decibels(span.total(self._rows)), decibels(came.sum(axis=0)) > SILENT_DB
        if (levels_db > AUDIBLE_DB).any():
            self._quiet_s, self._source_was_audible = 0.0, True
        elif span.known_share:
            self._quiet_s += length_s
        self._sounded_s = self._judged_s if heard.any() else self._sounded_s
        self._unfitted_s += BLOCK_S * int(((levels_db > TELLING_DB) & span.signed(self._rows) & heard).sum())

    def _compare(self, span: SourceSpan, came: Floats, times_s: Floats, gain_db: float, alone: bool) -> None:
        """Each channel's level with its own source's."""
        own = {at: row for at, row in self.pairing.own.items() if at < len(came) and row < len(span.channels)}
        if not (own and len(times_s)):
            return
        sent_db, came_db = decibels(span.known_power[list(own.values())]), decibels(came[list(own)])
        due_db = sent_db + gain_db
        if (came_db > np.maximum(due_db + STRANGE_DB, CLEAR_DB)).all(axis=1).any():
            self._strange_s = self._judged_s
        passing: Flags = (decibels(came.sum(axis=0)) > due_db.max(axis=0) + ALIVE_DB) | (not alone)
        self.dead.add(times_s, list(own), (sent_db, due_db, came_db), passing)

    def _never_pauses(self, source_s: float) -> bool:
        """Sound that is periodic has no line to time a loss by, and needs none if it never pauses."""
        span = self._source.span(source_s - REACH_S, min(source_s + REACH_S, self._source.end_s))
        return bool(span.power.size and (decibels(span.total(self._rows)) > SILENT_DB + 10).all())

    def _note_fit(self, found: SoundFit, tracker: Tracker, scope: Scope) -> None:
        self.last, self._unfitted_s, self._other = found, 0.0, False
        self._watch.add(found, self.pairing)
        self.lip_sync.add_sound(found)
        if scope.picture and abs(scope.picture.time_s - found.end_s) < PICTURE_STALE_S:
            self.drift.add(found.line, scope.picture, self._source.instant_s)
        if not self._live:
            self._unproven.append((found, self.faults))
            self.record.drift = self.drift.rate or self.record.drift
            if tracker.proven or len(self._unproven) > MAX_UNPROVEN_FITS:
                self.keep_unproven()
