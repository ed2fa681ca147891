"""The one log of the spans in which a link was not seen whole."""

from collections import defaultdict, deque
from collections.abc import Collection
from enum import Enum, auto

MARGIN_S = 0.5
KEPT_SPANS = 256  # of each kind


class Impairment(Enum):
    FRAMES_MISSED = auto()  # the destination shed them, or its machine dropped their packets
    SOURCE_MISSED = auto()  # their features were shed, lost or never made; the span is in source time
    DAMAGED = auto()  # a decoder filled in for lost data
    CONCEALED_LAG = auto()  # and so the pictures seemed a frame or two later
    SOUND_UNREAD = auto()
    SOUND_DAMAGED = auto()


MISSED = (Impairment.FRAMES_MISSED, Impairment.SOURCE_MISSED)


class ImpairedSpans:
    """In processed time. `lag_s` places the source's spans on it; while it is None, they touch nothing."""

    def __init__(self) -> None:
        self.lag_s: float | None = None
        self._spans: defaultdict[Impairment, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=KEPT_SPANS))

    def add(self, kind: Impairment, start_s: float, end_s: float) -> None:
        spans = self._spans[kind]
        if spans and spans[-1][0] <= start_s <= spans[-1][1]:
            start_s, earlier_end_s = spans.pop()
            end_s = max(end_s, earlier_end_s)
        spans.append((start_s, end_s))

    def forget_source(self) -> None:
        """Another stream of features has begun, on a timeline of its own."""
        self._spans[Impairment.SOURCE_MISSED].clear()
        self.lag_s = None

    def touch(self, kinds: Collection[Impairment], start_s: float, end_s: float) -> bool:
        return bool(self._touching(kinds, start_s, end_s))

    def longest_clear_s(self, kinds: Collection[Impairment], start_s: float, end_s: float) -> float:
        longest_s, from_s = 0.0, start_s
        for first_s, last_s in sorted(self._touching(kinds, start_s, end_s)):
            longest_s, from_s = max(longest_s, first_s - from_s), max(from_s, last_s)
        return max(longest_s, end_s - from_s)

    def _touching(self, kinds: Collection[Impairment], start_s: float, end_s: float) -> list[tuple[float, float]]:
        shifts_s = {kind: self.lag_s if kind is Impairment.SOURCE_MISSED else 0.0 for kind in kinds}
        widened = (
            (first_s + shift_s - MARGIN_S, last_s + shift_s + MARGIN_S)
            for kind, shift_s in shifts_s.items()
            if shift_s is not None
            for first_s, last_s in self._spans[kind]
        )
        return [(first_s, last_s) for first_s, last_s in widened if start_s <= last_s and first_s <= end_s]
