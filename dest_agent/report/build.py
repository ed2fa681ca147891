"""Makes a report from the history, a few hours at a time."""

import sqlite3
from collections.abc import Callable, Collection, Iterator
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from core.results.metrics import METRICS, Metric
from dest_agent.history.reader import HistoryReader, PageQuery
from dest_agent.models import LiveEvent, Refusal
from dest_agent.report.availability import IncidentTally
from dest_agent.report.models import HOUR_MS, LinkReport, ReportedFigure, ReportQuery, ServiceReport, period_edges
from dest_agent.report.samples import FRESH_MS, SampleScan
from dest_agent.retention import from_ms, to_ms

READ_AT_ONCE_MS = 3 * HOUR_MS  # each is a transaction of its own, so that the writer's log does not grow meanwhile
EVENTS_AT_ONCE = 200

Checkpoint = Callable[[], None]  # called often; it may raise to give the report up


def build_report(
    reader: HistoryReader,
    query: ReportQuery,
    configured: Collection[str],
    now: datetime,
    checkpoint: Checkpoint = lambda: None,
) -> ServiceReport:
    """Raises Refusal and sqlite3.Error."""
    start_ms, asked_end_ms = query.range_ms(now)
    edges = period_edges(start_ms, min(asked_end_ms, to_ms(now)), ZoneInfo(query.time_zone))
    metrics = [metric for metric in METRICS if metric.reported]
    with reader.connection() as database:
        oldest_ms = _oldest_samples(database)
        known = list(dict.fromkeys([*configured, *oldest_ms]))
        if unknown := [name for name in query.link if name not in known]:
            words = f"This agent has no link named {unknown[0][:100]!r}, and no history of one."
            raise Refusal(404, "unknown_link", words)
        scans = [SampleScan(name, metrics) for name in dict.fromkeys(query.link or known)]
        for start, end in pairwise(edges):
            for piece in pairwise([*range(start, end, READ_AT_ONCE_MS), end]):
                for scan in scans:  # links share the file's pages, so this order reads each from the disk once
                    checkpoint()
                    scan.read(database, *piece)
            for scan in scans:
                scan.end_period()
    links = []
    for scan in scans:
        tally = IncidentTally(scan, start_ms, edges[-1], to_ms(now))
        for event in _events(reader, scan.link, start_ms, edges[-1], checkpoint):
            tally.add(event, own=_is_own(event, reader))
        link = _link_report(scan, tally, edges, oldest_ms.get(scan.link), removed=scan.link not in configured)
        if query.link or not link.removed or link.incidents or link.observed != 0 or link.planned_s:
            links.append(link)
    return ServiceReport(
        start=from_ms(start_ms),
        end=from_ms(edges[-1]),
        partial=asked_end_ms > edges[-1],
        made=from_ms(to_ms(now)),
        time_zone=query.time_zone,
        figures=tuple(map(_described, metrics)),
        links=tuple(links),
    )


def _oldest_samples(database: sqlite3.Connection) -> dict[str, int | None]:
    oldest = "SELECT time_ms FROM samples WHERE link = links.id AND time_ms BETWEEN 0 AND 2e14 ORDER BY time_ms LIMIT 1"
    return dict(database.execute(f"SELECT name, ({oldest}) FROM links ORDER BY name"))


def _events(
    reader: HistoryReader, link: str, start_ms: int, end_ms: int, checkpoint: Checkpoint
) -> Iterator[LiveEvent]:
    query = PageQuery(start=from_ms(start_ms), end=from_ms(end_ms), limit=EVENTS_AT_ONCE)
    while True:
        checkpoint()
        page = reader.events(link, query)
        yield from page.events
        if page.next_cursor is None:
            return
        query = query.model_copy(update={"cursor": page.next_cursor})


def _is_own(event: LiveEvent, reader: HistoryReader) -> bool:
    """A link on another agent may have this one's name, and then the cause is not stored here."""
    return event.origin == event.link and (event.cause is None or reader.event(event.cause) is not None)


def _link_report(
    scan: SampleScan, tally: IncidentTally, edges: list[int], oldest_ms: int | None, *, removed: bool
) -> LinkReport:
    classes = tally.classes()
    return LinkReport(
        **dict(classes.period(edges[0], edges[-1], scan.figures())),
        link=scan.link,
        removed=removed,
        stored_from=None if oldest_ms is None else from_ms(oldest_ms),
        starts_before_history=oldest_ms is None or oldest_ms > edges[0] + FRESH_MS,
        incidents=tally.groups(),
        longest_outages=tally.longest_outages(),
        periods=tuple(classes.period(*span, each) for span, each in zip(pairwise(edges), scan.periods, strict=True)),
    )


def _described(metric: Metric) -> ReportedFigure:
    least_span = metric.chart.least_span if metric.chart else 10 ** (1 - metric.decimals)
    return ReportedFigure(
        name=metric.name, label=metric.label, unit=metric.unit, decimals=metric.decimals, least_span=least_span
    )
