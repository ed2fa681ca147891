"""When to tell of one link's incidents. It is fed the incident log's news, and has no clock of its own."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from core.results.result import BREAKS, EventKind
from dest_agent.alerts import wording
from dest_agent.alerts.messages import Alert, Condition, Details, Fault, Message, MessageType
from dest_agent.incidents.causes import OF_THE_SOURCE
from dest_agent.incidents.limits import Figure
from dest_agent.incidents.log import STARTING_S, News, Streak, Subject
from dest_agent.models import Ending, GapKind, LiveEvent, SourceKind, StateKind

SETTLE_S = 5.0  # how long all must be well before an end is told
LONGEST_SETTLE_S = 300.0
RELAPSE_S = 600.0  # a beginning this soon after an end doubles that wait
QUIET_S, LONGEST_QUIET_S = 60.0, 900.0  # after an event, while more of its kind are only counted
# A machine that has just stood still has heard nothing either, and a source agent that restarts is away for seconds.
_HOLDS_S: dict[Subject, float] = {GapKind.NO_VIDEO: 0.3, GapKind.NO_FEATURES: 5.0}
_HOLDS_S |= {SourceKind.NO_SOURCE_VIDEO: 0.3, StateKind.BOTH_LOST: 0.0}
OUTAGE_S = 3.0
_NEAR = timedelta(seconds=1)

CONDITIONS: dict[Subject, Condition] = {
    EventKind.FREEZE: Fault.FROZEN,
    EventKind.OTHER_CONTENT: Fault.MISMATCH,
    EventKind.SOUND_LOSS: Fault.SILENT_OUTPUT,
    **{kind: Fault(kind) for kind in (*EventKind, *GapKind, *StateKind, *SourceKind) if kind in set(Fault)},
    **{figure: figure for figure in Figure},
}
# An event adds nothing to a fault whose end has yet to be told.
_PART_OF: dict[Subject, tuple[Subject, ...]] = {
    **dict.fromkeys((*BREAKS, EventKind.SKIP, EventKind.RATE_DROP), (*BREAKS, GapKind.NO_VIDEO)),
    EventKind.DEGRADED: (EventKind.DEGRADED,),
    EventKind.SOUND_LOSS: (EventKind.SOUND_LOSS, StateKind.NO_SOUND, GapKind.NO_VIDEO),
}


@dataclass
class _Hysteresis:
    """Of one subject: it turns incidents that come and go into one beginning and one end."""

    been_well: bool = False
    wrong: Streak | None = None
    well: Streak | None = None
    settle_s: float = SETTLE_S
    ended_s: float | None = None
    incidents: set[str] = field(default_factory=set)  # that the alert stands for
    span: tuple[datetime, datetime] | None = None  # of the last alert


@dataclass
class _Digest:
    """Of one kind of event. The first is due at once, and the quiet after a message doubles while more come in it."""

    last: LiveEvent | None = None
    count: int = 0
    quiet_s: float = QUIET_S
    quiet_until_s: float | None = None

    def take(self, now_s: float) -> tuple[LiveEvent, int] | None:
        if self.quiet_until_s is not None and now_s < self.quiet_until_s:
            return None
        due = (self.last, self.count) if self.last else None
        self.quiet_s = QUIET_S if self.quiet_until_s is None else min(2 * self.quiet_s, LONGEST_QUIET_S)
        self.last, self.count, self.quiet_until_s = None, 0, now_s + self.quiet_s if due else None
        return due


class LinkAlerts:
    """`raised` are those whose beginning had been told when this link was last watched, and not their end."""

    def __init__(self, link: str, raised: Iterable[Alert] = ()) -> None:
        self.link = link
        self.raised = {alert.kind: alert for alert in raised}
        self._states = {subject: _Hysteresis() for subject in CONDITIONS}
        self._digests: dict[Subject, _Digest] = {kind: _Digest() for kind in (*EventKind, GapKind.NO_VIDEO)}
        self._told: set[str] = set()  # of the recent incidents

    def add(self, news: News) -> list[Message]:
        if GapKind.AGENT_DOWN in news.result.faults:
            self.restart()
        messages = [self._judge(subject, news) for subject in CONDITIONS]
        self._told &= {event.id for event in news.recent}
        for event in news.recent:
            if event.id in news.alarming and event.id not in self._told and _is_brief_fault(event):
                self._told.add(event.id)
                if not self._follows(event):
                    digest = self._digests[event.kind]
                    digest.last, digest.count = event, digest.count + 1
        due = (digest.take(news.now_s) for digest in self._digests.values())
        return [*filter(None, messages), *(_recorded(*each, news) for each in due if each)]

    def restart(self) -> None:
        """The link's measuring starts again, so it will have no video for a moment."""
        for state in self._states.values():
            state.been_well = False

    def keep_only(self, watched: Collection[Subject], time: datetime) -> list[Message]:
        """Nothing else would end what a receiver holds open of the rest."""
        messages = []
        for subject, kind in CONDITIONS.items():
            if subject not in watched and (alert := self.raised.pop(kind, None)):
                self._states[subject] = _Hysteresis()
                facts = {"duration_s": _lasted_s(alert, time), "withdrawn": True, "ending": Ending.WITHDRAWN}
                messages.append(_message(alert, time, wording.withdrawn(alert, time), began=False, **facts))
        return messages

    def _judge(self, subject: Subject, news: News) -> Message | None:
        state, event, alert = self._states[subject], news.latest.get(subject), self.raised.get(CONDITIONS[subject])
        if event and event.open and subject in _HOLDS_S and not state.been_well:
            self._told.add(event.id)  # every link begins so
        # With no video, a link would go unmeasured even if its features came.
        excused = subject is GapKind.NO_FEATURES and GapKind.NO_VIDEO in news.result.faults
        if event and event.open and event.id in news.alarming and not excused:
            state.wrong, state.well = Streak.extended(state.wrong, news.now_s, news.now_s), None
            hold_s = _HOLDS_S.get(subject, 0.0) if state.been_well or subject not in _HOLDS_S else STARTING_S
            if alert:
                state.incidents.add(event.id)
                self._told.add(event.id)
            elif state.wrong.seen_s >= hold_s:
                return self._begin(subject, event, news)
        elif subject in news.well:
            state.been_well, state.wrong = True, None
            state.well = Streak.extended(state.well, news.now_s, news.now_s)
            if alert and state.well.seen_s >= state.settle_s:
                well_since = news.result.time - timedelta(seconds=news.now_s - state.well.since_s)
                return self._end(subject, event if event and event.end >= alert.since else None, well_since, news)
        else:
            state.well = None if event and event.open else state.well
            for streak in filter(None, (state.wrong, state.well)):
                streak.unbroken = False
        return None

    def _begin(self, subject: Subject, event: LiveEvent, news: News) -> Message:
        state, kind = self._states[subject], CONDITIONS[subject]
        relapse = state.ended_s is not None and news.now_s - state.ended_s < RELAPSE_S
        state.settle_s = min(2 * state.settle_s, LONGEST_SETTLE_S) if relapse else SETTLE_S
        state.incidents = {event.id}
        self._told.add(event.id)
        alert = self.raised[kind] = Alert(id=event.id, link=self.link, kind=kind, since=event.time)
        return _message(
            alert, event.time, wording.began(_name(subject, news), alert, event), began=True, **_facts(subject, news)
        )

    def _end(self, subject: Subject, last: LiveEvent | None, well_since: datetime, news: News) -> Message:
        """Its length is the incident's, or from the first to the last of those that it stands for."""
        state, alert = self._states[subject], self.raised.pop(CONDITIONS[subject])
        seen_until, ending = (last.end, last.ending) if last else (well_since, None)
        at, lasted_s = seen_until if ending is Ending.MENDED else well_since, _lasted_s(alert, seen_until)
        state.ended_s, state.span = news.now_s, (alert.since, well_since)
        facts = _facts(subject, news) | {"duration_s": lasted_s, "ending": ending}
        facts["count"] = len(state.incidents | {alert.id})
        text = wording.ended(_name(subject, news), alert, at, lasted_s, news.result) + _steps(state.incidents, news)
        return _message(alert, at, text, began=False, **facts)

    def _follows(self, event: LiveEvent) -> bool:
        """Whether it is part of a fault that has a message of its own."""
        for subject in _PART_OF.get(event.kind, ()):
            alert = self.raised.get(CONDITIONS[subject])
            span = (alert.since, event.time) if alert else self._states[subject].span
            if span and event.end >= span[0] - _NEAR and event.time <= span[1] + _NEAR:
                return True
        return False


