"""What one result says of each fault and figure. None means that it cannot tell, which is never taken for good news."""

from core.choices import Method
from core.results import notices
from core.results.result import SoundStatus, Status
from dest_agent.models import LiveResult
from dest_agent.webhooks.limits import LIP_SYNC, Figure, Limit, Limits
from dest_agent.webhooks.messages import Condition, Fault

_OF_SOUND = (Fault.NO_SOUND, Fault.SILENT_OUTPUT, Fault.OTHER_SOUND)  # each is a SoundStatus
_OF_CHANNELS = (Fault.DEAD_CHANNEL, Fault.SWAPPED_CHANNELS, Fault.INVERTED_POLARITY)  # each is a warning's code


def never_measured(method: Method, *, sound: bool) -> list[Condition]:
    """What no result of a link with these settings can speak of."""
    of_sound: list[Condition] = [
        *_OF_SOUND,
        *_OF_CHANNELS,
        *(each for each in Figure if each.metric.withheld == "sound"),
    ]
    of_quality: list[Condition] = [Fault.DEGRADED, *(each for each in Figure if each.metric.withheld == "quality")]
    return ([] if sound else of_sound) + ([] if method is Method.PRECISE else of_quality)


def faults_in(result: LiveResult) -> dict[Fault, bool | None]:
    status, codes = result.status, {warning.code for warning in result.warnings}
    matching = status is Status.LOCKED or "delay_untimed" in codes
    frozen, black = status is Status.FROZEN, notices.BLACK.code in codes
    sound = result.sound.status.value if result.sound else None
    return {
        Fault.FROZEN: _sign(frozen and not black, matching),
        Fault.BLACK: _sign(frozen and black, matching),
        # While features reach back only a short way, the link may just have a longer delay.
        Fault.MISMATCH: _sign(status is Status.MISMATCH and "short_reach" not in codes, matching),
        Fault.NO_VIDEO: _sign(status is Status.NO_VIDEO, result.dest.video is not None),
        Fault.NO_FEATURES: _sign(status is Status.NO_FEATURES, bool(result.source and result.source.video)),
        Fault.DEGRADED: _sign(notices.DEGRADED.code in codes, matching and result.quality is not None),
        **{fault: _sign(sound == fault, sound in (SoundStatus.LOCKED, SoundStatus.PERIODIC)) for fault in _OF_SOUND},
        **{fault: _sign(fault in codes, sound == SoundStatus.LOCKED) for fault in _OF_CHANNELS},
    }


def figures_in(result: LiveResult) -> dict[Figure, float | None]:
    return {figure: figure.metric.value(result) for figure in Figure}


def limits_for(result: LiveResult, limits: Limits) -> Limits:
    """Unless it has a limit of its own, lip-sync is held to those of the link's `lip_sync` warning."""
    usual = result.lip_sync_limits
    return {LIP_SYNC: Limit(min=-usual.early_ms, max=usual.late_ms)} | limits if usual else limits


def _sign(wrong: bool, seen_right: bool) -> bool | None:
    return True if wrong else False if seen_right else None
