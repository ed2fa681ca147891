"""Puts each moment of a link's range in one class, from its incidents and its samples.

docs/reference/incidents.md#the-report has the rules.
"""

import heapq
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from core.results.result import BREAKS, EventKind
from dest_agent.incidents.log import STARTING_S
from dest_agent.models import GapKind, IncidentKind, LiveEvent, SourceKind, StateKind
from dest_agent.report.models import IncidentGroup, Outage, Percentiles, Period
from dest_agent.report.samples import OutputState, SampleScan
from dest_agent.report.spans import Spans
from dest_agent.retention import from_ms, to_ms

# Viewers did not get the programme's pictures, or its sound.
OUTAGES = {GapKind.NO_VIDEO, *BREAKS, EventKind.SOUND_LOSS, StateKind.NO_SOUND, StateKind.OTHER_SOUND, *SourceKind}
UNOBSERVED = set(GapKind) - OUTAGES
LISTED_OUTAGES = 10
# A status lags the incident that dates it, and is wrong for some seconds at a start or a jump in delay. One that lasts
# longer is an outage even with no incident: before version 4, the history had none for a fault that never ended.
UNEXPLAINED_MS = round(STARTING_S * 1000)


class _Key(NamedTuple):
    origin: str | None
    kind: IncidentKind
    figure: str | None
    planned: bool
    referenced: bool


@dataclass
class _Times:
    edges: "array[int]" = field(default_factory=lambda: array("q"))

    def add(self, start_ms: int, end_ms: int) -> None:
        self.edges.extend((start_ms, end_ms))

    def spans(self) -> Spans:
        return Spans.of(self.edges[::2], self.edges[1::2])


@dataclass
class _Group(_Times):
    following: int = 0


@dataclass(frozen=True)
class TimeClasses:
    """`own` is a part of `unavailable`, and `impaired` of `available`. What is in none of them was unobserved."""

    available: Spans
    unavailable: Spans
    own: Spans
    impaired: Spans
    planned: Spans

    def period(self, start_ms: int, end_ms: int, figures: dict[str, Percentiles | None]) -> Period:
        classes = self.available, self.unavailable, self.own, self.impaired, self.planned
        available, unavailable, own, impaired, planned = (each.length_within(start_ms, end_ms) for each in classes)
        observed, unplanned = available + unavailable, end_ms - start_ms - planned
        return Period(
            start=from_ms(start_ms),
            end=from_ms(end_ms),
            availability=available / observed if observed else None,
            own_availability=available / (available + own) if available + own else None,
            observed=observed / unplanned if unplanned else None,
            available_s=available / 1000,
            unavailable_s=unavailable / 1000,
            own_unavailable_s=own / 1000,
            impaired_s=impaired / 1000,
            unobserved_s=(unplanned - observed) / 1000,
            planned_s=planned / 1000,
            figures=figures,
        )


class IncidentTally:
    """Of one link, whose samples have been read. It keeps two times of each incident, and a few whole ones."""

    def __init__(self, samples: SampleScan, start_ms: int, end_ms: int, now_ms: int) -> None:
        self._samples, self._start_ms, self._end_ms, self._now_ms = samples, start_ms, end_ms, now_ms
        self._windows = samples.spans(OutputState.PLANNED)
        self._groups: defaultdict[_Key, _Group] = defaultdict(_Group)
        self._outages, self._own, self._planned, self._unexcused = _Times(), _Times(), _Times(), _Times()
        self._lesser, self._gaps, self._others_damage, self._planned_damage = _Times(), _Times(), _Times(), _Times()
        self._longest: list[tuple[int, int, str, LiveEvent]] = []

    def add(self, event: LiveEvent, *, own: bool) -> None:
        began_ms = to_ms(event.time)
        lasted_ms = 0 if event.kind is EventKind.SKIP else round(event.duration_s * 1000)  # a skip's is video lost
        ended_ms = max(began_ms, self._now_ms) if event.open else began_ms + lasted_ms
        if began_ms < self._start_ms and ended_ms <= self._start_ms:
            return
        span = max(began_ms, self._start_ms), min(ended_ms, self._end_ms)
        group = self._groups[_Key(event.origin, event.kind, event.figure, event.planned, event.referenced)]
        group.add(*span)
        group.following += event.cause is not None
        # With no reference, a freeze may be a slide and a silence a pause. No video at all needs none.
        if event.kind in UNOBSERVED or not (event.referenced or event.kind is GapKind.NO_VIDEO):
            self._gaps.add(*span)
        elif event.kind not in OUTAGES:
            if not event.planned:
                self._lesser.add(*span)
            if event.kind is EventKind.DEGRADED and (event.planned or not own):
                (self._planned_damage if event.planned else self._others_damage).add(*span)
        elif event.planned:
            self._planned.add(*span)
        else:
            self._add_outage(event, span, ended_ms - began_ms, own)

    def _add_outage(self, event: LiveEvent, span: tuple[int, int], whole_ms: int, own: bool) -> None:
        self._outages.add(*span)
        if own:
            self._own.add(*span)
        excused_ms = self._windows.length_within(*span)
        if excused_ms == whole_ms:  # it is not planned, so this was a signalled break, which does not excuse its kind
            self._unexcused.add(*span)
            excused_ms = 0
        if counted_ms := span[1] - span[0] - excused_ms:
            keep = heapq.heappush if len(self._longest) < LISTED_OUTAGES else heapq.heappushpop
            keep(self._longest, (counted_ms, -span[0], event.id, event))

    def classes(self) -> TimeClasses:
        windows, outages = self._windows - self._unexcused.spans(), self._outages.spans()
        explained, gaps = outages | self._planned.spans(), self._gaps.spans()
        unexplained = (self._samples.spans(OutputState.WRONG) - explained - gaps).at_least(UNEXPLAINED_MS)
        # Pictures may be too damaged to match. The incident of that damage says whose outage it is.
        planned_damage = unexplained & self._planned_damage.spans()
        unavailable = (outages - windows) | (unexplained - planned_damage)
        own = (self._own.spans() | (unexplained - self._others_damage.spans())) & unavailable
        available = self._samples.spans(OutputState.WELL) - explained - gaps
        planned = (windows | self._planned.spans() | planned_damage) - unavailable
        return TimeClasses(available, unavailable, own, available & self._lesser.spans(), planned)

    def groups(self) -> tuple[IncidentGroup, ...]:
        groups = (
            IncidentGroup(
                **key._asdict(),
                count=len(group.edges) // 2,
                following=group.following,
                duration_s=group.spans().length / 1000,
            )
            for key, group in self._groups.items()
        )
        return tuple(sorted(groups, key=lambda each: (each.planned, each.origin or "", -each.duration_s, each.kind)))

    def longest_outages(self) -> tuple[Outage, ...]:
        return tuple(
            Outage(id=id, time=event.time, kind=event.kind, origin=event.origin, duration_s=ms / 1000, open=event.open)
            for ms, _, id, event in sorted(self._longest, reverse=True)
        )
