"""Why a figure is missing. The codes are released: add to them, and never change one."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from core.choices import Method
from core.results.result import Levels, Loudness, Result, Sound, SoundStatus, Status

Explained = TypeVar("Explained", bound=Result)

# A warning with one of these codes is the reason that the link has no match.
_OF_THE_LINK = {
    "internal_error": "Measuring failed, and is starting again",
    "no_video": "No video is arriving",
    "no_source": "No source agent is calling",
    "no_source_video": "The source has no video",
    "overload": "An agent cannot keep up",
    "still_source": "The source is still",
    "frozen_output": "The output is frozen",
    "black_output": "The output is black",
    "short_reach": "The delay may be longer than the features reach",
    "no_match": "The output does not match the source",
    "periodic_content": "The source repeats itself",
    "edge_of_search": "The delay may be past the range searched",
    "search_limit": "The delay or shift may be past the range searched",
    "weak_motion": "There is too little motion",
    "no_motion": "There is no motion",
    "even_pan": "The picture only pans",
    "too_short": "The videos overlap too briefly",
    "formats_differ": "This method needs equal formats",
    "scaled": "This method cannot allow for scaling",
    "ambiguous_delay": "Two delays fit equally well",
}
_OF_GEOMETRY = {"little_detail": "The picture has too little detail", "variable_shift": "The shift varies"}
_OF_LUMA = {
    "nonlinear_levels": "Luma follows a curve",
    "narrow_luma": "The picture spans too few levels",
    "uncertain_levels": "The levels are too uncertain",
}
_OF_CHROMA = {"swapped_chroma": "Cb and Cr are swapped", "narrow_chroma": "The picture has too little colour"}
_OF_SOUND = {
    "silent_source": "The source is silent",
    "periodic": "The sound repeats itself",
    "no_sound": "The output has no sound stream",
    "silent_output": "The output is silent",
    "other_sound": "The output has other sound",
}
REASONS = {
    **_OF_THE_LINK,
    **_OF_GEOMETRY,
    **_OF_LUMA,
    **_OF_CHROMA,
    **_OF_SOUND,
    "no_features": "No features are arriving",
    "acquiring": "Not enough has been seen yet",
    "frames_missed": "An agent has lately missed frames",
    "uncertain_geometry": "The detail is too narrow or too coarse to fix shift and scale",
    "delay_untimed": "Arrival is too unsteady to time",
    "damaged": "The stream is arriving damaged",
    "hdr_against_sdr": "One end is HDR and the other is not",
    "no_source_sound": "The source sends no sound",
    "sound_unread": "The sound is not being read",
    "upstream_unsettled": "The link before has no steady figure for these pictures",
    "upstream_lost": "The link before cannot be followed",
    "older_source": "The source's features are from an older rrcal",
    "no_room": "The bit budget has no room for it",
    "unlike_fitted": "The link is unlike any that the estimate was fitted on",
    "little_sound": "Too little sound has been heard",
    "method": "This method does not measure it",
}
FIGURES = ("delay", "speed", "geometry", "levels", "valid_region", "quality", "sound", "loudness", "captions")

_UNMEASURED = {
    Method.PRECISE: (),
    Method.STANDARD: ("speed", "quality"),
    Method.CASCADE: ("speed", "geometry", "levels", "valid_region", "quality"),
    Method.SEARCH: ("speed", "valid_region", "quality", "sound", "loudness", "captions", "levels.cb", "levels.cr"),
}
_BY_STATUS = {
    Status.STILL: "still_source",
    Status.FROZEN: "frozen_output",
    Status.MISMATCH: "no_match",
    Status.NO_VIDEO: "no_video",
    Status.NO_FEATURES: "no_features",
}


def in_words(code: str) -> str:
    """A newer agent may give a code that is not here."""
    return REASONS.get(code, code.replace("_", " ").capitalize())


def explained(result: Explained) -> Explained:
    """With a reason for each null figure, and for none other. Those that it already has stand."""
    given, codes = result.withheld, {warning.code for warning in result.warnings}

    def first(candidates: Iterable[str], otherwise: str) -> str:
        return next((code for code in candidates if code in codes), otherwise)

    matched = result.delay is not None or ("delay" in given and "speed" not in given)
    of_link = "acquiring" if matched else first(_OF_THE_LINK, _BY_STATUS.get(result.status, "acquiring"))
    lined_up = given.get("geometry") in (None, "uncertain_geometry")  # that takes no other figure with it
    of_geometry = first(_OF_GEOMETRY, of_link) if lined_up else given["geometry"]
    of_luma = given.get("levels.y") or first(_OF_LUMA, of_geometry)
    of_chroma = first([*_OF_CHROMA, "uncertain_levels"], of_geometry)
    reasons = dict.fromkeys(FIGURES, of_geometry) | dict.fromkeys(("delay", "speed", "sound"), of_link)
    reasons["levels"] = of_luma
    reasons |= {"loudness": given.get("sound", of_link), "captions": of_link}
    if result.levels == Levels():
        result = result.model_copy(update={"levels": None})
    nulls = {name: reason for name, reason in reasons.items() if getattr(result, name) is None}
    if result.levels:
        planes = {"y": of_luma, "cb": of_chroma, "cr": of_chroma}
        nulls |= {f"levels.{name}": reason for name, reason in planes.items() if getattr(result.levels, name) is None}
    if result.quality and result.quality.vmaf is None:
        nulls["quality.vmaf"] = "acquiring"
    if result.sound:
        nulls |= _of_sound(result.sound, given, given.get("delay", of_link))
    if result.loudness:
        nulls |= _of_loudness(result.loudness, result.sound, given.get("sound"))
    if result.captions and result.captions.source is None:
        nulls["captions.source"] = "older_source"
    unmeasured = dict.fromkeys(_UNMEASURED[result.method], "method")
    withheld = {name: unmeasured.get(name) or given.get(name, reason) for name, reason in nulls.items()}
    return result.model_copy(update={"withheld": withheld})


def _of_loudness(loudness: Loudness, sound: Sound | None, of_sound: str | None) -> dict[str, str]:
    of_output = "no_sound" if sound and sound.status is SoundStatus.NO_SOUND else "little_sound"
    absent = {"source": of_sound or "older_source", "output": of_sound if of_sound == "sound_unread" else of_output}
    nulls = {}
    for end, reason in absent.items():
        if (figures := getattr(loudness, end)) is None:
            nulls[f"loudness.{end}"] = reason
        else:
            nulls |= {f"loudness.{end}.{name}": "little_sound" for name, value in figures if value is None}
    return nulls


def _of_sound(sound: Sound, given: Mapping[str, str], of_delay: str) -> dict[str, str]:
    locked = sound.status is SoundStatus.LOCKED
    usual = "acquiring" if locked else given.get("sound.lip_sync_ms", sound.status.value)
    reasons = {"lip_sync_ms": of_delay if locked else usual, "delay_ms": "delay_untimed" if locked else usual}
    reasons |= {"gain_db": usual, "channels": usual}
    return {f"sound.{name}": reason for name, reason in reasons.items() if getattr(sound, name) is None}
