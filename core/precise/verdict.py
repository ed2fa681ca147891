"""The link's state now, from the newest steps; and why there is no lock, where there is none."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from core import notices
from core.precise.confidence import Tally
from core.precise.following import MOVES, is_black
from core.precise.steps import Shown, Step
from core.precise.window import Window
from core.result import Notice, Status
from core.search_range import SearchRange

FAULT_S = 1.0  # a freeze or a mismatch this long changes the status
STILL_S = 2.0
STALE_S = 2.5  # features come a second at a time
EVIDENCE_S = 6.0
PATIENCE_S = 4.0  # of search, before no match is called a mismatch


@dataclass(frozen=True)
class Verdict:
    status: Status
    notice: Notice | None = None
    tally: Tally | None = None
    newest: Step | None = None


def present_verdict(steps: list[Step], period_s: float) -> Verdict:
    judged = [step for step in steps if step.shown is not Shown.UNKNOWN]
    if not judged or judged[-1].time_s < steps[-1].time_s - STALE_S:
        return Verdict(Status.ACQUIRING)
    now_s = judged[-1].time_s
    tail = Counter(step.shown for step in judged if step.time_s > now_s - FAULT_S)
    if not tail[Shown.FRESH]:
        return {
            Shown.BLACK: Verdict(Status.FROZEN, notices.BLACK),
            Shown.OTHER: Verdict(Status.MISMATCH, notices.MISMATCH),
        }.get(tail.most_common(1)[0][0], Verdict(Status.FROZEN, notices.FROZEN))
    if not any(step.source_moves for step in judged if step.time_s > now_s - STILL_S):
        return Verdict(Status.STILL, notices.STILL)
    fresh = [step for step in judged if step.shown is Shown.FRESH and step.time_s > now_s - EVIDENCE_S]
    return Verdict(Status.LOCKED, tally=_newest_tally(fresh, period_s), newest=fresh[-1])


def unlocked_verdict(window: Window, search: SearchRange, *, final: bool) -> Verdict:
    """Before the first lock, the part of the source that the output should show is not known."""
    recent = window if final else window.since(float(window.times_s[-1]) - STILL_S)
    batches = window.source.between(recent.times_s[0] - search.high_s, recent.times_s[-1] - search.low_s)
    seen_s = min(window.span_s, sum(batch.end_s - batch.start_s for batch in batches))
    if seen_s < (FAULT_S if final else STILL_S):
        return Verdict(Status.ACQUIRING, notices.TOO_SHORT if final else None)
    moving = [_source_moves(batch.tracks.values, batch.format.instants_per_frame) for batch in batches if batch.tracks]
    if not any(moving):
        return Verdict(Status.STILL, notices.STILL)
    if not recent.moves():
        if not all(moving[1:-1]):
            return Verdict(Status.STILL, notices.STILL)
        return Verdict(Status.FROZEN, notices.BLACK if is_black(recent.instants[-1]) else notices.FROZEN)
    if (
        final
        or min(window.video.end_s - window.video.instants[0].time_s, window.source.end_s - window.source.start_s)
        > PATIENCE_S
    ):
        return Verdict(Status.MISMATCH, notices.MISMATCH)
    return Verdict(Status.ACQUIRING)


def _newest_tally(fresh: list[Step], period_s: float) -> Tally:
    """The newest run of steps, with the runs before it for as long as they have the same lag."""
    total, run = Tally(), Tally()
    for step in reversed(fresh):
        if run.count and abs(step.lag_s - run.lag_s) > 1.5 * period_s:
            break
        run.add(step)
        if step.stepped:
            if total.count and not total.agrees(run, period_s):
                return total
            total.absorb(run)
            run = Tally()
    if run.count and (not total.count or total.agrees(run, period_s)):
        total.absorb(run)
    return total


def _source_moves(tracks: np.ndarray, apart: int) -> bool:
    """In more than the odd frame, since an intra frame makes even a still picture twitch."""
    return bool((((tracks[:, apart:] - tracks[:, :-apart]) ** 2).mean(axis=0) > MOVES).mean() > 0.2)
