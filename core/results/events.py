"""Events, in words."""

from dataclasses import dataclass

from core.results.result import Event, EventKind

SAME_TIME_S = 0.002  # events' times are rounded
_WORDS = {
    EventKind.FREEZE: "The output froze for {}.",
    EventKind.BLACK: "The output was black for {} while the source was not.",
    EventKind.OTHER_CONTENT: "The output showed other content for {}.",
    EventKind.SKIP: "The output skipped {} of the source.",
    EventKind.DEGRADED: "The picture was far worse than this link's usual for {}.",
    EventKind.SOUND_LOSS: "The sound was lost for {}.",
}


@dataclass(frozen=True)
class LagChange:
    """The match between the two timelines moved. That is a file's delay; a live link's also depends on arrivals."""

    time_s: float  # processed
    change_s: float


def lasting(kind: EventKind, time_s: float, duration_s: float, words: str | None = None) -> Event:
    message = (words or _WORDS[kind]).format(in_words(duration_s))
    return Event(kind=kind, time_s=round(time_s, 4), duration_s=round(duration_s, 4), message=message)


def delay_step(time_s: float, change_s: float, new_delay_s: float | None = None) -> Event:
    now = "" if new_delay_s is None else f", to {in_words(new_delay_s)}"
    message = f"The delay {'rose' if change_s > 0 else 'fell'} by {in_words(abs(change_s))}{now}."
    return Event(kind=EventKind.DELAY_STEP, time_s=time_s, duration_s=0, message=message)


def in_words(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"
