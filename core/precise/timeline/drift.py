"""Revising a file's record once its steps have turned out to be a change of speed."""

from collections.abc import Sequence
from dataclasses import replace

from core.precise.timeline.steps import Tally
from core.results.events import SAME_TIME_S, LagChange
from core.results.result import Event, EventKind

ON_LINE = 0.9  # of a source slot; a stair's middle is on the line, and a part of one may be half a slot off


def slips(changes: Sequence[LagChange], speed: float, frame_s: float) -> list[LagChange]:
    """Those by which the lag only caught up with the drift since the change before, or since the file began."""
    found, before_s = [], None
    for change in changes:
        due_s = (1 - speed) * (change.time_s - (before_s or 0.0))
        first = before_s is None and change.change_s * due_s > 0 and abs(change.change_s) < abs(due_s) + 1.1 * frame_s
        if first or abs(change.change_s - due_s) < frame_s / 2:
            found.append(change)
        before_s = change.time_s
    return found


def without_slips(events: Sequence[Event], found: Sequence[LagChange]) -> list[Event]:
    """Less the step that each was told as, and the freeze or the skip that made it."""

    def slipped(event: Event) -> bool:
        at_s = event.time_s + event.duration_s * (event.kind is EventKind.FREEZE)
        return event.kind in (EventKind.FREEZE, EventKind.SKIP, EventKind.DELAY_STEP) and any(
            abs(at_s - slip.time_s) < SAME_TIME_S and event.duration_s < 1.5 * abs(slip.change_s) for slip in found
        )

    return [event for event in events if not slipped(event)]


def straightened(tallies: Sequence[Tally], speed: float, period_s: float) -> Tally:
    """The first, with those that are other stairs of the same drift."""
    line = replace(tallies[0], speed=speed)
    for other in sorted(tallies[1:], key=lambda each: abs(each.middle_s - tallies[0].middle_s)):
        if abs(line.lag_at(other.middle_s) - other.lag_at(other.middle_s)) < ON_LINE * period_s:
            line.absorb(replace(other, speed=speed))
    return line
