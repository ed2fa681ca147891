"""The event for a change of delay."""

from dataclasses import dataclass

from core.results.result import Event, EventKind


@dataclass(frozen=True)
class LagChange:
    """The match between the two timelines moved. That is a file's delay; a live link's also depends on arrivals."""

    time_s: float  # processed
    change_s: float


def delay_step(time_s: float, change_s: float, new_delay_s: float | None = None) -> Event:
    now = "" if new_delay_s is None else f", to {in_words(new_delay_s)}"
    message = f"The delay {'rose' if change_s > 0 else 'fell'} by {in_words(abs(change_s))}{now}."
    return Event(kind=EventKind.DELAY_STEP, time_s=time_s, duration_s=0, message=message)


def in_words(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"
