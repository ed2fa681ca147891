"""The one place where a measured figure, a verdict or an event is withheld.

Methods say what they found, how uncertain it is and what span of video it rests on. The gate holds that against the
impaired spans, and gives the value or a reason.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from core.results import notices
from core.results.impairments import MISSED, ImpairedSpans, Impairment
from core.results.reading import Measurement, Part, Reading
from core.results.reasons import explained
from core.results.result import Event, EventKind, Result, Sound, SoundStatus, Status

Judged = TypeVar("Judged", bound=Result)

VERDICT_S = 3.0  # of video seen whole, before a link is called frozen or a mismatch

_SPOILT_BY: dict[Part, dict[tuple[Impairment, ...], str]] = {
    Part.VERDICT: {MISSED: "frames_missed"},
    Part.SOUND_VERDICT: {MISSED: "frames_missed", (Impairment.SOUND_UNREAD,): "sound_unread"},
    Part.LIP_SYNC: {MISSED: "frames_missed"},
    Part.SOUND_GAIN: {(Impairment.SOUND_DAMAGED,): "damaged"},
    Part.CAPTIONS: {MISSED: "frames_missed"},
}
_FAKED_BY: dict[EventKind, tuple[Impairment, ...]] = {
    **dict.fromkeys((EventKind.FREEZE, EventKind.SKIP, EventKind.RATE_DROP), MISSED),
    **dict.fromkeys((EventKind.OTHER_CONTENT, EventKind.DEGRADED), MISSED),
    EventKind.SOUND_LOSS: (*MISSED, Impairment.SOUND_UNREAD),
    EventKind.SOUND_GAIN_CHANGE: (Impairment.SOUND_UNREAD, Impairment.SOUND_DAMAGED),
    EventKind.LIP_SYNC_STEP: (Impairment.SOUND_UNREAD, Impairment.CONCEALED_LAG),
}
_PICTURE = ("delay", "speed", "geometry", "levels", "valid_region", "quality")
# What goes when a part is withheld: figures, and the codes of the warnings that rest on them.
_GOES_WITH: dict[Part, tuple[tuple[str, ...], frozenset[str]]] = {
    Part.DELAY: (("delay",), frozenset()),
    # Without a geometry, the blocks and pixels compared may not be the same parts of the picture.
    Part.GEOMETRY: (("geometry", "valid_region", "levels", "quality"), notices.SHAPE_CODES | notices.LEVEL_CODES),
    # The pictures are lined up wherever they have detail, which is all that the other figures need.
    Part.SCALE: (("geometry",), frozenset()),
    Part.TRANSFER: (("levels", "quality"), notices.LEVEL_CODES),
    Part.LEVELS: (("levels",), notices.LEVEL_CODES),
    Part.SOUND: (("sound",), notices.SOUND_CODES),
    Part.CAPTIONS: (("captions",), frozenset([notices.CAPTIONS_LOST.code])),
}


def passed(reading: Reading, impaired: ImpairedSpans) -> Reading:
    def real(events: tuple[Event, ...]) -> tuple[Event, ...]:
        return tuple(event for event in events if not _may_be_faked(event, impaired))

    result, suspect = gated(reading.result, reading.measurements, impaired), (*MISSED, Impairment.CONCEALED_LAG)
    changes = tuple(each for each in reading.lag_changes if not impaired.touch(suspect, each.time_s, each.time_s))
    events, unsettled, ongoing = map(real, (reading.events, reading.unsettled, reading.ongoing))
    return replace(reading, result=result, events=events, unsettled=unsettled, ongoing=ongoing, lag_changes=changes)


def gated(result: Judged, measurements: Mapping[Part, Measurement], impaired: ImpairedSpans) -> Judged:
    """With a reason in `withheld` for every figure that is null, whether it was measured or not."""
    for part in Part:
        measured = measurements.get(part)
        # Only an untimed lag may rest on a few frames between gaps, and so be out by part of a frame.
        if measured is None or (part is Part.LIP_SYNC and result.delay) or (part is Part.LUMA and not result.levels):
            continue
        if reason := _objection(part, measured, impaired):
            result = _withhold(result, part, reason)
            if measured.warning and measured.warning not in result.warnings:
                result = result.warned(measured.warning)
    return explained(result)


def _objection(part: Part, measured: Measurement, impaired: ImpairedSpans) -> str | None:
    if measured.uncertainty > 1:
        return measured.cause
    reasons = _SPOILT_BY.get(part, {}).items()
    return next((reason for kinds, reason in reasons if impaired.touch(kinds, *measured.span_s)), None)


def _withhold(result: Judged, part: Part, reason: str) -> Judged:
    sound, levels = result.sound, result.levels
    no_sound_figures = sound and Sound(status=SoundStatus.ACQUIRING)
    changes: dict[str, object]
    names: tuple[str, ...]
    if part in (Part.MATCH, Part.VERDICT):
        names, codes = (*_PICTURE, "sound.lip_sync_ms"), frozenset(warning.code for warning in result.warnings)
        changes = {**dict.fromkeys(_PICTURE), "status": Status.ACQUIRING, "sound": no_sound_figures}
    elif part in (Part.SOUND_VERDICT, Part.LIP_SYNC):
        names, codes, changes = ("sound.lip_sync_ms",), notices.SOUND_CODES, {"sound": no_sound_figures}
    elif part is Part.SOUND_GAIN:
        names, codes, changes = ("sound.gain_db",), frozenset(), {"sound": sound and _without_gains(sound)}
    elif part is Part.LUMA:
        names, codes = ("levels.y",), notices.LUMA_CODES
        changes = {"levels": levels and levels.model_copy(update={"y": None})}
    elif part is Part.VMAF:
        names, codes = ("quality.vmaf",), frozenset()
        blank = dict.fromkeys(("vmaf", "vmaf_uncertainty"))
        changes = {"quality": result.quality and result.quality.model_copy(update=blank)}
    else:
        names, codes = _GOES_WITH[part]
        changes = dict.fromkeys(names)
    if part is Part.DELAY:
        changes["status"] = Status.ACQUIRING
    changes["warnings"] = tuple(warning for warning in result.warnings if warning.code not in codes)
    return result.model_copy(update=changes | {"withheld": dict.fromkeys(names, reason) | result.withheld})


def _without_gains(sound: Sound) -> Sound:
    channels = sound.channels and tuple(channel.model_copy(update={"gain_db": None}) for channel in sound.channels)
    return sound.model_copy(update={"gain_db": None, "channels": channels})


def _may_be_faked(event: Event, impaired: ImpairedSpans) -> bool:
    ends_s = event.time_s, event.time_s + event.duration_s
    if event.kind is EventKind.BLACK:  # the source may have been black too
        kinds: tuple[Impairment, ...] = (Impairment.SOURCE_MISSED,)
        suspect = all(impaired.touch(kinds, at_s, at_s) for at_s in ends_s)
    else:
        kinds = _FAKED_BY.get(event.kind, ())
        suspect = impaired.touch(kinds, *ends_s)
    # A skip's length is video that was lost, and none of it was seen.
    return suspect and (event.kind is EventKind.SKIP or impaired.longest_clear_s(kinds, *ends_s) < VERDICT_S)
