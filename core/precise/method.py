"""The precise method over time: search for the link, follow it, and search again when it is lost."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from core.choices import Method
from core.history.aim import Aim
from core.history.processed import ProcessedHistory
from core.history.source import SourceHistory
from core.media.ignored import Rectangle
from core.media.picture import Picture, VideoFormat
from core.precise.follower import Follower
from core.precise.lock.acquisition import Lock, acquire
from core.precise.lock.scan import MIN_OVERLAP_S
from core.precise.lock.watches import Retries, RivalWatch
from core.precise.matching.following import Following, follow
from core.precise.matching.speed import Speed
from core.precise.matching.window import Window, Windows
from core.precise.pooling.first_figures import uncertainties
from core.precise.quality.meter import QualityMeter
from core.precise.state import Finding, LockState, State
from core.precise.timeline.account import LOST_S, Account
from core.precise.timeline.verdict import STILL_S, FileRecord, Verdict, locked_result, present_verdict, unlocked_verdict
from core.precise.warp import Warp
from core.results import notices
from core.results.reading import Evidence, Match, Reading
from core.results.result import Event, FileResult, Geometry, Notice, Result, Status
from core.timing.lag_range import LagRange

DEFAULT_MAX_DELAY_S = 120.0
EXPECTED_S = 5.0  # of video; if the expected geometry has led to no lock by then, the link may have changed

KEPT_MATCHED_S = 0.5  # of a steady link's whole pictures; the end of a match may yet be revised


@dataclass(frozen=True)
class Pace:
    live: bool
    hop_s: float  # the most new video between two updates
    pictures_s: float
    thumbnails_s: float
    acquire_on_s: tuple[float, ...]  # a short window finds a delay that keeps changing, and a long one slow motion
    revisable_s: float


LIVE = Pace(live=True, hop_s=1.0, pictures_s=3.5, thumbnails_s=10.5, acquire_on_s=(3.0,), revisable_s=2.0)
FILE = Pace(live=False, hop_s=6.0, pictures_s=7.0, thumbnails_s=20.0, acquire_on_s=(12.0, 2.5), revisable_s=2.0)


@dataclass(frozen=True)
class _Steady:
    """A locked reading, which is worth taking again only when new features or a second of video have come."""

    reading: Reading
    source_end_s: float
    video_end_s: float
    search: LagRange

    def holds(self, source: SourceHistory, video: ProcessedHistory, search: LagRange) -> bool:
        same_origin = abs(search.origin_s - self.search.origin_s) < 0.005
        return same_origin and source.end_s == self.source_end_s and video.end_s < self.video_end_s + 1.1


class Precise:
    def __init__(self, source: SourceHistory, *, live: bool, ignore: Sequence[Rectangle] = ()) -> None:
        self._pace = LIVE if live else FILE
        self.video = ProcessedHistory(self._pace.thumbnails_s, self._pace.pictures_s, ignore=ignore)
        self._windows = Windows(source, self.video)
        self._quality = QualityMeter(live=live)
        self._lock = LockState()
        self._retries = Retries()
        self._follower: Follower | None = None  # it outlives a lock, so that the next search knows the geometry
        self._rivals: RivalWatch | None = None
        self._account = Account(keep_map=not live)
        self._record = FileRecord()
        self._steady: _Steady | None = None
        self._watching = not live  # a live link has no events until it has had a delay
        self.expected: Geometry | None = None

    @property
    def geometry(self) -> Geometry | None:
        return (self._follower and self._follower.measurements.shape().geometry) or self.expected

    @property
    def file_hop_s(self) -> float:
        return self._pace.hop_s

    def add(self, picture: Picture) -> None:
        self.video.add(picture, self._aim)

    def update(self, search: LagRange, *, final: bool = False) -> Reading:
        """Take in the pictures and features that have come since the last update. `final` ends a file."""
        source, video = self._windows.source, self.video
        if self._steady and self._steady.holds(source, video, search):
            return self._steady.reading
        found, changes = self._step(search, final)
        if found and self._follower:
            window = self._windows.since(float(found.output.times_s[0]))
            self._quality.samples.revise(window, found, self._follower.measurements.aim(), changes)
            if self._pace.live and self._follower.measurements.steady:
                self._release_measured(found)
        if not self._watching:
            changes = []
            self._account.finder.tell_from(video.end_s)
        source_format = self._source_format(search)
        events, lag_changes = self._account.settle(None if final else self._settle_until_s(), source_format)
        if final:
            events += self._account.finder.finish(video.end_s + video.format.instant_s)
        events = self._settle_quality(events, final)
        verdict = self._verdict(search, source_format)
        reading = self._reading(verdict, search, source_format)
        self._watching |= reading.match is not None
        if self._pace.live:
            reading = self._with_unsettled(reading, source_format)
            self._steady = _Steady(reading, source.end_s, video.end_s, search) if reading.match else None
        reading = replace(reading, events=(*changes, *events), lag_changes=tuple(lag_changes))
        if not self._pace.live:
            self._record.note(verdict, reading, self._follower.measurements if self._follower else None, found)
            self._record.note_speed(self._speed(), reading.lag_changes)
        return reading

    def summary(self, search: LagRange) -> tuple[FileResult, Evidence]:
        source = self._source_format(search)
        result, evidence = self._record.summary(self._account, source, search, self._speed(), self._timing_warnings())
        quality, judged = self._quality.quality() if result.geometry else (None, {})
        evidence = replace(evidence, measurements=evidence.measurements | judged)
        return result.model_copy(update={"quality": quality}), evidence

    def _step(self, search: LagRange, final: bool) -> tuple[Following | None, list[Event]]:
        """Do what the state asks for. Gives the newest match, and the changes of geometry or levels."""
        found, lost_s = None, None
        changes: list[Event] = []
        if self._lock.has_lag and self._follower:
            found, changes = self._follower.follow(self._windows, self._account)
            lost_s = self._account.lost_since_s()
            self._lock.note(Finding.MATCHED if lost_s is None else Finding.UNMATCHED)
        if self._lock.state is not State.FOLLOWING and (locked := self._search(search, lost_s, final)):
            if self._follower:
                changes += self._follower.relock(*locked, self._account, lost_s)
            elif not self._pace.live:
                locked = self._earliest(*locked, search)
            self._follower = self._follower or Follower(*locked)
            self._rivals = RivalWatch(self._windows.source, search, self.video.end_s) if self._pace.live else None
            found, later = self._follower.follow(self._windows, self._account)
            changes += later
        luma = self._follower.measurements.levels.luma if self._follower else None
        if found and self._rivals and (loop_s := self._rivals.loop_s(found, luma, search)):
            self._lock.note(Finding.RIVAL, notices.periodic(loop_s, search.max_delay_within(loop_s)))
        if not self._lock.has_lag:
            self._account.leave_unknown(self._windows.since(self._account.settled_s))
        return found, changes

    def _search(self, search: LagRange, lost_s: float | None, final: bool) -> tuple[Lock, Window] | None:
        """In the output since `lost_s`, or in the newest where there has been no match."""
        end_s, features_s = self.video.end_s, self._windows.source.end_s
        known = self._follower.measurements.warp if self._follower else None
        if known is None and self.expected and end_s - self.video.instants[0].time_s < EXPECTED_S:
            known = Warp.of_geometry(self.expected, self._source_format(search))
        if self._pace.live and not self._windows.since(end_s - LOST_S).moves(known or Warp()):
            self._retries.hurry()  # for when the picture comes back
            return None
        if not (final or self._retries.due(end_s, features_s)):
            return None
        self._retries.tried(end_s, features_s)
        starts_s = {end_s - length_s for length_s in self._pace.acquire_on_s}
        for start_s in sorted(starts_s if lost_s is None else {max(start_s, lost_s) for start_s in starts_s}):
            window = self._windows.since(start_s)
            if window.span_s < MIN_OVERLAP_S * 0.9:
                self._retries.hurry(at_once=True)
                continue
            outcome = acquire(window, search, known, can_wait=self._pace.live)
            if isinstance(outcome, Lock):
                self._lock.note(Finding.LOCK)
                self._retries.hurry()
                return outcome, window
            self._lock.note(Finding.REFUSAL if outcome else Finding.NOTHING, outcome)
            if outcome and outcome.code in (notices.PERIODIC.code, notices.EDGE_OF_SEARCH.code):
                break
        return None

    def _earliest(self, lock: Lock, window: Window, search: LagRange) -> tuple[Lock, Window]:
        """A file's first search may find the link as it was after an early change. If so, find how it began."""
        whole = self._windows.since(self._account.settled_s)
        found = lock.following
        if len(whole.instants) > len(window.instants):
            found = follow(whole.output(lock.warp, lock.lag_s), whole.source, lock.lag_s, None)
        head = int(found.matched.argmax())
        unexplained = (found.costs.known[found.path.columns] & ~found.output.blank)[:head]
        if unexplained.sum() * self.video.format.instant_s < 2 * MIN_OVERLAP_S:
            return lock, window
        earlier = acquire(whole.first(head), search, None, can_wait=False)
        return (earlier, whole.first(head)) if isinstance(earlier, Lock) else (lock, window)

    def _release_measured(self, found: Following) -> None:
        """A new search looks only at what comes after the last match."""
        if found.fresh.any() and found.matched[found.costs.known[found.path.columns]].all():
            self.video.release(float(found.output.times_s[found.fresh][-1]) - KEPT_MATCHED_S)

    def _aim(self) -> Aim | None:
        if self._follower:
            return self._follower.measurements.aim()
        source = self._windows.source
        return Aim.straight(source.format_at(source.end_s)) if source else None

    def _settle_quality(self, events: list[Event], final: bool) -> list[Event]:
        if self._follower is None:
            return events
        until_s = -math.inf if self._account.settled_s is None else self._account.settled_s
        events = self._quality.settle(until_s, self._follower.measurements, events)
        return events + (self._quality.watch.finish() if final else [])

    def _with_unsettled(self, reading: Reading, source: VideoFormat) -> Reading:
        if self._follower is None:
            return reading
        measured = self._follower.measurements
        unsettled, ongoing = (self._quality.foresee(each, measured) for each in self._account.foresee(source))
        return replace(reading, unsettled=unsettled, ongoing=(*self._quality.watch.so_far(), *ongoing))

    def _speed(self) -> Speed:
        return self._follower.pace.speed if self._follower else Speed()

    def _lag_s(self) -> float | None:
        return self._follower.lag_s if self._follower and self._lock.has_lag else None

    def _source_format(self, search: LagRange) -> VideoFormat:
        lag_s = self._lag_s()
        return self._windows.source.format_at(self.video.end_s - (search.origin_s if lag_s is None else lag_s))

    def _settle_until_s(self) -> float:
        """Steps stay open while a new acquisition, or features still to come, could change them."""
        oldest_s = self.video.end_s - self._pace.thumbnails_s + self._pace.hop_s + 2
        if (lag_s := self._lag_s()) is None:
            return oldest_s
        judged_s = min(self.video.end_s, self._windows.source.end_s + lag_s)
        lost = self._account.mismatched_after(judged_s - LOST_S)
        return max(judged_s - self._pace.revisable_s - lost * self._pace.acquire_on_s[0], oldest_s)

    def _timing_warnings(self) -> list[Notice]:
        swapped = self._windows.fields_swapped
        faults = {
            notices.FIELD_ORDER: swapped,
            notices.REFRAMED: self._account.reframed and not swapped,
            notices.REPEATED_FRAMES: self._account.finder.dropping_frames,
            notices.SPEED_DIFFERS: self._speed().drifts,
        }
        conversion = self._follower.conversion.notice if self._follower else None
        return [notice for notice, present in faults.items() if present] + ([conversion] if conversion else [])

    def _verdict(self, search: LagRange, source: VideoFormat) -> Verdict:
        refusal = self._lock.refusal
        if self._lock.has_lag:
            verdict = present_verdict(self._account.recent(), source.instant_s)
            lag_s = verdict.tally.lag_at(self.video.end_s) if verdict.tally else None
            if lag_s is not None and not search.holds(lag_s, source.instant_s / 2):
                return Verdict(Status.ACQUIRING, notices.EDGE_OF_SEARCH)
            if verdict.tally and not verdict.tally.sure and verdict.tally.first_s < self.video.end_s - STILL_S:
                return Verdict(Status.STILL, notices.WEAK_MOTION)
            if verdict.status is not Status.MISMATCH or refusal is None:
                return verdict
        if refusal:
            return Verdict(Status.STILL if refusal is notices.WEAK_MOTION else Status.ACQUIRING, refusal)
        window = self._windows.since(self.video.end_s - self._pace.acquire_on_s[0])
        return unlocked_verdict(window, search, final=not self._pace.live)

    def _reading(self, verdict: Verdict, search: LagRange, source: VideoFormat) -> Reading:
        delay = verdict.tally and verdict.newest and verdict.tally.delay(verdict.newest.time_s, search.origin_s, source)
        if not (delay and verdict.tally and verdict.newest and self._follower):
            status = Status.ACQUIRING if verdict.status is Status.LOCKED else verdict.status
            warnings = (verdict.notice,) if verdict.notice else ()
            return Reading(Result(status=status, method=Method.PRECISE, warnings=warnings))
        measured, now_s = self._follower.measurements, verdict.newest.time_s
        found = self._timing_warnings() + [notices.DEGRADED] * self._quality.watch.degraded
        shape = measured.shape()
        result = locked_result(delay, self._speed().figure, shape, measured.levels.fit, found)
        quality, judged = self._quality.quality() if result.geometry else (None, {})
        result = result.model_copy(update={"quality": quality})
        match = Match(now_s - verdict.tally.lag_at(now_s), now_s)
        reading = Reading(result, match, measured.fits.newest_s, measured.levels.blocks.newest_s)
        return reading.resting_on(uncertainties(measured, shape) | judged) if self._pace.live else reading
