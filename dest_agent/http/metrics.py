"""Prometheus metrics, made afresh from the current results at each scrape, so that none can go stale."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from core.results.metrics import METRICS, amplitude
from core.results.result import CaptionKind, SoundStatus, Status
from dest_agent.agent import DestAgent
from dest_agent.alerts.notifier import Notifier
from dest_agent.incidents.limits import Figure
from dest_agent.models import IncidentKind, LiveResult, StateKind
from dest_agent.workers.runner import LinkRunner

LOOKS_AHEAD = timedelta(days=7)
FIGURES = (*METRICS, *(metric.of_hop() for metric in METRICS if metric.hop))
KINDS = [kind for kinds in get_args(IncidentKind) for kind in kinds]
HELP = {metric.gauge.name: metric.gauge.help for metric in FIGURES if metric.gauge} | {
    "status": "1 for the link's status and 0 for the others.",
    "warning": "1 while the link has this warning.",
    "sound_status": "1 for the sound's status and 0 for the others. Absent when the source sends no sound.",
    "lip_sync_limit_seconds": "The least (early, below 0) and the most (late) lip-sync that this link allows.",
    "sound_stream_lip_sync_seconds": "The lip-sync of each sound stream, where there are several.",
    "sound_channel_gain_ratio": "An output channel's amplitude over its source channel's; negative if inverted.",
    "captions": "1 if this end has carried text in this kind of caption in the last 30 s, and else 0.",
    "clock_offset_seconds": "The destination's monotonic clock minus the source's.",
    "clock_uncertainty_seconds": "How far the clock offset, and so the delay, may be out.",
    "jitter_seconds": "Mean lateness of frames against the earliest ones.",
    "backlog_seconds": "Video that has arrived and is not yet analysed.",
    "shed_frames_total": "Frames dropped unanalysed.",
    "budget_bytes_per_second": "The traffic that the source's format allows.",
    "events_total": "Incidents, by kind.",
    "open_incidents": "1 while the link has an open incident of this kind, and else 0.",
    "alarming_incidents": "As open_incidents, of those that began at this link, follow from none and are not planned.",
    "alarming_events_total": "Such incidents, by kind, counted when they are over.",
    "alarming_delay_step_seconds": "The largest such step of the delay in the last 5 minutes, or 0.",
    "planned": "1 while the link is in a maintenance window or a signalled break.",
    "maintenance_end_timestamp_seconds": "While every link is in a window, when the first leaves it; else 0.",
    "history_writable": "0 while history cannot be stored, or old history cannot be deleted.",
    "damaged_files": "Damaged files that were set aside, and are still in the data folder.",
    "reload_failed": "1 if the last SIGHUP changed nothing because the settings or the certificate were refused.",
    "webhook_failing": "1 if the last attempt to post to this webhook failed.",
    "webhook_waiting_messages": "Messages that this webhook has yet to take.",
    "webhook_messages_total": "Messages that were delivered, or given up (dropped).",
    "webhook_failed_attempts_total": "Posts that failed.",
    "webhook_queue_writable": "0 while waiting messages cannot be stored, so that a restart would lose them.",
    "refused_requests_total": "Requests refused, by the code in the reply.",
}


class MetricPoint(NamedTuple):
    name: str
    labels: dict[str, str]
    value: float | None


def registry_of(agent: DestAgent) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_AgentCollector(agent))
    ProcessCollector(registry=registry)
    return registry


class _AgentCollector(Collector):
    def __init__(self, agent: DestAgent) -> None:
        self._agent = agent

    def collect(self) -> Iterator[Metric]:
        families = {
            name: Metric(f"rrcal_{name.removesuffix('_total')}", words, "counter" if "_total" in name else "gauge")
            for name, words in HELP.items()
        }
        for name, labels, value in self._points():
            if value is not None:
                families[name].add_sample(f"rrcal_{name}", labels, float(value))
        return (family for family in families.values() if family.samples)

    def _points(self) -> Iterator[MetricPoint]:
        yield MetricPoint("history_writable", {}, self._agent.writer.problem is None)
        yield MetricPoint("damaged_files", {}, len(self._agent.writer.damaged_files))
        yield MetricPoint("reload_failed", {}, self._agent.reload_failed)
        yield MetricPoint("maintenance_end_timestamp_seconds", {}, _maintenance_end_s(self._agent))
        yield from _webhooks(self._agent.notifier)
        for code, count in dict(self._agent.refusals).items():
            yield MetricPoint("refused_requests_total", {"code": code}, count)
        for link, runner in self._agent.links.items():
            result = runner.result()
            counts = runner.event_counts
            events = (MetricPoint("events_total", {"kind": kind}, counts[kind]) for kind in KINDS)
            for point in (
                *_figures(result),
                *_sound(result),
                *_captions(result),
                *_health(result),
                *_alarms(runner, result),
                *events,
            ):
                yield point._replace(labels={"link": link} | point.labels)


def _figures(result: LiveResult) -> Iterator[MetricPoint]:
    for metric in FIGURES:
        if metric.gauge and (value := metric.value(result)) is not None:
            yield MetricPoint(metric.gauge.name, dict(metric.gauge_labels), metric.gauge.scale(value))


def _sound(result: LiveResult) -> Iterator[MetricPoint]:
    if not (sound := result.sound):
        return
    for status in SoundStatus:
        yield MetricPoint("sound_status", {"status": status}, status is sound.status)
    if limits := result.lip_sync_limits:
        yield MetricPoint("lip_sync_limit_seconds", {"side": "early"}, -limits.early_ms / 1000)
        yield MetricPoint("lip_sync_limit_seconds", {"side": "late"}, limits.late_ms / 1000)
    streams = {channel.stream: channel for channel in sound.channels or ()}
    for place, channel in streams.items():
        if len(streams) > 1 and channel.lip_sync_ms is not None:
            labels = {"stream": str(place), "language": channel.language or ""}
            yield MetricPoint("sound_stream_lip_sync_seconds", labels, channel.lip_sync_ms / 1000)
    for number, channel in enumerate(sound.channels or ()):
        if channel.source is not None and channel.gain_db is not None:
            labels = {"channel": str(number), "source": str(channel.source)}
            polarity = -1 if channel.inverted else 1
            yield MetricPoint("sound_channel_gain_ratio", labels, polarity * amplitude(channel.gain_db))


def _captions(result: LiveResult) -> Iterator[MetricPoint]:
    for end, carried in result.captions or ():
        for kind in CaptionKind if carried is not None else ():
            yield MetricPoint("captions", {"end": end, "kind": kind}, kind in carried)


def _health(result: LiveResult) -> Iterator[MetricPoint]:
    for status in Status:
        yield MetricPoint("status", {"status": status}, status is result.status)
    for kind in KINDS:
        yield MetricPoint("open_incidents", {"kind": kind}, kind in result.faults)
    for code in {warning.code for warning in result.warnings}:
        yield MetricPoint("warning", {"code": code}, 1)
    if clock := result.clock:
        yield MetricPoint("clock_offset_seconds", {}, clock.offset_ms / 1000)
        yield MetricPoint("clock_uncertainty_seconds", {}, clock.uncertainty_ms / 1000)
    for agent, state in (("source", result.source), ("dest", result.dest)):
        if state:
            yield MetricPoint("jitter_seconds", {"agent": agent}, _divided(state.jitter_ms, 1000))
            yield MetricPoint("backlog_seconds", {"agent": agent}, state.backlog_ms / 1000)
            yield MetricPoint("shed_frames_total", {"agent": agent}, state.shed_frames)
    yield MetricPoint("budget_bytes_per_second", {}, _divided(result.traffic.budget_bits_per_second, 8))


def _alarms(runner: LinkRunner, result: LiveResult) -> Iterator[MetricPoint]:
    source = {"source": runner.config.source_name}
    alarming = {(event.kind, event.figure) for event in result.incidents if event.alarming}
    yield MetricPoint("planned", source, result.planned)
    yield MetricPoint("alarming_delay_step_seconds", {}, runner.alarms.largest_step_ms / 1000)
    for kind in KINDS:
        yield MetricPoint("alarming_events_total", {"kind": kind}, runner.alarms.counts[kind])
        for figure in Figure if kind is StateKind.LIMIT else [None]:
            labels = source | {"kind": kind} | ({"figure": figure} if figure else {})
            yield MetricPoint("alarming_incidents", labels, (kind, figure) in alarming)


def _maintenance_end_s(agent: DestAgent) -> float:
    now = datetime.now(UTC)
    end = min(agent.maintenance.covered_until(link, now, now + LOOKS_AHEAD) for link in agent.links)
    return end.timestamp() if end > now else 0


def _webhooks(notifier: Notifier) -> Iterator[MetricPoint]:
    webhooks = notifier.health()
    yield MetricPoint("webhook_queue_writable", {}, not notifier.store.failing if webhooks else None)
    for name, health in webhooks.items():
        labels = {"webhook": name}
        yield MetricPoint("webhook_failing", labels, health.failing)
        yield MetricPoint("webhook_waiting_messages", labels, health.waiting)
        yield MetricPoint("webhook_messages_total", labels | {"outcome": "delivered"}, health.delivered)
        yield MetricPoint("webhook_messages_total", labels | {"outcome": "dropped"}, health.dropped)
        yield MetricPoint("webhook_failed_attempts_total", labels, health.failed_attempts)


def _divided(value: float | None, divisor: int) -> float | None:
    return None if value is None else value / divisor
