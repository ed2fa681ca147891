"""What each processed instant was found to show."""

import math
from dataclasses import dataclass
from enum import Enum, auto


class Shown(Enum):
    FRESH = auto()  # a source instant, for the first time
    AGAIN = auto()  # the same one again, as the two frame rates require
    HELD = auto()  # the same one again, when the source has moved on
    UNKNOWN = auto()  # a part of the source whose features are not at hand
    BLACK = auto()
    OTHER = auto()


@dataclass(frozen=True, slots=True)
class Step:
    time_s: float  # processed
    shown: Shown
    frame: int  # processed
    field: int
    source_s: float = math.nan
    source_frame: int | None = None
    stepped: bool = False  # the path paid for an event to get here
    # How much dearer it would be to show one source slot earlier, and one later.
    margins: tuple[float, float] = (0.0, 0.0)
    source_moves: bool = False
    reframed: bool = False  # an earlier field shows a later one, or the other way round

    @property
    def matched(self) -> bool:
        return self.shown in (Shown.FRESH, Shown.AGAIN, Shown.HELD)

    @property
    def lag_s(self) -> float:
        return self.time_s - self.source_s


@dataclass(frozen=True)
class Anchor:
    """The newest settled match, from which the next path starts."""

    time_s: float
    source_s: float
    held_since_s: float | None  # when the picture was first shown, if it is frozen
