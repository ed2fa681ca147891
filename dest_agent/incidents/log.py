"""Where an incident is born. It is fed sightings and the time, and has no clock or thread of its own."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from core.results.events import lasting
from core.results.result import BREAKS, EventKind
from dest_agent.incidents.limits import Figure, Limits
from dest_agent.models import Ending, GapKind, IncidentKind, LiveEvent, LiveResult, SourceKind, StateKind

Subject = IncidentKind | Figure  # what can be wrong: a figure is, while it is outside its limit

LASTING = (*BREAKS, EventKind.DEGRADED, EventKind.SOUND_LOSS)
# How long it must be seen before it opens. A status already rests on a second or two of video, but a jump in delay
# passes for other content until it is found.
HOLD_S = 3.0
_AT_ONCE: tuple[Subject, ...] = (
    EventKind.FREEZE,
    EventKind.BLACK,
    EventKind.DEGRADED,
    EventKind.SOUND_LOSS,
    StateKind.BOTH_LOST,
)
_AT_ONCE += (*GapKind, *SourceKind, StateKind.DEAD_CHANNEL)  # a dead channel rests on 2 s of its own
# Until its first match, a link may only be filling with a delay that the features do not yet reach.
STARTING_S = 15.0
_WHILE_STARTING = (*BREAKS, EventKind.SOUND_LOSS, StateKind.NO_SOUND, StateKind.OTHER_SOUND)
# A fault that is seen again so soon, with nothing seen to be well meanwhile, is the same incident.
RESUMES_S, RESUMES_IF_MENDED_S = 60.0, 8.0
SAME_ONSET_S = 0.5
LONGEST_STEP_S = 3.0  # looks that are further apart say nothing of the time between
FORGET_S = 10.0
_UNREFERENCED: dict[IncidentKind, str] = {
    EventKind.FREEZE: "the output was still",
    EventKind.BLACK: "the output was black",
    EventKind.SOUND_LOSS: "the output was silent",
}
KEPT = 8  # incidents of each subject, which later sightings may still revise


@dataclass(frozen=True)
class Sighting:
    """A fault as far as it has been seen, on the destination's monotonic clock."""

    subject: Subject
    began_s: float
    duration_s: float = 0.0
    message: str = ""
    ending: Ending | None = None  # None while it lasts
    onset_seen: bool = True  # if not, it may have begun earlier
    video_s: float | None = None  # the presentation time at which it began, if it is in the video
    referenced: bool = True
    step_ms: float | None = None

    @property
    def ended_s(self) -> float:
        return self.began_s + self.duration_s


@dataclass(frozen=True)
class Observation:
    """One look at a link. Of a subject that is neither sighted nor well it cannot tell, which is never good news."""

    result: LiveResult
    now_s: float  # the monotonic time of `result.time`
    sightings: tuple[Sighting, ...] = ()
    well: frozenset[Subject] = frozenset()
    features_s: float = math.inf  # when features last came
    breaks: tuple[tuple[float, float], ...] = ()  # that the input signals


@dataclass(frozen=True)
class Change:
    event: LiveEvent
    new: bool
    began_s: float
    sighting: Sighting  # the newest


@dataclass(frozen=True)
class News:
    """The log after a look."""

    result: LiveResult
    now_s: float
    changes: tuple[Change, ...]
    latest: Mapping[Subject, LiveEvent]  # of the incidents that have been open
    well: frozenset[Subject]
    limits: Limits
    # Once their origins have been traced:
    recent: tuple[LiveEvent, ...] = ()
    alarming: frozenset[str] = frozenset()  # the ids of those that are this link's to tell
    source_links: tuple[str, ...] = ()


@dataclass
class Streak:
    """For how long something has been seen. Time in which nothing could be told does not count."""

    since_s: float
    last_s: float
    seen_s: float = 0.0
    unbroken: bool = True

    @classmethod
    def extended(cls, streak: "Streak | None", since_s: float, now_s: float) -> "Streak":
        if streak is None or now_s - streak.last_s > FORGET_S:
            return cls(since_s, now_s)
        return cls(streak.since_s, now_s, streak.seen_s + streak.unbroken * min(now_s - streak.last_s, LONGEST_STEP_S))


