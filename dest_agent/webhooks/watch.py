"""Decides what is worth telling of one link. It is fed results, events and the time, and has no clock of its own."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from core.results.result import EventKind, Status
from dest_agent.models import LiveEvent, LiveResult
from dest_agent.webhooks import wording
from dest_agent.webhooks.digest import Digest
from dest_agent.webhooks.latch import Latch
from dest_agent.webhooks.limits import LIP_SYNC, Figure, Limit, Limits
from dest_agent.webhooks.messages import Condition, Details, Fault, Incident, Message, MessageType, new_id
from dest_agent.webhooks.signs import faults_in, figures_in, limits_for

HOLD_S = 3.0
# A status already rests on a second or two of video. A jump in delay passes for a mismatch until it is found, and a
# source agent that restarts is away for a few seconds.
HOLDS_S: dict[Condition, float] = {
    Fault.FROZEN: 0.0,
    Fault.BLACK: 0.0,
    Fault.NO_VIDEO: 0.3,  # a second look, since a machine that has just stood still has heard nothing either
    Fault.DEGRADED: 0.0,
    Fault.SILENT_OUTPUT: 0.0,
    Fault.NO_FEATURES: 5.0,
}
STARTING_S = 15.0  # every link begins with no video, no features and no match
STATUS_LAG = timedelta(seconds=3)  # from a fault's first picture to its status

_OF_PICTURE = (Fault.FROZEN, Fault.BLACK, Fault.MISMATCH, Fault.NO_VIDEO)
_WHILE_STARTING = (*_OF_PICTURE, Fault.NO_FEATURES, Fault.NO_SOUND, Fault.SILENT_OUTPUT, Fault.OTHER_SOUND)
_BREAKS = (EventKind.FREEZE, EventKind.BLACK, EventKind.OTHER_CONTENT)
# An event adds nothing to a fault that was told while it lasted.
_TOLD_AS: dict[EventKind, tuple[Fault, ...]] = {
    **dict.fromkeys((*_BREAKS, EventKind.SKIP, EventKind.RATE_DROP), _OF_PICTURE),
    EventKind.DEGRADED: (Fault.DEGRADED,),
    EventKind.SOUND_LOSS: (Fault.SILENT_OUTPUT, Fault.NO_SOUND, Fault.NO_VIDEO),
}
_SAME_MOMENT_S = 0.1


class LinkWatch:
    """`incidents` are those that were open when this link was last watched."""

    def __init__(self, link: str, limits: Limits, incidents: Iterable[Incident] = ()) -> None:
        self.link, self._limits = link, limits
        self.incidents = {incident.kind: incident for incident in incidents}
        self._latches: dict[Condition, Latch] = {}
        self._ended: dict[Condition, tuple[datetime, datetime]] = {}  # the last incident of each kind
        self._digests = {kind: Digest() for kind in EventKind}
        self._break_ended: datetime | None = None

    def add_result(self, result: LiveResult, now_s: float) -> list[Message]:
        if result.status is Status.ACQUIRING and any(warning.code == "internal_error" for warning in result.warnings):
            self.restart()
        messages = [self._judge_fault(fault, wrong, result, now_s) for fault, wrong in faults_in(result).items()]
        figures = figures_in(result)
        for figure, limit in limits_for(result, self._limits).items():
            messages.append(self._judge_figure(figure, figures[figure], limit, result, now_s))
        messages += [self._due_event(kind, now_s) for kind in EventKind]
        return [message for message in messages if message]

    def add_event(self, event: LiveEvent, now_s: float) -> list[Message]:
        # A gap in measuring has either been told as a fault, or is none of the link's.
        if not isinstance(event.kind, EventKind):
            return []
        end = event.time + timedelta(seconds=event.duration_s)
        if event.kind in _BREAKS:
            self._break_ended = end
        if self._ends_a_break(event) or any(self._told(kind, event.time, end) for kind in _TOLD_AS.get(event.kind, ())):
            return []
        self._digests[event.kind].add(event)
        return [message] if (message := self._due_event(event.kind, now_s)) else []

    def set_limits(self, limits: Limits, time: datetime) -> list[Message]:
        self._limits = limits
        gone = [figure for figure in Figure if figure not in limits and figure is not LIP_SYNC]
        return [self._withdraw(figure, time) for figure in gone if figure in self.incidents]

    def close_unmeasured(self, kinds: Iterable[Condition], time: datetime) -> list[Message]:
        """No result could end what is open of these."""
        return [self._withdraw(kind, time) for kind in kinds if kind in self.incidents]

    def restart(self) -> None:
        """The link's measuring starts again, so it will have no video for a moment."""
        for latch in self._latches.values():
            latch.restart()

    def close(self, time: datetime) -> list[Message]:
        """The link is gone, so that nothing else would end what a receiver holds open."""
        return [self._withdraw(kind, time) for kind in list(self.incidents)]

    def _judge_fault(self, fault: Fault, wrong: bool | None, result: LiveResult, now_s: float) -> Message | None:
        at = self._latch(fault).add(wrong, now_s, result.time)
        if at is None:
            return None
        if wrong:
            text = wording.fault_began(self.link, fault, at, result)
            return _message(MessageType.FAULT_BEGAN, at, text, self._begin(fault, at), result=result)
        incident, lasted_s = self._end(fault, at)
        text = wording.fault_ended(self.link, fault, at, lasted_s)
        return _message(MessageType.FAULT_ENDED, at, text, incident, duration_s=lasted_s, result=result)

    def _judge_figure(
        self, figure: Figure, value: float | None, limit: Limit, result: LiveResult, now_s: float
    ) -> Message | None:
        at = self._latch(figure).add(None if value is None else not limit.holds(value), now_s, result.time)
        if at is None or value is None:
            return None
        facts = {"value": value, "limit": limit, "result": result}
        if not limit.holds(value):
            text = wording.limit_left(self.link, figure, at, value, limit)
            return _message(MessageType.LIMIT_LEFT, at, text, self._begin(figure, at), **facts)
        incident, lasted_s = self._end(figure, at)
        text = wording.limit_returned(self.link, figure, at, value, lasted_s)
        return _message(MessageType.LIMIT_RETURNED, at, text, incident, duration_s=lasted_s, **facts)

    def _withdraw(self, kind: Condition, time: datetime) -> Message:
        incident, lasted_s = self._end(kind, time)
        self._latches.pop(kind, None)
        ending = MessageType.FAULT_ENDED if isinstance(kind, Fault) else MessageType.LIMIT_RETURNED
        return _message(ending, time, wording.withdrawn(incident, time), incident, duration_s=lasted_s, withdrawn=True)

    def _due_event(self, kind: EventKind, now_s: float) -> Message | None:
        if (bundle := self._digests[kind].take(now_s)) is None:
            return None
        event = bundle.last
        details = Details(link=self.link, kind=kind, since=event.time, duration_s=event.duration_s, count=bundle.count)
        text = wording.event_recorded(self.link, event, bundle.count)
        return Message(type=MessageType.EVENT_RECORDED, timestamp=event.time, text=text, data=details)

    def _latch(self, kind: Condition) -> Latch:
        if kind not in self._latches:
            hold_s = HOLDS_S.get(kind, HOLD_S)
            first_hold_s = STARTING_S if kind in _WHILE_STARTING else hold_s
            self._latches[kind] = Latch(hold_s, first_hold_s, raised=kind in self.incidents)
        return self._latches[kind]

    def _begin(self, kind: Condition, since: datetime) -> Incident:
        self.incidents[kind] = Incident(id=new_id("inc"), link=self.link, kind=kind, since=since)
        return self.incidents[kind]

    def _end(self, kind: Condition, at: datetime) -> tuple[Incident, float]:
        incident = self.incidents.pop(kind)
        self._ended[kind] = incident.since, at
        return incident, max(0.0, round((at - incident.since).total_seconds(), 3))

    def _told(self, fault: Fault, start: datetime, end: datetime) -> bool:
        if incident := self.incidents.get(fault):
            return end >= incident.since - STATUS_LAG
        span = self._ended.get(fault)
        return span is not None and end >= span[0] - STATUS_LAG and start <= span[1]

    def _ends_a_break(self, event: LiveEvent) -> bool:
        """A link that keeps its delay skips what it missed. That is the same fault, and needs no second message."""
        if event.kind is not EventKind.SKIP or self._break_ended is None:
            return False
        return abs((event.time - self._break_ended).total_seconds()) < _SAME_MOMENT_S


def _message(of_type: MessageType, at: datetime, text: str, incident: Incident, **facts: object) -> Message:
    about = {"link": incident.link, "kind": incident.kind, "incident": incident.id, "since": incident.since}
    return Message(type=of_type, timestamp=at, text=text, data=Details.model_validate(about | facts))
