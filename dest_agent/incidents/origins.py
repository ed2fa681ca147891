"""One link's place in its chain: what its hop adds, where each of its incidents began, and which are planned.

It is fed the incident log's news and has no clock of its own. Its users hold the chain's lock.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from core.results.hop import own_hop
from core.results.result import EventKind, Notice, Status
from dest_agent.incidents import causes
from dest_agent.incidents.causes import AT_ONE_LINK, EDGE_S, LOSSES, OF_THE_SOURCE
from dest_agent.incidents.log import Change, News, Observation, Sighting
from dest_agent.incidents.point import KEPT_S, Known, Point, Span, swing_s
from dest_agent.models import Backup, GapKind, LiveEvent, LiveResult, PointUpdate, SourceKind, StateKind

# How long an incident waits for its cause to show. Features reach all points at once, so it is seldom later.
WAIT_S = 1.1
EVENT_WAIT_S = 4.0  # a step shows only once arrival is steady again
SOURCE_WAIT_S = 2.5  # for the features to stop too
LONGEST_WAIT_S = 3.0  # beyond these, for an upstream that has gone quiet
REVISED_S = 30.0  # after its end, while its cause may still turn up
PLANNED_OVERRUN = timedelta(seconds=3)
_FOLLOWERS = (EventKind.SOUND_LOSS, EventKind.DELAY_STEP, EventKind.LIP_SYNC_STEP)
_OF_THIS_AGENT = (GapKind.OVERLOAD, GapKind.AGENT_DOWN)
_RANKS = {subject: rank for rank, subject in enumerate(AT_ONE_LINK)}

LOOP = Notice(code="upstream_lost", message="The links before this one lead back to it. Check `after` on each agent.")


@dataclass(frozen=True)
class Neighbours:
    source: str | None = None
    source_links: tuple[str, ...] = ()
    after: str | None = None
    after_agent: str | None = None
    upstream: Point | None = None
    same_source: tuple[Point, ...] = ()
    renditions: tuple[Point, ...] = ()
    partner: Point | None = None  # its backup, or the link whose backup it is
    backup_of: str | None = None
    in_maintenance: Callable[[datetime, datetime], bool] = lambda start, end: False


@dataclass
class _Traced:
    change: Change  # the log's newest
    known: Known
    since_s: float  # when it was first seen, or resumed
    stored: LiveEvent | None = None
    own_plan: bool = False


class Origins:
    def __init__(self, link: str, point: Point) -> None:
        self.neighbours = Neighbours()
        self._link, self._point = link, point
        self._recent: dict[str, _Traced] = {}
        self._breaks: list[Span] = []
        self._swing_s = 0.0

    def placed(self, seen: Observation) -> Observation:
        """With what only the link's neighbours can add, before the log sees it."""
        near, result, now_s = self.neighbours, seen.result, seen.now_s
        self._swing_s = swing_s(result) or self._swing_s
        delay_s = self._point.delay_s or 0.0
        inherited = self._upstream.breaks if self._upstream else []
        self._breaks = [*inherited, *((start_s - delay_s, end_s - delay_s) for start_s, end_s in seen.breaks)]
        in_break = any(start_s <= now_s - delay_s < end_s for start_s, end_s in self._breaks)
        planned = in_break or near.in_maintenance(result.time, result.time)
        place = {"source_name": near.source, "after_agent": near.after_agent, "planned": planned}
        result = self._with_hop(result, now_s).model_copy(update=place)
        return (
            self._with_partner(replace(seen, result=result), near.partner)
            if near.partner
            else replace(seen, result=result)
        )

    def absorb(self, changes: Iterable[Change], now_s: float) -> list[Change]:
        """Gives them with their origins as last known."""
        absorbed = []
        for change in changes:
            event, traced = change.event, self._recent.get(change.event.id)
            if traced:
                kept = traced.known.event.model_dump(include={"origin", "cause", "planned", "source_time"})
                event = event.model_copy(update=kept)
            if traced is None or (event.open and not traced.known.event.open):
                traced = self._recent[event.id] = _Traced(change, Known(event, change.began_s, traced=False), now_s)
            traced.change, traced.known, traced.stored = change, replace(traced.known, event=event), event
            absorbed.append(replace(change, event=event))
        return absorbed

    def traced(self, news: News, seen: Observation) -> News:
        """With every incident's origin, and which of them are this link's to tell."""
        now_s, changes = news.now_s, {change.event.id: change for change in self.absorb(news.changes, news.now_s)}
        revisable = [
            each for each in self._recent.values() if _age_s(each.known, now_s) < REVISED_S or not each.known.traced
        ]
        for each in sorted(revisable, key=lambda each: _RANKS.get(each.known.subject, len(_RANKS))):
            self._trace(each, seen)
            if (event := each.known.event) != each.stored:
                changes[event.id] = replace(changes.get(event.id) or replace(each.change, new=False), event=event)
                each.stored = event
        self._recent = {key: each for key, each in self._recent.items() if _age_s(each.known, now_s) < KEPT_S}
        events = {each.known.event.id: each.known.event for each in revisable}
        untraced = frozenset(each.known.event.id for each in revisable if not each.known.traced)
        result = news.result.model_copy(update={"incidents": tuple(each for each in events.values() if each.open)})
        self._point.add(self._update(result, tuple(events.values()), now_s), now_s, untraced)
        return replace(
            news,
            result=result,
            changes=tuple(changes.values()),
            recent=tuple(events.values()),
            alarming=frozenset(key for key, event in events.items() if event.alarming) - untraced,
            source_links=self.neighbours.source_links,
        )

    @property
    def _upstream(self) -> Point | None:
        """None in a loop across agents, whose links would each leave a fault for the next to tell."""
        point = self.neighbours.upstream
        return None if point and point.last and self._point.id in point.last.path else point

    def _update(self, result: LiveResult, events: tuple[LiveEvent, ...], now_s: float) -> PointUpdate:
        def wall(at_s: float) -> datetime:
            return result.time + timedelta(seconds=at_s - now_s)

        before = self.neighbours.upstream
        path = tuple(dict.fromkeys((self._point.id, *(before.last.path if before and before.last else ()))))
        breaks = tuple((wall(start_s), wall(end_s)) for start_s, end_s in self._breaks if end_s > now_s - KEPT_S)
        return PointUpdate(result=result, events=events, breaks=breaks, path=path)

    def _with_hop(self, result: LiveResult, now_s: float) -> LiveResult:
        near, own = self.neighbours, own_hop(result)
        if near.upstream is None or near.after is None:
            return result.model_copy(update={"hop": own})
        hop = self._point.hop_from(self._upstream or Point(), near.after, result, now_s)
        if self._upstream is None:
            result = result.warned(LOOP)
        elif near.upstream.problem and not near.upstream.heard(now_s):
            result = result.warned(Notice(code=LOOP.code, message=near.upstream.problem))
        missing = [name for name, value in own if value is not None and getattr(hop, name) is None]
        reason = "upstream_unsettled" if self._upstream and near.upstream.heard(now_s) else LOOP.code
        withheld = result.withheld | {f"hop.{name}": reason for name in missing}
        return result.model_copy(update={"hop": hop, "withheld": withheld})

    def _with_partner(self, seen: Observation, partner: Point) -> Observation:
        """The loss of both is an incident of the link that was lost second."""
        result, other = seen.result, partner.last.result if partner.last and partner.heard(seen.now_s) else None
        if main := self.neighbours.backup_of:
            skew_ms = round(result.delay.ms - other.delay.ms, 1) if result.delay and other and other.delay else None
            seen = replace(seen, result=result.model_copy(update={"backup": Backup(of=main, skew_ms=skew_ms)}))
        if {result.status, other and other.status} & {Status.LOCKED, Status.STILL}:
            return replace(seen, well=seen.well | {StateKind.BOTH_LOST})
        ours, theirs = (_lost_since_s(point) for point in (self._point, partner))
        if ours is None or theirs is None or other is None or StateKind.BOTH_LOST in other.faults:
            return seen
        if ours < theirs and not (self._point.last and StateKind.BOTH_LOST in self._point.last.result.faults):
            return seen
        began_s, words = max(ours, theirs), f"Both this link and {other.link} are lost."
        both = Sighting(StateKind.BOTH_LOST, began_s, seen.now_s - began_s, words, onset_seen=False)
        return replace(seen, sightings=(*seen.sightings, both))

    def _trace(self, traced: _Traced, seen: Observation) -> None:
        known = traced.known
        event, subject = known.event, known.subject
        if event.source_time is None:
            delay_s = 0.0 if subject in OF_THE_SOURCE else self._point.delay_at_s(known.began_s)
            if delay_s is not None:
                event = event.model_copy(update={"source_time": event.time - timedelta(seconds=round(delay_s, 3))})
                known = replace(known, event=event)
        if event.open or not known.traced:
            traced.own_plan = self._planned(known)
        cause = None if subject in _OF_THIS_AGENT else self._cause(known, seen.now_s)
        origin = None if isinstance(subject, SourceKind) else self._link
        fields = {"origin": origin, "cause": None, "planned": traced.own_plan}
        if cause:
            root = cause.event
            fields = {"origin": root.origin, "cause": root.cause or root.id, "planned": traced.own_plan or root.planned}
        settled = known.traced or self._has_waited(known, traced.since_s, seen)
        traced.known = Known(event.model_copy(update=fields), known.began_s, settled)

    def _cause(self, known: Known, now_s: float) -> Known | None:
        near, subject = self.neighbours, known.subject
        before = causes.elsewhere(known, _as_last_heard(self._upstream, now_s), self._swing_s)
        # Maintenance of another link excuses no fault of the source.
        before = [each for each in before if not (subject in OF_THE_SOURCE and each.event.planned)]
        if before:
            return next((each for each in before if causes.same_step(each, known, self._swing_s)), None)
        own = (each.known for each in self._recent.values() if each.known.event.cause != known.event.id)
        if cause := causes.at_its_link(known, own, self._swing_s):
            return cause
        # Among equals, the first whose origin is settled tells it.
        peers = near.same_source if subject in OF_THE_SOURCE else near.renditions
        first = (
            each
            for point in peers
            for each in _as_last_heard(point, now_s)
            if each.traced and each.event.alarming and each.subject == subject
            if not known.traced or known.event.cause is not None
        )
        return next(iter(causes.elsewhere(known, first, self._swing_s)), None)

    def _planned(self, known: Known) -> bool:
        event = known.event
        end = event.time + timedelta(seconds=known.lasted_s)
        if self.neighbours.in_maintenance(event.time, max(event.time, end - PLANNED_OVERRUN)):
            return True
        start_s = known.began_s - (known.delay_s or 0.0)
        return event.kind is EventKind.OTHER_CONTENT and any(
            first_s - EDGE_S <= start_s and start_s + known.lasted_s <= last_s + EDGE_S
            for first_s, last_s in self._breaks
        )

    def _has_waited(self, known: Known, since_s: float, seen: Observation) -> bool:
        waited_s, subject, upstream = seen.now_s - since_s, known.subject, self._upstream
        if subject is GapKind.NO_VIDEO and seen.features_s < known.began_s + EDGE_S and waited_s < SOURCE_WAIT_S:
            return False
        if (subject in _FOLLOWERS or (subject in LOSSES and self.neighbours.partner)) and waited_s < WAIT_S:
            return False
        if upstream is None or not upstream.heard(seen.now_s):  # silence is the worse error
            return True
        ahead_s = max(0.0, (self._point.delay_s or 0.0) - (upstream.delay_s or 0.0))
        wait_s = (WAIT_S if known.event.open or known.lasted_s > 2 * WAIT_S else EVENT_WAIT_S) - ahead_s
        return upstream.heard_s >= since_s + wait_s or waited_s > wait_s + LONGEST_WAIT_S


def _age_s(known: Known, now_s: float) -> float:
    return 0.0 if known.event.open else now_s - known.began_s - known.lasted_s


def _lost_since_s(point: Point) -> float | None:
    losses = (each for each in point.incidents() if each.subject in LOSSES)
    return min((each.began_s for each in losses if each.event.open and each.event.referenced), default=None)


def _as_last_heard(point: Point | None, now_s: float) -> list[Known]:
    """What was open at a point that has gone quiet covers only what it saw, once it has had time to restart."""
    if point is None:
        return []
    gone = now_s - point.heard_s > causes.RECOVERY_S
    return [replace(each, event=each.event.stopped()) if gone else each for each in point.incidents()]
