"""Decides what goes into a live link's events: what the link did, and the gaps in measuring it."""

from collections import deque
from dataclasses import dataclass

from core.results.delay_step import LagChange, delay_step
from core.results.result import Event, EventKind
from dest_agent.link.timing import SAME_LAG_S, TimedDelay
from dest_agent.models import GapKind

SMALLEST_STEP_S = 0.012
MARGIN_S = 0.5
_FAKED_BY_LOST_FRAMES = (
    EventKind.FREEZE,
    EventKind.SKIP,
    EventKind.RATE_DROP,
    EventKind.OTHER_CONTENT,
    EventKind.DEGRADED,
    EventKind.SOUND_LOSS,
)


@dataclass(frozen=True)
class Occurrence:
    """An event on the destination's monotonic clock."""

    kind: EventKind | GapKind
    began_s: float
    duration_s: float
    message: str


class BlindSpans:
    """Stretches of one video that an agent did not see whole."""

    def __init__(self) -> None:
        self._spans: deque[tuple[float, float]] = deque(maxlen=256)

    def add(self, start_s: float, end_s: float) -> None:
        if self._spans and self._spans[-1][0] <= start_s <= self._spans[-1][1]:
            start_s, earlier_end_s = self._spans.pop()
            end_s = max(end_s, earlier_end_s)
        self._spans.append((start_s, end_s))

    def touch(self, start_s: float, end_s: float) -> bool:
        return any(start_s - MARGIN_S <= last_s and first_s <= end_s + MARGIN_S for first_s, last_s in self._spans)


class EventLog:
    def __init__(self) -> None:
        self.blind_here = BlindSpans()
        self.blind_at_source = BlindSpans()
        self._open_gaps: dict[GapKind, Occurrence] = {}
        self._delays: deque[TimedDelay] = deque(maxlen=64)
        self._lag_s: float | None = None
        self._ended: list[Occurrence] = []

    @property
    def last_delay_s(self) -> float | None:
        return self._delays[-1].delay_s if self._delays else None

    def take(self) -> list[Occurrence]:
        ended, self._ended = self._ended, []
        return ended

    def blind(self, start_s: float, end_s: float) -> bool:
        """Whether an agent missed frames in this stretch of the processed video, or of the source behind it."""
        return self._source_unseen(start_s, end_s) or self.blind_here.touch(start_s, end_s)

    def _source_unseen(self, start_s: float, end_s: float) -> bool:
        return self._lag_s is not None and self.blind_at_source.touch(start_s - self._lag_s, end_s - self._lag_s)

    def note_restart(self, *, of_source: bool) -> None:
        """The estimator has started again, so it will not report a step across this moment."""
        self._lag_s = None
        if of_source:
            self.blind_at_source = BlindSpans()

    def add_event(self, event: Event, arrival_offset_s: float) -> None:
        ends_s = event.time_s, event.time_s + event.duration_s
        if event.kind is EventKind.BLACK and all(self._source_unseen(at_s, at_s) for at_s in ends_s):
            return  # the source may have been black too
        if not (event.kind in _FAKED_BY_LOST_FRAMES and self.blind(*ends_s)):
            self._ended.append(Occurrence(event.kind, event.time_s + arrival_offset_s, event.duration_s, event.message))

    def add_lag_change(self, change: LagChange, arrival_offset_s: float) -> None:
        """The estimator knows when the delay changed, and only the arrivals know by how much."""
        began_s = change.time_s + arrival_offset_s
        before = [delay for delay in self._delays if delay.arrived_s < began_s - MARGIN_S]
        after = [delay for delay in self._delays if delay.arrived_s > began_s]
        if before and after and not self.blind(change.time_s, change.time_s):
            self._add_step(before[-1], after[-1], began_s)

    def add_delay(self, delay: TimedDelay) -> None:
        """Notice a step that the estimator cannot see, such as the same pictures arriving later."""
        if self._delays and (self._lag_s is None or abs(delay.lag_s - self._lag_s) < SAME_LAG_S):
            self._add_step(self._delays[-1], delay, self._delays[-1].arrived_s)
        self._delays.append(delay)
        self._lag_s = delay.lag_s

    def _add_step(self, before: TimedDelay, after: TimedDelay, at_s: float) -> None:
        if abs(after.delay_s - before.delay_s) > max(SMALLEST_STEP_S, 2 * before.jitter_s, 2 * after.jitter_s):
            step = delay_step(at_s, after.delay_s - before.delay_s, after.delay_s)
            self._ended.append(Occurrence(step.kind, at_s, step.duration_s, step.message))

    def open_gap(self, kind: GapKind, began_s: float, message: str) -> None:
        self._open_gaps.setdefault(kind, Occurrence(kind, began_s, 0.0, message))

    def close_gap(self, kind: GapKind, ended_s: float) -> bool:
        """Whether there was one."""
        if gap := self._open_gaps.pop(kind, None):
            self._ended.append(Occurrence(kind, gap.began_s, max(0.0, ended_s - gap.began_s), gap.message))
        return gap is not None
