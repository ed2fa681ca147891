"""The `text` of each message, in the markup that Slack and its likes read."""

import html
from collections.abc import Iterable
from datetime import datetime

from core.results.events import in_words
from dest_agent.alerts.messages import Alert, Fault
from dest_agent.incidents.limits import Figure
from dest_agent.models import LiveEvent, LiveResult

TEST = "This is a test message from rrcal. No link is at fault."

_FAULTS = {
    Fault.FROZEN: ("The output is frozen", "The freeze is over"),
    Fault.BLACK: ("The output is black", "The output is no longer black"),
    Fault.MISMATCH: ("The output shows other content", "The output shows the source again"),
    Fault.NO_VIDEO: ("No video is arriving", "Video is arriving again"),
    Fault.NO_FEATURES: ("No features are arriving, so the link is not measured", "Features are arriving again"),
    Fault.DEGRADED: ("The picture is far worse than usual", "The picture is no longer degraded"),
    Fault.NO_SOUND: ("The output has no sound stream", "The output has a sound stream again"),
    Fault.SILENT_OUTPUT: ("The output is silent", "The sound is back"),
    Fault.OTHER_SOUND: ("The output has other sound than the source", "The output has the source's sound again"),
    Fault.DEAD_CHANNEL: ("A sound channel is dead", "No sound channel is dead any more"),
    Fault.LOST_CHANNEL: ("A sound channel of the source is lost", "No sound channel is lost any more"),
    Fault.SOUND_DRIFTS: ("The sound drifts against the picture", "The sound keeps pace with the picture again"),
    Fault.SWAPPED_CHANNELS: ("Sound channels are swapped", "The sound channels are in order again"),
    Fault.INVERTED_POLARITY: ("A sound channel is inverted", "No sound channel is inverted any more"),
    Fault.MIRRORED: ("The picture is mirrored or upside down", "The picture is the right way round again"),
    Fault.BOTH_LOST: ("Both the main link and its backup are lost", "The main link or its backup is back"),
    Fault.NO_SOURCE_VIDEO: ("The source has no video", "The source has video again"),
    Fault.SOURCE_BLACK: ("The source is black and silent", "The source is no longer black and silent"),
    Fault.SOURCE_FROZEN: ("The source is still", "The source moves again"),
    Fault.SOURCE_SILENT: ("The source is silent", "The source has sound again"),
    Fault.CAPTIONS_LOST: ("The output has lost the source's captions", "The captions are back"),
}
# The incident says what the cause is, or which channels, stream or rate.
_EXPLAINED = {Fault.NO_VIDEO, Fault.NO_FEATURES, Fault.OTHER_SOUND, Fault.SOUND_DRIFTS}
_EXPLAINED |= {Fault.DEAD_CHANNEL, Fault.LOST_CHANNEL, Fault.SWAPPED_CHANNELS, Fault.INVERTED_POLARITY}


def literal(text: str) -> str:
    """As code, in which no link, mention or emphasis is read. Nothing escapes a backtick, so it gets a look-alike."""
    line = " ".join(text.splitlines()).replace("`", "\N{MODIFIER LETTER GRAVE ACCENT}")
    return f"`{html.escape(line, quote=False)}`"


def began(name: str, alert: Alert, event: LiveEvent) -> str:
    if isinstance(alert.kind, Figure):
        return _line(name, event.message.removesuffix("."), event.time)
    line = _line(name, _FAULTS[alert.kind][0], event.time)
    return f"{line} {literal(event.message)}" if alert.kind in _EXPLAINED else line


def ended(name: str, alert: Alert, at: datetime, lasted_s: float, result: LiveResult) -> str:
    if isinstance(kind := alert.kind, Figure):
        words = f"{kind.subject} is {kind.text(kind.metric.value(result) or 0)}, within its limits again"
        return _line(name, f"{words} after {_span(lasted_s)}", at)
    return _line(name, f"{_FAULTS[kind][1]}, after {_span(lasted_s)}", at)


def still_open(alert: Alert) -> str:
    """For one whose beginning was not kept."""
    words = f"{alert.kind.subject} is outside its limits" if isinstance(alert.kind, Figure) else _FAULTS[alert.kind][0]
    return _line(alert.link, words, alert.since)


def withdrawn(alert: Alert, at: datetime) -> str:
    subject = alert.kind.subject if isinstance(alert.kind, Figure) else f"The fault {literal(alert.kind)}"
    return _line(alert.link, f"{subject} is no longer watched, since the settings changed", at)


def aftermath(steps: Iterable[LiveEvent]) -> str:
    """What a fault left changed."""
    return "".join(f" {html.escape(step.message, quote=False)}" for step in steps)


def event_recorded(event: LiveEvent, count: int, steps: str) -> str:
    line = _line(event.link, html.escape(event.message.removesuffix("."), quote=False), event.time) + steps
    return line if count == 1 else f"{line} That is the last of {count} such events since the last message."


def _line(link: str, words: str, at: datetime) -> str:
    # A chat shows when a message arrived, which after an outage is long after it was made.
    return f"{literal(link)}: {words} ({at:%Y-%m-%d %H:%M:%S} UTC)."


def _span(seconds: float) -> str:
    if seconds < 1:
        return in_words(seconds)
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
