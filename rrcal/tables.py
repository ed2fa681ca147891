"""A result as people read it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.table import Table

    from core.results.result import Level, Result, Sound, SoundChannel

NOT_MEASURED = "not measured"
MAX_EVENT_ROWS = 12


def result_table(result: "Result", title: str | None = None) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(show_header=False, box=None, title=title and Text(title), title_justify="left", title_style="bold")
    table.add_column(style="dim", no_wrap=True)
    table.add_column(overflow="fold")
    for name, words in result_rows(result):
        table.add_row(name, Text(words, style="yellow" if name == "warning" else ""))
    return table


def result_rows(result: "Result") -> list[tuple[str, str]]:
    delay, geometry, levels, region = result.delay, result.geometry, result.levels, result.valid_region
    decided = f", decided by {delay.feature}" if delay and delay.feature else ""
    rows = {
        "status": f"{result.status} ({result.method} method)",
        "delay": delay and f"{delay.ms:.1f} ms, {delay.frames:g} frames (confidence {delay.confidence:.2f}{decided})",
        "shift": geometry and f"{geometry.shift_x:+z.2f} right, {geometry.shift_y:+z.2f} down (pixels)",
        "scale": geometry and f"{geometry.scale_x:.4f} across, {geometry.scale_y:.4f} down",
        "valid region": region
        and f"top {region.top}, left {region.left}, bottom {region.bottom}, right {region.right}",
        "Y": levels and _level(levels.y),
        "Cb": levels and _level(levels.cb),
        "Cr": levels and _level(levels.cr),
    }
    listed = [(name, words or NOT_MEASURED) for name, words in rows.items()]
    if result.speed is not None:
        listed.insert(2, ("speed", f"{result.speed:.4f}"))
    if result.quality:
        listed.append(("luma PSNR", f"{result.quality.psnr_db:.1f} dB, to within {result.quality.uncertainty_db:.1f}"))
    if result.sound:
        listed += _sound_rows(result.sound)
    if result.feature_bits_per_second is not None:
        listed.append(("features", f"{result.feature_bits_per_second:,} bit/s"))
    events = getattr(result, "events", ())
    listed += [("event", f"{event.time_s:.2f} s: {event.message}") for event in events[:MAX_EVENT_ROWS]]
    if len(events) > MAX_EVENT_ROWS:
        listed.append(("", f"and {len(events) - MAX_EVENT_ROWS} more events; --json lists them all"))
    return listed + [("warning", notice.message) for notice in result.warnings]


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
    return rows + [(f"channel {number}", _channel(channel)) for number, channel in enumerate(sound.channels or ())]


def _channel(channel: "SoundChannel") -> str:
    if channel.source is None:
        return "no source channel found"
    gain = "" if channel.gain_db is None else f", {channel.gain_db:+z.1f} dB"
    return f"from source channel {channel.source}{gain}{', inverted' if channel.inverted else ''}"


def _level(level: "Level | None") -> str | None:
    return None if level is None else f"gain {level.gain:.3f}, offset {level.offset:+z.1f}"
