"""Lip-sync is the sound's lag less the picture's. They are measured apart, and show a change at different times."""

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass
from statistics import median

from core.results.events import LagChange, in_words
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Event, EventKind
from core.sound.fit import SoundFit
from core.sound.line import LagLine

SAME_PICTURE_LAG = 0.6  # of a source instant; a frame-rate converter wanders by half of one
SMALLEST_STEP_S = 0.004  # a lag is good to 0.2 ms, and timestamps are rounded to 1 ms
MAX_DRIFT = 300e-6  # across a pause, this much is drift and no step
UNSETTLED_S = 1.0  # a picture's lag may be shown for this long after it has changed
PICTURE_LATE_S = 3.5  # the picture's method tells of a change within this much of seeing the new lag
STEADY_S, EXACT_S = 15.0, 0.0005  # a link that keeps its frame rate keeps its picture's lag to this
WANDER = 4.0  # times its usual departure, where a converter makes it wander
KEPT_S = 60.0
MAX_WAITING = 64


@dataclass(frozen=True)
class _Step:
    time_s: float
    sound_s: float = 0.0
    picture_s: float = 0.0


def limits_passed(lip_sync_s: float, limits: LipSyncLimits) -> frozenset[bool]:
    """True for the late one, and False for the early one."""
    shown_ms = round(1000 * lip_sync_s, 1)
    return frozenset(() if -limits.early_ms <= shown_ms <= limits.late_ms else [shown_ms > 0])


def agree(earlier: LagLine, later: LagLine, instant_s: float) -> bool:
    """Whether two of the picture's lags are one."""
    return abs(later.lag_at(earlier.time_s) - earlier.lag_s) <= SAME_PICTURE_LAG * instant_s


class LipSync:
    def __init__(self) -> None:
        self._pictures: deque[LagLine] = deque()
        self._last: SoundFit | None = None
        self._stepped_s = -float("inf")
        self._waiting: list[_Step] = []
        self._fitted_s: deque[float] = deque(maxlen=256)

    @property
    def picture(self) -> LagLine | None:
        return self._pictures[-1] if self._pictures else None

    def add_picture(self, line: LagLine | None, changes: tuple[LagChange, ...]) -> None:
        if line and not (self._pictures and line.time_s <= self._pictures[-1].time_s):
            self._pictures.append(line)
            while len(self._pictures) > 2 and self._pictures[1].time_s < line.time_s - KEPT_S:
                self._pictures.popleft()
        if self._last:
            self._wait([_Step(change.time_s, picture_s=change.change_s) for change in changes])

    def add_sound(self, found: SoundFit) -> None:
        if last := self._last:
            change_s = found.line.lag_s - last.line.lag_at(found.line.time_s)
            if abs(change_s) > SMALLEST_STEP_S + MAX_DRIFT * (found.line.time_s - last.line.time_s):
                self._wait([_Step(last.end_s, sound_s=change_s)])
                self._stepped_s = found.start_s
        self._last = found
        self._fitted_s.append(found.end_s)

    def forget_sound(self) -> None:
        """Its lag was mistaken."""
        self._last, self._waiting = None, []

    def seconds(self, instant_s: float) -> float | None:
        """By the newest fit. None while a change that one has seen may yet show in the other."""
        if not (self._last and (picture := self.picture)) or picture.time_s < self._stepped_s + UNSETTLED_S:
            return None
        since_s = self._last.start_s - UNSETTLED_S
        first = max(bisect_left(self._pictures, since_s, key=lambda line: line.time_s) - 1, 0)
        if first < len(self._pictures) - 1 and self._pictures[first].time_s < since_s - UNSETTLED_S:
            first += 1  # from before a still stretch
        if not all(agree(self._pictures[at], picture, instant_s) for at in range(first, len(self._pictures))):
            return None
        if self._strays(picture, instant_s):
            return None
        return self._last.line.lag_s - picture.lag_at(self._last.line.time_s)

    def steps(self, instant_s: float, *, final: bool) -> list[Event]:
        """Changes are added up until both lags have been seen to hold, since a link that stalls delays both."""
        events = []
        while together := self._settled(final):
            del self._waiting[: len(together)]
            sound_s, picture_s = sum(step.sound_s for step in together), sum(step.picture_s for step in together)
            seen_s = self._picture_change_s(together[0].time_s, together[-1].time_s)
            if not picture_s and abs(seen_s) > SAME_PICTURE_LAG * instant_s and not self._pictures[-1].slope:
                picture_s = seen_s  # it moved while it was not being followed
            # The picture's lag moves by whole instants, and the sound's by any amount.
            if abs(sound_s - picture_s) > (SAME_PICTURE_LAG * instant_s if picture_s else SMALLEST_STEP_S):
                events.append(_step_event(together[0].time_s, sound_s - picture_s))
        return events

    def _strays(self, picture: LagLine, instant_s: float) -> bool:
        """The picture's lag is a mean over recent frames, so a few late ones move it by part of a frame for a while."""
        recent = [line for line in self._pictures if line.time_s > picture.time_s - STEADY_S]
        errors_s = [line.lag_s - picture.lag_at(line.time_s) for line in recent if agree(line, picture, instant_s)]
        usual_s = median(errors_s)
        return abs(usual_s) > EXACT_S + WANDER * median(abs(error_s - usual_s) for error_s in errors_s)

    def _wait(self, steps: list[_Step]) -> None:
        self._waiting = sorted([*self._waiting, *steps], key=lambda step: step.time_s)[-MAX_WAITING:]

    def _settled(self, final: bool) -> list[_Step]:
        """The first steps that have been followed by a match of both picture and sound, with no step between."""
        for count, step in enumerate(self._waiting, 1):
            after_s = step.time_s + UNSETTLED_S
            picture_s = next((line.time_s for line in self._pictures if line.time_s >= after_s), None)
            sound_s = next((time_s for time_s in self._fitted_s if time_s >= after_s), None)
            if picture_s is None or sound_s is None:
                break
            calm_s = max(picture_s, sound_s) + UNSETTLED_S
            if count < len(self._waiting) and self._waiting[count].time_s <= calm_s:
                continue
            told = self._pictures[-1].time_s >= picture_s + PICTURE_LATE_S and self._fitted_s[-1] >= calm_s
            return self._waiting[:count] if told or final else []
        return []

    def _picture_change_s(self, first_s: float, last_s: float) -> float:
        before = next((line for line in reversed(self._pictures) if line.time_s < first_s - UNSETTLED_S), None)
        after = next(line for line in self._pictures if line.time_s >= last_s + UNSETTLED_S)
        return after.lag_s - before.lag_s if before else 0.0


def _step_event(time_s: float, change_s: float) -> Event:
    message = (
        f"The sound became {in_words(abs(change_s))} {'later' if change_s > 0 else 'earlier'} against the picture."
    )
    return Event(kind=EventKind.LIP_SYNC_STEP, time_s=round(time_s, 3), duration_s=0, message=message)
