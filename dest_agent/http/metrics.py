"""Prometheus metrics, made afresh from the current results at each scrape, so that none can go stale."""

from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from core.results.result import EventKind, SoundStatus, Status
from dest_agent.agent import DestAgent
from dest_agent.models import GapKind, LiveResult
from dest_agent.webhooks.notifier import Notifier

HELP = {
    "status": "1 for the link's status and 0 for the others.",
    "warning": "1 while the link has this warning.",
    "delay_seconds": "From a picture's arrival at the source agent to its arrival at the destination agent.",
    "delay_confidence_ratio": "A margin over the nearest rival delays, from 0 to 1. It is not a probability.",
    "speed_ratio": "Seconds of source shown in a second of output.",
    "shift_pixels": "How far the picture has moved right (x) or down (y), in source pixels.",
    "scale_ratio": "The processed picture's scale against the source's; negative where it is mirrored.",
    "gain_ratio": "processed = gain * source + offset.",
    "offset_levels": "processed = gain * source + offset, in 8-bit levels.",
    "valid_region_pixels": "The edges of the source pixels that hold picture at both ends.",
    "psnr_decibels": "Luma PSNR over the last 10 s, once delay, geometry and levels are undone.",
    "psnr_uncertainty_decibels": "Two standard errors of the PSNR, which comes from sampled pixels.",
    "sound_status": "1 for the sound's status and 0 for the others. Absent when the source sends no sound.",
    "lip_sync_seconds": "How much later the link made the sound than the picture.",
    "lip_sync_limit_seconds": "The least (early, below 0) and the most (late) lip-sync that this link allows.",
    "sound_delay_seconds": "The sound's own delay.",
    "sound_gain_ratio": "The output's sound level over the source's, in amplitude.",
    "sound_channel_gain_ratio": "An output channel's amplitude over its source channel's; negative if inverted.",
    "clock_offset_seconds": "The destination's monotonic clock minus the source's.",
    "clock_uncertainty_seconds": "How far the clock offset, and so the delay, may be out.",
    "jitter_seconds": "Mean lateness of frames against the earliest ones.",
    "backlog_seconds": "Video that has arrived and is not yet analysed.",
    "shed_frames_total": "Frames dropped unanalysed.",
    "traffic_bytes_per_second": "All HTTP on the feature connection, both ways.",
    "budget_bytes_per_second": "The traffic that the source's format allows.",
    "events_total": "Events and gaps that have ended.",
    "history_writable": "0 while history cannot be stored.",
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
        yield MetricPoint("reload_failed", {}, self._agent.reload_failed)
        yield from _webhooks(self._agent.notifier)
        for code, count in dict(self._agent.refusals).items():
            yield MetricPoint("refused_requests_total", {"code": code}, count)
        for link, runner in self._agent.links.items():
            result = runner.result()
            counts = runner.event_counts
            events = (MetricPoint("events_total", {"kind": kind}, counts[kind]) for kind in (*EventKind, *GapKind))
            for point in (*_figures(result), *_sound(result), *_health(result), *events):
                yield point._replace(labels={"link": link} | point.labels)


def _figures(result: LiveResult) -> Iterator[MetricPoint]:
    if delay := result.delay:
        yield MetricPoint("delay_seconds", {}, delay.ms / 1000)
        yield MetricPoint("delay_confidence_ratio", {}, delay.confidence)
    yield MetricPoint("speed_ratio", {}, result.speed)
    if geometry := result.geometry:
        for axis, shift, scale in (
            ("x", geometry.shift_x, geometry.scale_x),
            ("y", geometry.shift_y, geometry.scale_y),
        ):
            yield MetricPoint("shift_pixels", {"axis": axis}, shift)
            yield MetricPoint("scale_ratio", {"axis": axis}, scale)
    for plane, level in result.levels or ():
        if level:
            yield MetricPoint("gain_ratio", {"plane": plane}, level.gain)
            yield MetricPoint("offset_levels", {"plane": plane}, level.offset)
    for edge, place in result.valid_region or ():
        yield MetricPoint("valid_region_pixels", {"edge": edge}, place)
    if quality := result.quality:
        yield MetricPoint("psnr_decibels", {}, quality.psnr_db)
        yield MetricPoint("psnr_uncertainty_decibels", {}, quality.uncertainty_db)


def _sound(result: LiveResult) -> Iterator[MetricPoint]:
    if not (sound := result.sound):
        return
    for status in SoundStatus:
        yield MetricPoint("sound_status", {"status": status}, status is sound.status)
    yield MetricPoint("lip_sync_seconds", {}, _divided(sound.lip_sync_ms, 1000))
    if limits := result.lip_sync_limits:
        yield MetricPoint("lip_sync_limit_seconds", {"side": "early"}, -limits.early_ms / 1000)
        yield MetricPoint("lip_sync_limit_seconds", {"side": "late"}, limits.late_ms / 1000)
    yield MetricPoint("sound_delay_seconds", {}, _divided(sound.delay_ms, 1000))
    if sound.gain_db is not None:
        yield MetricPoint("sound_gain_ratio", {}, _amplitude(sound.gain_db))
    for number, channel in enumerate(sound.channels or ()):
        if channel.source is not None and channel.gain_db is not None:
            labels = {"channel": str(number), "source": str(channel.source)}
            polarity = -1 if channel.inverted else 1
            yield MetricPoint("sound_channel_gain_ratio", labels, polarity * _amplitude(channel.gain_db))


def _health(result: LiveResult) -> Iterator[MetricPoint]:
    for status in Status:
        yield MetricPoint("status", {"status": status}, status is result.status)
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
    yield MetricPoint("traffic_bytes_per_second", {}, _divided(result.traffic.bits_per_second, 8))
    yield MetricPoint("budget_bytes_per_second", {}, _divided(result.traffic.budget_bits_per_second, 8))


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


def _amplitude(gain_db: float) -> float:
    return 10 ** (gain_db / 20)


def _divided(value: float | None, divisor: int) -> float | None:
    return None if value is None else value / divisor
