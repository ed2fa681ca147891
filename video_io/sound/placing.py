"""Puts sound on the pictures' timeline, which may have been joined where the timestamps jumped."""

import math
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from statistics import median

from core.media.samples import Samples
from video_io.decode.timing import WRAP_S
from video_io.sound.decoding import GAP_S

APART_S = 2.0  # the furthest that a jump in the sound may be from the same jump in the pictures
HELD_S = 30.0  # of sound that waits for its pictures
OFFSET_PICTURES = 5  # one timestamp alone may have been rounded by half a millisecond
TOUCHING_S = 1e-6


@dataclass
class _Span:
    """Pictures between two jumps."""

    first_s: float
    last_s: float
    offsets_s: list[float] = field(default_factory=list)  # time less timestamp
    heard: bool = False

    def time_of(self, block: Samples) -> float:
        return self.last_s + math.remainder(block.time_s + median(self.offsets_s) - self.last_s, WRAP_S)


class SoundPlacer:
    """Sound is given out once the pictures have reached it, in order and never twice for one time.

    Sound at a jump that belongs to the pictures on neither side is dropped, which leaves a gap.
    """

    def __init__(self, *, across_jumps: bool) -> None:
        """Without `across_jumps`, sound from before a jump is dropped once the pictures have made that jump."""
        self._across_jumps = across_jumps
        self._spans: deque[_Span] = deque()  # from the one that the sound is in
        self._waiting: deque[Samples] = deque()
        self._waiting_s = 0.0
        self._last: Samples | None = None  # as it came
        self._end_s: float | None = None  # of what has been given out

    def add_picture(self, time_s: float, stamp_s: float | None, *, jumped: bool) -> None:
        if jumped or not self._spans:
            self._spans.append(_Span(time_s if self._spans else time_s - HELD_S, time_s))
        span = self._spans[-1]
        span.last_s = time_s
        if stamp_s is not None and len(span.offsets_s) < OFFSET_PICTURES:
            span.offsets_s.append(time_s - stamp_s)

    def twin(self) -> "SoundPlacer":
        """For another stream of sound beside the same pictures."""
        twin = SoundPlacer(across_jumps=self._across_jumps)
        twin._spans.extend(_Span(span.first_s, span.last_s, list(span.offsets_s)) for span in self._spans)
        return twin

    def add_sound(self, block: Samples) -> None:
        """Its `time_s` is its timestamp."""
        self._waiting.append(block)
        self._waiting_s += block.end_s - block.time_s
        while self._waiting_s > HELD_S:
            self._pop()

    def take(self, *, final: bool = False) -> list[Samples]:
        """With `final`, no more pictures will come."""
        placed: list[Samples] = []
        while self._spans and self._step(placed, final):
            pass
        return placed

    def _step(self, placed: list[Samples], final: bool) -> bool:
        """Deals with the oldest block or span; false if that must wait."""
        span, newest = self._spans[0], self._spans[-1]
        if not (newest.offsets_s and (final or _is_known(newest))):
            return self._retire(final)
        if not self._waiting or not span.offsets_s:
            return self._retire(final) or (not span.offsets_s and bool(self._spans.popleft()))
        block = self._waiting[0]
        follows = self._last is not None and _follows(self._last, block)
        if not follows and self._home(block) is not span:
            return bool(self._spans.popleft())
        time_s = span.time_of(block)
        if span is not newest and time_s > span.last_s:
            # Either the sound has yet to make the same jump, or the pictures made it alone.
            if all(_follows(*pair) for pair in pairwise(self._waiting)):
                return self._retire(final)
            return bool(self._pop())
        if time_s > span.last_s and not (final and follows and time_s < span.last_s + HELD_S):
            return not follows and self._is_stray(block, span) and bool(self._pop())
        if not follows and span is newest and span.heard and self._awaits_jump(time_s) and not final:
            return False
        self._pop()
        span.heard = True
        if (span is newest or self._across_jumps) and (new := self._unheard(block, time_s, span)):
            placed.append(new)
            self._end_s = new.end_s
        return True

    def _pop(self) -> Samples:
        self._last = self._waiting.popleft()
        self._waiting_s -= self._last.end_s - self._last.time_s
        return self._last

    def _retire(self, final: bool) -> bool:
        """Gives up the oldest span, if no more of its sound can be expected."""
        over = len(self._spans) > 1 and (final or self._spans[-1].last_s - self._spans[0].last_s > APART_S)
        return over and bool(self._spans.popleft())

    def _home(self, block: Samples) -> _Span:
        """Of the spans that it could be in, the one in which it best goes on from the sound before."""
        newest = self._spans[-1]
        near = [
            span
            for span in self._spans
            if span.offsets_s and span.first_s - APART_S <= span.time_of(block) <= span.last_s + APART_S
        ]
        end_s = newest.last_s if self._end_s is None else self._end_s
        return min(near, key=lambda span: abs(span.time_of(block) - end_s), default=newest)

    def _is_stray(self, block: Samples, span: _Span) -> bool:
        """Whether it leapt ahead, and the sound after it came back."""
        since_s = span.first_s if self._end_s is None else self._end_s - GAP_S
        return any(since_s <= span.time_of(later) < span.time_of(block) for later in islice(self._waiting, 1, None))

    def _awaits_jump(self, time_s: float) -> bool:
        """Whether the sound has gone back, and the pictures may yet do the same."""
        end_s = self._end_s
        return end_s is not None and time_s < end_s - GAP_S and self._spans[-1].last_s < end_s + APART_S

    def _unheard(self, block: Samples, time_s: float, span: _Span) -> Samples | None:
        since_s = span.first_s if self._end_s is None else max(span.first_s, self._end_s)
        skipped = max(0, math.ceil((since_s - TOUCHING_S - time_s) * block.rate))
        values = block.values[:, skipped:]
        return replace(block, values=values, time_s=time_s + skipped / block.rate) if values.size else None


def _is_known(span: _Span) -> bool:
    return len(span.offsets_s) >= OFFSET_PICTURES


def _follows(before: Samples, block: Samples) -> bool:
    return abs(math.remainder(block.time_s - before.end_s, WRAP_S)) <= GAP_S
