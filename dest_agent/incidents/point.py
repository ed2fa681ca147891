"""One point of a chain as its neighbours know it, whether it is a link of this agent or of another."""

import math
import uuid
from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime

from core.results.hop import Figures, figures_of, hop_between
from core.results.metrics import METRICS
from core.results.result import EventKind, Hop
from dest_agent.incidents.log import Subject, subject_of
from dest_agent.models import LiveEvent, LiveResult, PointUpdate

KEPT_S = 600.0  # and so the furthest that a later point may be behind
SILENT_S = 3.0
# The two points see a change at different moments, so a hop has a figure only once both have been steady this long.
STEADY_S = 4.0
NEAR_S = 1.5

Span = tuple[float, float]


@dataclass(frozen=True)
class Known:
    """An incident on this agent's monotonic clock. The wall clocks of two agents need not agree."""

    event: LiveEvent
    began_s: float
    traced: bool = True  # its origin has been settled

    @property
    def subject(self) -> Subject:
        return subject_of(self.event)

    @property
    def delay_s(self) -> float | None:
        return (self.event.time - self.event.source_time).total_seconds() if self.event.source_time else None

    @property
    def lasted_s(self) -> float:
        """At the output, where a skip takes no time."""
        return 0.0 if self.event.kind is EventKind.SKIP else self.event.duration_s


@dataclass(frozen=True, slots=True)
class _Look:
    at_s: float
    entered_s: float  # when its pictures entered the chain
    figures: Figures


class Point:
    """Its users hold the chain's lock."""

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        self.problem: str | None = None  # why another agent's link is not heard
        self.last: PointUpdate | None = None
        self.heard_s = -math.inf
        self.delay_s: float | None = None  # the last that was known
        self.breaks: list[Span] = []  # signalled ones, by when their pictures entered the chain
        self._incidents: dict[str, Known] = {}
        self._looks: deque[_Look] = deque()

    def add(self, update: PointUpdate, now_s: float, untraced: frozenset[str] = frozenset()) -> None:
        """`now_s` is the time of its result."""

        def monotonic_s(time: datetime) -> float:
            return now_s - (update.result.time - time).total_seconds()

        self.last, self.heard_s, self.problem = update, now_s, None
        self.breaks = [(monotonic_s(start), monotonic_s(end)) for start, end in update.breaks]
        for event in update.events:
            earlier = self._incidents.get(event.id)
            began_s = earlier.began_s if earlier else monotonic_s(event.time)
            self._incidents[event.id] = Known(event, began_s, event.id not in untraced)
        still_open = {event.id for event in update.result.incidents}
        for key, known in list(self._incidents.items()):
            if known.event.open and key not in still_open:  # its agent was killed
                self._incidents[key] = replace(known, event=known.event.stopped())
            elif known.began_s + known.lasted_s < now_s - KEPT_S and not known.event.open:
                del self._incidents[key]
        if update.result.delay:
            self.delay_s = update.result.delay.ms / 1000
        self._looks.append(_Look(now_s, now_s - (self.delay_s or 0.0), figures_of(update.result)))
        while self._looks[0].at_s < now_s - KEPT_S:
            self._looks.popleft()

    def heard(self, now_s: float) -> bool:
        return now_s - self.heard_s < SILENT_S

    def incidents(self) -> list[Known]:
        return list(self._incidents.values())

    def delay_at_s(self, at_s: float) -> float | None:
        """The last that was known by then, or else the first since."""
        delay_s = self.delay_s
        for look in reversed(self._looks):
            if (delay_ms := look.figures["delay_ms"]) is not None:
                delay_s = delay_ms / 1000
                if look.at_s <= at_s:
                    break
        return delay_s

    def hop_from(self, before: "Point", after: str, result: LiveResult, now_s: float) -> Hop:
        """For this point's next result, against what the point before measured of the same pictures."""
        here, delay_s = figures_of(result), result.delay.ms / 1000 if result.delay else self.delay_s
        entered_s = now_s - (delay_s or 0.0)
        around = [look for look in before._looks if abs(look.entered_s - entered_s) <= STEADY_S]
        nearest = min(around, key=lambda look: abs(look.entered_s - entered_s), default=None)
        if delay_s is None or nearest is None or abs(nearest.entered_s - entered_s) > NEAR_S + swing_s(result):
            return hop_between({}, here, after)
        lately = [look for look in self._looks if look.at_s >= now_s - STEADY_S]
        swing_ms = 1000 * (swing_s(result) + (swing_s(before.last.result) if before.last else 0.0))
        moved = _moved(here, lately, swing_ms) | _moved(nearest.figures, around, swing_ms)
        return hop_between({name: value for name, value in nearest.figures.items() if name not in moved}, here, after)


def swing_s(result: LiveResult) -> float:
    """How unevenly a point's video arrives: a segment's length, where it comes in segments."""
    return 2 * (result.dest.jitter_ms or 0.0) / 1000


def _moved(figures: Figures, looks: list[_Look], swing_ms: float) -> set[str]:
    """The figures of each group, such as the geometry, in which one has stepped."""
    groups = set()
    for metric in METRICS:
        if metric.step is not None and (value := figures.get(metric.name)) is not None:
            step = metric.step + swing_ms * metric.name.endswith("delay_ms")
            if any(abs(other - value) > step for look in looks if (other := look.figures[metric.name]) is not None):
                groups.add(metric.withheld)
    return {metric.name for metric in METRICS if metric.withheld in groups}
