"""A result as people read it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from core.results.metrics import METRICS

if TYPE_CHECKING:
    from rich.table import Table

    from core.results.result import EndLoudness, Level, Quality, Result, Sound, SoundChannel

NOT_MEASURED = "not measured"
MAX_EVENT_ROWS = 12
# These have rows in words of their own. Any other figure of the table of metrics gets a plain row.
_WORDED: tuple[str, ...] = ("delay.", "speed", "geometry.", "valid_region.", "levels.", "traffic.", "quality.psnr_db")
_WORDED += ("quality.uncertainty_db", "sound.lip_sync_ms", "sound.delay_ms", "sound.gain_db", "loudness.")
_WORDED += ("quality.vmaf",)


def result_table(result: "Result", title: str | None = None, more: Iterable[tuple[str, str]] = ()) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(show_header=False, box=None, title=title and Text(title), title_justify="left", title_style="bold")
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for name, words in (*result_rows(result), *more):
        table.add_row(name, Text(words, style="yellow" if name == "warning" else ""))
    return table


def result_rows(result: "Result") -> list[tuple[str, str]]:
    delay, geometry, levels, region = result.delay, result.geometry, result.levels, result.valid_region
    quality, speed = result.quality, result.speed
    confidence = delay and f"confidence {delay.confidence:.2f}"
    decided = f", decided by {delay.feature}" if delay and delay.feature else ""
    rows = [
        ("delay", "delay", delay and f"{delay.ms:.1f} ms, {delay.frames:g} frames ({confidence}{decided})"),
        ("speed", "speed", None if speed is None else f"{speed:.4f}"),
        ("shift", "geometry", geometry and f"{geometry.shift_x:+z.2f} right, {geometry.shift_y:+z.2f} down (pixels)"),
        ("scale", "geometry", geometry and f"{geometry.scale_x:.4f} across, {geometry.scale_y:.4f} down"),
        ("valid region", "valid_region", region and ", ".join(f"{edge} {place}" for edge, place in region)),
        ("Y", "levels.y", levels and _level(levels.y)),
        ("Cb", "levels.cb", levels and _level(levels.cb)),
        ("Cr", "levels.cr", levels and _level(levels.cr)),
        ("luma PSNR", "quality", quality and f"{quality.psnr_db:.1f} dB, to within {quality.uncertainty_db:.1f}"),
        ("VMAF estimate", "quality.vmaf", quality and _vmaf(quality)),
    ]
    for metric in METRICS:
        if not metric.path.startswith(_WORDED):
            value = metric.value(result)
            rows.append((metric.label, metric.path, None if value is None else metric.text(value)))
    listed = [("status", f"{result.status} ({result.method} method)")]
    listed += [(name, words or _not_measured(result, path)) for name, path, words in rows]
    listed += _sound_rows(result.sound) if result.sound else [("sound", _not_measured(result, "sound"))]
    for end in ("source", "output") if result.loudness else ():
        words = _loudness(getattr(result.loudness, end)) or _not_measured(result, f"loudness.{end}.true_peak_dbtp")
        listed.append((f"{end} loudness", words))
    if (captions := result.captions) and (captions.source or captions.output):
        for end, kinds in captions:
            words = _not_measured(result, "captions.source") if kinds is None else ", ".join(kinds) or "none"
            listed.append((f"{end} captions", words))
    if result.feature_bits_per_second is not None:
        listed.append(("features", f"{result.feature_bits_per_second:,} bit/s"))
    events = getattr(result, "events", ())
    listed += [("event", f"{event.time_s:.2f} s: {event.message}") for event in events[:MAX_EVENT_ROWS]]
    if len(events) > MAX_EVENT_ROWS:
        listed.append(("", f"and {len(events) - MAX_EVENT_ROWS} more events; --json lists them all"))
    return listed + [("warning", notice.message) for notice in result.warnings]


def reason_for(result: "Result", path: str) -> str | None:
    """Why the figure at this path is null: the reason given for it, or for the nearest group that it is in."""
    from core.results.reasons import in_words  # it loads pydantic, which --help can do without

    while path and path not in result.withheld:
        path = path.rpartition(".")[0]
    return in_words(result.withheld[path]) if path else None


def _not_measured(result: "Result", path: str) -> str:
    reason = reason_for(result, path)
    return f"{NOT_MEASURED}: {reason[0].lower()}{reason[1:]}" if reason else NOT_MEASURED


def lip_sync_words(lip_sync_ms: float) -> str:
    """The sign is spelt out, since plants differ on it."""
    rounded = round(lip_sync_ms, 1)
    return f"{rounded:+.1f} ms (sound {'late' if rounded > 0 else 'early'})" if rounded else "0.0 ms"


def _sound_rows(sound: "Sound") -> list[tuple[str, str]]:
    rows = [
        ("sound", str(sound.status)),
        ("lip-sync", NOT_MEASURED if sound.lip_sync_ms is None else lip_sync_words(sound.lip_sync_ms)),
        ("sound delay", NOT_MEASURED if sound.delay_ms is None else f"{sound.delay_ms:z.1f} ms"),
        ("sound gain", NOT_MEASURED if sound.gain_db is None else f"{sound.gain_db:+z.1f} dB"),
    ]
    streams = {channel.stream: channel for channel in sound.channels or ()}
    for place, channel in streams.items() if len(streams) > 1 else ():
        lip_sync = NOT_MEASURED if channel.lip_sync_ms is None else lip_sync_words(channel.lip_sync_ms)
        rows.append((f"lip-sync of stream {place}" + f" ({channel.language})" * bool(channel.language), lip_sync))
    return rows + [(f"channel {number}", _channel(channel)) for number, channel in enumerate(sound.channels or ())]


def _loudness(end: "EndLoudness | None") -> str:
    forms = {"integrated_lufs": "{:z.1f} LUFS", "short_term_lufs": "short-term {:z.1f} LUFS"}
    forms["true_peak_dbtp"] = "true peak {:z.1f} dBTP"
    return ", ".join(
        form.format(value) for name, form in forms.items() if (value := getattr(end, name, None)) is not None
    )


def _channel(channel: "SoundChannel") -> str:
    if channel.source is None:
        return "no source channel found"
    gain = "" if channel.gain_db is None else f", {channel.gain_db:+z.1f} dB"
    return f"from source channel {channel.source}{gain}{', inverted' if channel.inverted else ''}"


def _vmaf(quality: "Quality") -> str | None:
    return None if quality.vmaf is None else f"{quality.vmaf:.1f}, to within {quality.vmaf_uncertainty:.1f}"


def _level(level: "Level | None") -> str | None:
    return None if level is None else f"gain {level.gain:.3f}, offset {level.offset:+z.1f}"
