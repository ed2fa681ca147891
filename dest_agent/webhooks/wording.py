"""The `text` of each message, in the markup that Slack and its likes read."""

import html
from datetime import datetime

from core.results.delay_step import in_words
from dest_agent.models import LiveEvent, LiveResult
from dest_agent.webhooks.limits import Figure, Limit
from dest_agent.webhooks.messages import Condition, Fault, Incident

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
    Fault.SWAPPED_CHANNELS: ("Sound channels are swapped", "The sound channels are in order again"),
    Fault.INVERTED_POLARITY: ("A sound channel is inverted", "No sound channel is inverted any more"),
}
_SUBJECTS = {"delay_ms": "The delay", "gain": "The luma gain", "sound_gain_db": "The sound's gain"}
_FIGURES = {each: (_SUBJECTS.get(each, each.metric.label), f" {each.metric.unit}".rstrip()) for each in Figure}
# Where the status has several causes, these warnings say which.
_CAUSES = {Fault.NO_VIDEO: ("no_video",), Fault.NO_FEATURES: ("no_source", "no_source_video")}


def literal(text: str) -> str:
    """As code, in which no link, mention or emphasis is read. Nothing escapes a backtick, so it gets a look-alike."""
    line = " ".join(text.splitlines()).replace("`", "\N{MODIFIER LETTER GRAVE ACCENT}")
    return f"`{html.escape(line, quote=False)}`"


def fault_began(link: str, fault: Fault, since: datetime, result: LiveResult) -> str:
    causes = [literal(warning.message) for warning in result.warnings if warning.code in _CAUSES.get(fault, ())]
    return " ".join([_line(link, _FAULTS[fault][0], since), *causes])


def fault_ended(link: str, fault: Fault, at: datetime, lasted_s: float) -> str:
    return _line(link, f"{_FAULTS[fault][1]}, after {_span(lasted_s)}", at)


def limit_left(link: str, figure: Figure, since: datetime, value: float, limit: Limit) -> str:
    name, unit = _FIGURES[figure]
    side, bound = ("over", limit.max) if limit.max is not None and value > limit.max else ("under", limit.min)
    return _line(link, f"{name} is {value:g}{unit}, {side} its limit of {bound:g}{unit}", since)


def limit_returned(link: str, figure: Figure, at: datetime, value: float, lasted_s: float) -> str:
    name, unit = _FIGURES[figure]
    return _line(link, f"{name} is {value:g}{unit}, within its limits again after {_span(lasted_s)}", at)


def withdrawn(incident: Incident, at: datetime) -> str:
    return _line(incident.link, f"{_subject(incident.kind)} is no longer watched, since the settings changed", at)


def event_recorded(link: str, event: LiveEvent, count: int) -> str:
    line = _line(link, html.escape(event.message.removesuffix("."), quote=False), event.time)
    return line if count == 1 else f"{line} That is the last of {count} such events since the last message."


def _subject(kind: Condition) -> str:
    return _FIGURES[kind][0] if isinstance(kind, Figure) else f"The fault {literal(kind)}"


def _line(link: str, words: str, at: datetime) -> str:
    # A chat shows when a message arrived, which after an outage is long after it was made.
    return f"{literal(link)}: {words} ({at:%Y-%m-%d %H:%M:%S} UTC)."


def _span(seconds: float) -> str:
    if seconds < 1:
        return in_words(seconds)
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
