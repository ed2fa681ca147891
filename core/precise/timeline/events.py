"""Events, from the settled account of what each processed instant shows."""

import copy
import math

from core.media.picture import VideoFormat
from core.precise.matching.proof import SAME_LINE
from core.precise.timeline.steps import Shown, Step
from core.results.events import LagChange, lasting
from core.results.result import Event, EventKind

MIN_BREAK_S = 0.15  # a shorter run of black or unmatched pictures is a coding glitch
MIN_FOOTING = 3  # the first rows beside unknown source may have been drawn to its edge
SHORT_FREEZE_S = 0.25
RATE_DROP_GAP_S = 0.5
RATE_DROP_FREEZES = 3
LONGEST_RATE_DROP_S = 60.0  # one that never ends must still be told

_BREAKS = {Shown.HELD: EventKind.FREEZE, Shown.BLACK: EventKind.BLACK, Shown.OTHER: EventKind.OTHER_CONTENT}


class EventFinder:
    """Fed every step once, in order. An event is given when it has ended."""

    def __init__(self) -> None:
        self._fresh: Step | None = None  # the last step that showed a new source instant
        self._footing = 0  # fresh steps since the source was last unknown
        self._previous: Step | None = None
        self._run: Step | None = None  # the first step of the present freeze, black or other content
        self._stutters: list[tuple[Event, Event]] = []  # short freezes with their skips, which may be a rate drop
        self._off_beat = False  # whether any of them is more than a repeat of the link's cadence
        self._lag_changes: list[LagChange] = []
        self._from_s = 0.0

    def tell_from(self, time_s: float) -> None:
        """Pass over earlier steps. What came before a live link's first delay was too unclear to give one."""
        self._from_s = time_s

    def copy(self) -> "EventFinder":
        twin = copy.copy(self)
        twin._stutters, twin._lag_changes = list(self._stutters), []
        return twin

    def so_far(self, instant_s: float) -> list[Event]:
        """The break that the last step was in."""
        if self._run is None or self._previous is None:
            return []
        start_s = self._run.time_s
        return [lasting(_BREAKS[self._run.shown], start_s, self._previous.time_s + instant_s - start_s)]

    def take_lag_changes(self) -> list[LagChange]:
        changes, self._lag_changes = self._lag_changes, []
        return changes

    @property
    def dropping_frames(self) -> bool:
        return len(self._stutters) >= RATE_DROP_FREEZES

    def add(self, step: Step, source: VideoFormat, video: VideoFormat) -> list[Event]:
        if step.time_s < self._from_s:
            return []
        ended, earlier_changes = self._end_run(step), len(self._lag_changes)
        if step.shown is Shown.FRESH:
            ended += self._moves(step, ended, source, video)
            self._footing += 1
            self._fresh = step if self._footing >= MIN_FOOTING else None
        elif step.shown is Shown.UNKNOWN:
            self._fresh, self._footing = None, 0
        previous, self._previous = self._previous, step
        kinds, moved = [event.kind for event in ended], len(self._lag_changes) > earlier_changes
        if not moved and kinds == [EventKind.FREEZE, EventKind.SKIP] and ended[0].duration_s < SHORT_FREEZE_S:
            self._stutters.append((ended[0], ended[1]))
            self._off_beat |= not (previous and previous.on_beat)
            ended = []
        if self._stutters and (ended or moved or self._stutter_is_over(step.time_s)):
            ended = self._end_stutters() + ended
        return ended

    def finish(self, end_s: float) -> list[Event]:
        ended = self._end_run(Step(end_s, Shown.UNKNOWN, 0, 0))
        if self.dropping_frames:  # the last picture is repeated like all the rest
            ended = [event for event in ended if event.duration_s >= SHORT_FREEZE_S]
        return self._end_stutters() + ended

    def _end_run(self, step: Step) -> list[Event]:
        run = self._run
        if run and run.shown is step.shown:
            return []
        # Before the first match there is no link to speak of.
        self._run = step if step.shown in _BREAKS and self._fresh else None
        if run is None or (run.shown is not Shown.HELD and step.time_s - run.time_s < MIN_BREAK_S):
            return []
        return [lasting(_BREAKS[run.shown], run.time_s, step.time_s - run.time_s)]

    def _moves(self, step: Step, ended: list[Event], source: VideoFormat, video: VideoFormat) -> list[Event]:
        """What happened between the last fresh step and this one."""
        last, previous = self._fresh, self._previous
        if last is None or previous is None or step.source_frame is None or last.source_frame is None:
            return []
        usual_frames = math.ceil(step.speed * video.frame_s / source.frame_s - 0.01)
        lost_frames = step.source_frame - last.source_frame - usual_frames
        change_s = step.lag_gained_s(last)
        delay_changed = abs(change_s) > SAME_LINE * source.instant_s
        lost_s = step.source_s - last.source_s - usual_frames * source.frame_s * video.instant_s / video.frame_s
        events = []
        gap_s = step.time_s - previous.time_s - video.instant_s
        if gap_s > video.frame_s / 2 and not ended and (delay_changed or (lost_frames > 0 and step.after_stale_gap)):
            events.append(lasting(EventKind.FREEZE, step.time_s - gap_s, gap_s))  # no frames came at all
        stepped = step.stepped or delay_changed
        skipped = lost_frames > 0 or (stepped and lost_s > SAME_LINE * source.instant_s)
        if skipped and previous.matched and (stepped or events or previous.shown is Shown.HELD):
            events.append(lasting(EventKind.SKIP, step.time_s, lost_s))
        if delay_changed:
            self._lag_changes.append(LagChange(step.time_s, change_s))
        return events

    def _stutter_is_over(self, now_s: float) -> bool:
        first, last = self._stutters[0][0], self._stutters[-1][1]
        return now_s - last.time_s > RATE_DROP_GAP_S or last.time_s - first.time_s > LONGEST_RATE_DROP_S

    def _end_stutters(self) -> list[Event]:
        habit, stutters, self._stutters = self.dropping_frames, self._stutters, []
        off_beat, self._off_beat = self._off_beat, False
        if not habit:
            return [event for pair in stutters for event in pair if off_beat]
        start_s = stutters[0][0].time_s
        duration_s = stutters[-1][1].time_s - start_s
        kept = 1 - sum(freeze.duration_s for freeze, _ in stutters) / duration_s
        words = f"The output showed only {kept:.0%} of the source's frames for {{}}."
        return [lasting(EventKind.RATE_DROP, start_s, duration_s, words)]