@dataclass
class _Incident:
    event: LiveEvent
    began_s: float
    sighting: Sighting
    was_open: bool
    well_since: bool = False

    @property
    def ended_s(self) -> float:
        return self.began_s + self.event.duration_s


@dataclass
class _Track:
    """Of one subject."""

    incidents: deque[_Incident] = field(default_factory=lambda: deque(maxlen=KEPT))
    evidence: Streak | None = None  # for one that is not open yet
    been_well: bool = False


class IncidentLog:
    """Of one link. What has changed is taken with the next news, or with `take`."""

    def __init__(self, link: str, limits: Limits) -> None:
        self._link, self._limits = link, limits
        self._tracks: defaultdict[Subject, _Track] = defaultdict(_Track)
        self._changes: dict[str, Change] = {}

    def inherit(self, events: Iterable[LiveEvent], now_s: float, now: datetime) -> None:
        """An earlier run's, oldest first. They are on record as it left them, and may only resume."""
        for stored in events:
            event = stored.stopped()
            began_s = now_s - (now - event.time).total_seconds()
            sighting = Sighting(subject_of(event), began_s, event.duration_s, onset_seen=False)
            mended = event.ending is Ending.MENDED
            incident = _Incident(event, began_s, sighting, was_open=True, well_since=mended)
            self._tracks[sighting.subject].incidents.append(incident)

    def observe(self, seen: Observation) -> News:
        sightings, well = list(seen.sightings), set(seen.well)
        for figure, limit in self._limits.items():
            value, where = limit.judged(figure, seen.result)
            if value is not None and limit.holds(value):
                well.add(figure)
            elif value is not None:
                sightings.append(
                    Sighting(figure, seen.now_s, message=limit.breach(figure, value, where), onset_seen=False)
                )
        for sighting in sightings:
            self.add(sighting, seen.now_s, seen.result.time)
        ongoing = {sighting.subject for sighting in sightings if sighting.ending is None}
        well -= ongoing
        for subject in well:
            self._seen_well(subject)
        for subject, track in self._tracks.items():
            if track.evidence and subject not in ongoing:
                track.evidence.unbroken = False
        if ongoing & {GapKind.NO_VIDEO, GapKind.NO_FEATURES}:
            self.close(Ending.FEED_LOST, self._tracks.keys() - ongoing - set(GapKind))
        opened = [each for track in self._tracks.values() for each in track.incidents if each.was_open]
        latest = {each.sighting.subject: each.event for each in opened}
        faults = tuple(dict.fromkeys(event.kind for event in latest.values() if event.open))
        result = seen.result.model_copy(update={"faults": faults})
        return News(result, seen.now_s, self.take(), latest, frozenset(well), self._limits)

    def add(self, sighting: Sighting, now_s: float, now: datetime) -> None:
        track = self._tracks[sighting.subject]
        same = _same_incident(track, sighting)
        began_s = sighting.began_s
        if not (same and (same.event.open or sighting.onset_seen)):
            starting = sighting.subject in _WHILE_STARTING and sighting.referenced
            starting &= not (same or track.been_well or sighting.onset_seen)
            if sighting.ending is None:
                track.evidence = Streak.extended(track.evidence, began_s, now_s)
                if track.evidence.seen_s < (STARTING_S if starting else HOLD_S * (sighting.subject not in _AT_ONCE)):
                    return
                began_s = began_s if sighting.onset_seen else track.evidence.since_s
            elif starting:
                return
        if sighting.ending is None:
            track.evidence = None
            self._end(filter(lambda each: each is not same, track.incidents), Ending.MENDED)
        self._revise(same or self._begin(track, sighting, began_s, now - timedelta(seconds=now_s - began_s)), sighting)

    def close(self, ending: Ending, subjects: Iterable[Subject] | None = None) -> None:
        for subject in list(self._tracks if subjects is None else subjects):
            self._end(self._tracks[subject].incidents, ending)

    def restart(self) -> None:
        """The link's measuring has stopped, and will begin from nothing."""
        self.close(Ending.AGENT_STOPPED, [subject for subject in self._tracks if subject is not GapKind.AGENT_DOWN])
        for track in self._tracks.values():
            track.been_well, track.evidence = False, None

    def set_limits(self, limits: Limits) -> None:
        self._limits = limits
        self.close(Ending.WITHDRAWN, [figure for figure in Figure if figure not in limits])

    def take(self) -> tuple[Change, ...]:
        changes, self._changes = self._changes, {}
        return tuple(changes.values())

    def _seen_well(self, subject: Subject) -> None:
        track = self._tracks[subject]
        track.been_well, track.evidence = True, None
        self._end(track.incidents, Ending.MENDED)
        for incident in track.incidents:
            incident.well_since = True

    def _begin(self, track: _Track, sighting: Sighting, began_s: float, time: datetime) -> _Incident:
        subject, time = sighting.subject, time + timedelta(microseconds=round(time.microsecond, -3) - time.microsecond)
        kind, figure = (StateKind.LIMIT, subject.value) if isinstance(subject, Figure) else (subject, None)
        seen = {"message": sighting.message, "referenced": sighting.referenced, "step_ms": sighting.step_ms}
        event = LiveEvent(time=time, kind=kind, figure=figure, duration_s=0, link=self._link, **seen)
        incident = _Incident(event, began_s, sighting, was_open=False)
        self._changes[event.id] = Change(event, True, began_s, sighting)
        if sighting.ending is None or subject in LASTING:
            track.incidents.append(incident)
        return incident

    def _revise(self, incident: _Incident, sighting: Sighting) -> None:
        event, still_open = incident.event, sighting.ending is None
        resumed = not incident.sighting.onset_seen
        if resumed and sighting.onset_seen and not still_open and sighting.ended_s < incident.ended_s:
            return  # it tells only of the part before an interruption
        whole = sighting.onset_seen and abs(sighting.began_s - incident.began_s) < SAME_ONSET_S
        duration_s = round(sighting.duration_s if whole else max(0.0, sighting.ended_s - incident.began_s), 3)
        message, referenced = event.message, event.referenced or sighting.referenced
        if event.kind in LASTING:
            words = (
                None if referenced else f"With no features to compare it with, {_UNREFERENCED[event.kind]} for {{}}."
            )
            message = lasting(EventKind(event.kind), 0, duration_s, words).message
        incident.sighting, incident.was_open = sighting, incident.was_open or still_open
        incident.well_since &= not still_open
        ending = None if still_open else event.ending or sighting.ending
        self._change(
            incident, duration_s=duration_s, message=message, open=still_open, ending=ending, referenced=referenced
        )

    def _end(self, incidents: Iterable[_Incident], ending: Ending) -> None:
        for incident in incidents:
            if incident.event.open:
                self._change(incident, open=False, ending=ending)

    def _change(self, incident: _Incident, **fields: object) -> None:
        event = incident.event = incident.event.model_copy(update=fields)
        earlier = self._changes.get(event.id) or Change(event, False, incident.began_s, incident.sighting)
        self._changes[event.id] = replace(earlier, event=event, sighting=incident.sighting)


def subject_of(event: LiveEvent) -> Subject:
    return Figure(event.figure) if event.figure else event.kind


def _same_incident(track: _Track, sighting: Sighting) -> _Incident | None:
    if sighting.onset_seen:
        return next((each for each in reversed(track.incidents) if _overlap(each, sighting)), None)
    last = track.incidents[-1] if track.incidents else None
    if last is None or last.well_since:
        return None
    within_s = RESUMES_IF_MENDED_S if last.event.ending is Ending.MENDED else RESUMES_S
    return last if last.event.open or 0 <= sighting.ended_s - last.began_s < last.event.duration_s + within_s else None


def _overlap(incident: _Incident, sighting: Sighting) -> bool:
    return sighting.began_s == incident.began_s or (
        sighting.began_s < incident.ended_s - 0.01 and sighting.ended_s > incident.began_s + 0.01
    )