def _is_brief_fault(event: LiveEvent) -> bool:
    """One that is over, and is worth a word if it had none while it lasted."""
    outage = event.kind is GapKind.NO_VIDEO and event.duration_s >= OUTAGE_S
    return not event.open and (outage or isinstance(event.kind, EventKind))


def _lasted_s(alert: Alert, until: datetime) -> float:
    return max(0.0, round((until - alert.since).total_seconds(), 3))


def _name(subject: Subject, news: News) -> str:
    return (isinstance(subject, SourceKind) and news.result.source_name) or news.result.link


def _steps(causes: set[str], news: News) -> str:
    lasting = (EventKind.DELAY_STEP, EventKind.LIP_SYNC_STEP)
    return wording.aftermath([event for event in news.recent if event.cause in causes and event.kind in lasting][-2:])


def _facts(subject: Subject, news: News) -> dict[str, object]:
    facts: dict[str, object] = {"result": news.result, "source": news.result.source_name}
    if isinstance(subject, Figure):
        limit = news.limits.get(subject)
        value = limit.judged(subject, news.result)[0] if limit else subject.metric.value(news.result)
        facts |= {"value": value, "limit": limit}
    return facts | ({"links": news.source_links} if subject in OF_THE_SOURCE else {})


def _message(alert: Alert, at: datetime, text: str, *, began: bool, **facts: object) -> Message:
    of_fault = MessageType.FAULT_BEGAN if began else MessageType.FAULT_ENDED
    of_limit = MessageType.LIMIT_LEFT if began else MessageType.LIMIT_RETURNED
    about: dict[str, object] = {"link": alert.link, "kind": alert.kind, "incident": alert.id, "since": alert.since}
    if alert.kind in (CONDITIONS[kind] for kind in SourceKind):
        about |= {"link": None, "links": (alert.link,)}
    of_type = of_limit if isinstance(alert.kind, Figure) else of_fault
    return Message(type=of_type, timestamp=at, text=text, data=Details.model_validate(about | facts))


def _recorded(event: LiveEvent, count: int, news: News) -> Message:
    about: dict[str, object] = {
        "link": event.link,
        "kind": event.kind.value,
        "incident": event.id,
        "since": event.time,
    }
    about["source"] = news.result.source_name
    details = Details.model_validate(about | {"duration_s": event.duration_s, "ending": event.ending, "count": count})
    text = wording.event_recorded(event, count, _steps({event.id}, news))
    return Message(type=MessageType.EVENT_RECORDED, timestamp=event.time, text=text, data=details)
