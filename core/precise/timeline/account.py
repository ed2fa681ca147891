"""The running account of what the output showed: recent steps may still be revised, and older ones are settled."""

import math
from collections import deque
from dataclasses import replace
from itertools import dropwhile, takewhile

import cv2

from core.history.processed import Instant
from core.media.picture import VideoFormat
from core.precise.matching.following import Anchor
from core.precise.matching.proof import PROOF, SAME_LINE
from core.precise.matching.window import Window
from core.precise.timeline.events import EventFinder
from core.precise.timeline.steps import Shown, Step, Tally
from core.results.events import LagChange
from core.results.result import BREAKS, Event

RECENT_S = 6.0
LOST_S = 1.2  # of unmatched output, before a new acquisition
SAME_PICTURE = 2.0  # root mean square, in levels, between thumbnails
UNSURE_S = 0.25  # the end of a path has nothing after it to bear it out
MAX_LAGS = 256


class Account:
    def __init__(self, *, keep_map: bool) -> None:
        self.finder = EventFinder()
        self.frame_map: list[int | None] = []
        self.reframed = False
        self.anchor: Anchor | None = None
        self.settled_s: float | None = None
        self._recorded: Step | None = None
        self._keep_map = keep_map
        self._settled: deque[Step] = deque()
        self._open: dict[Instant, Step] = {}
        self._last_match: tuple[Instant, Step] | None = None
        self._run = Tally()
        self._tallies: list[Tally] = []

    def recent(self) -> list[Step]:
        return [*self._settled, *self._open.values()]

    def revise(self, instants: list[Instant], steps: list[Step]) -> None:
        """Replace the open steps. A match that was made under an earlier geometry or lag outranks no match."""
        sure_s = max((step.time_s for step in self._open.values()), default=0) - UNSURE_S
        before = {i: s for i, s in self._open.items() if s.shown in (Shown.FRESH, Shown.AGAIN) and s.time_s < sure_s}
        self._open = {}
        last_match = self._last_match
        for instant, step in zip(instants, steps, strict=True):
            if self.settled_s is not None and step.time_s <= self.settled_s:
                continue
            if not step.matched and instant in before:
                step = before[instant]
            elif step.shown is Shown.OTHER and last_match and _is_held(instant, step, *last_match):
                # A long freeze has left the stretch of source that the path can reach.
                place = {name: getattr(step, name) for name in ("time_s", "frame", "field", "line_s")}
                step = replace(last_match[1], **place, shown=Shown.HELD)
            last_match = _matched(last_match, instant, step)
            self._open[instant] = step
        if fresh := [step.reframed for step in steps if step.shown is Shown.FRESH]:
            self.reframed = sum(fresh) > len(fresh) / 2

    def disown(self) -> None:
        """Take back the open steps, and tell nothing that rests on the settled ones."""
        self._open, self.anchor, self._last_match = {}, None, None
        self._settled.clear()
        self.finder = EventFinder()

    def leave_unknown(self, window: Window) -> None:
        rows = zip(window.instants, window.times_s.tolist(), strict=True)
        self.revise(window.instants, [Step(time_s, Shown.UNKNOWN, i.frame, i.field) for i, time_s in rows])

    def mismatched_after(self, time_s: float) -> bool:
        return any(step.shown is Shown.OTHER for step in self.recent() if step.time_s > time_s)

    def lost_since_s(self) -> float | None:
        """When the output stopped matching, if that is long enough ago to search for it anew."""
        since_match = list(takewhile(lambda step: not step.matched, reversed(self.recent())))[::-1]
        unmatched = [step for step in since_match if step.shown is not Shown.BLACK]
        # A live link is always a little ahead of its features, and that is no loss.
        judged = [step for step in unmatched if step.shown is Shown.OTHER] or unmatched[len(unmatched) * 2 // 3 :]
        return unmatched[0].time_s if judged and judged[-1].time_s - judged[0].time_s >= LOST_S else None

    def settle(self, until_s: float | None, source: VideoFormat) -> tuple[list[Event], list[LagChange]]:
        """Close the open steps up to a processed time, or all of them, and give what they show to have happened."""
        events = []
        for instant, step in list(self._open.items()):
            if until_s is not None and step.time_s > until_s:
                break
            del self._open[instant]
            self._settled.append(step)
            self._last_match = _matched(self._last_match, instant, step)
            events += self.finder.add(step, source, instant.format)
            if self._keep_map:
                self._record(step, source)
            self.settled_s = step.time_s
            frozen = step.shown is Shown.HELD
            anchor = Anchor(step.time_s, step.line_s, step.source_s if frozen else step.held_s, frozen)
            self.anchor = None if math.isnan(step.line_s) else anchor
        while self._settled and self._settled[0].time_s < self._settled[-1].time_s - RECENT_S:
            self._settled.popleft()
        return events, self.finder.take_lag_changes()

    def foresee(self, source: VideoFormat) -> tuple[list[Event], list[Event]]:
        """The breaks that the open steps show as they stand: those that have ended, and the one that has not."""
        finder, events = self.finder.copy(), []
        # A live link is a little ahead of its features, which ends no fault.
        steps = list(dropwhile(lambda item: item[1].shown is Shown.UNKNOWN, reversed(self._open.items())))[::-1]
        for instant, step in steps:
            events += finder.add(step, source, instant.format)
        return [event for event in events if event.kind in BREAKS], finder.so_far(source.instant_s)

    def tallies(self, source: VideoFormat) -> list[Tally]:
        """Of a file: every lag that it settled at, the longest held first."""
        self._close_run(source)
        return sorted(self._tallies, key=lambda tally: -tally.telling_count)

    def _record(self, step: Step, source: VideoFormat) -> None:
        self.frame_map += [None] * (step.frame + 1 - len(self.frame_map))
        if step.field == 0:
            self.frame_map[step.frame] = step.likeliest_frame
        if step.shown is Shown.FRESH:
            if self._recorded and abs(step.lag_gained_s(self._recorded)) > SAME_LINE * source.instant_s:
                self._close_run(source)
            self._run.add(step)
            self._recorded = step

    def _close_run(self, source: VideoFormat) -> None:
        run, self._run = self._run, Tally()
        if not run.count:
            return
        if same := next((tally for tally in self._tallies if tally.agrees(run, source.instant_s)), None):
            same.absorb(run)
        else:
            self._tallies = sorted([*self._tallies, run], key=lambda tally: -tally.telling_count)[:MAX_LAGS]


def _matched(last: tuple[Instant, Step] | None, instant: Instant, step: Step) -> tuple[Instant, Step] | None:
    """The picture that a freeze would be showing after this step."""
    if step.matched:
        return instant, step
    return last if step.shown is Shown.UNKNOWN else None


def _is_held(instant: Instant, step: Step, last_instant: Instant, last: Step) -> bool:
    """In slow motion each picture is like the last, so the source must also have clearly moved on."""
    return (last.shown is Shown.HELD or step.misfit - last.misfit > PROOF) and _same_picture(instant, last_instant)


def _same_picture(first: Instant, second: Instant) -> bool:
    a, b = first.thumbnail.values, second.thumbnail.values
    # The two fields of one frozen frame differ by their motion, so a field is also judged by its own change.
    unchanged = first.format.interlaced and first.motion.ti2 < SAME_PICTURE
    return unchanged or (a.shape == b.shape and cv2.norm(a, b, cv2.NORM_L2SQR) < SAME_PICTURE**2 * a.size)
