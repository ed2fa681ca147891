"""What a method hands back after each look at the two videos."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto

from core.media.picture import Floats
from core.results.events import LagChange
from core.results.result import Event, Geometry, Notice, Result


@dataclass(frozen=True)
class Series:
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Evidence:
    """What the figures rest on, for reports."""

    # By feature: the mismatch (lower is better) against the delay in source frames.
    delay_curves: dict[str, Series] = field(default_factory=dict)
    # By plane ("y", "cb", "cr"): processed against source block means, with chroma about 128.
    level_points: dict[str, Series] = field(default_factory=dict)
    measurements: "dict[Part, Measurement]" = field(default_factory=dict)  # of a file's figures, for the gate
    geometry: Geometry | None = None  # as found: too unsure to tell, it still lines the pictures up best


@dataclass(frozen=True)
class Match:
    """The newest moment at which the delay was seen to hold, on each video's own timeline."""

    source_s: float
    processed_s: float


class Part(Enum):
    """What the gate may withhold of a result, in the order in which it judges them."""

    MATCH = auto()  # that the output shows the source at this lag, on which all else rests
    VERDICT = auto()  # that it is frozen, or a mismatch
    DELAY = auto()
    GEOMETRY = auto()
    SCALE = auto()  # that the geometry holds out to the picture's edges
    TRANSFER = auto()  # that the two ends' levels are on one scale
    LEVELS = auto()
    LUMA = auto()
    VMAF = auto()
    SOUND = auto()
    SOUND_VERDICT = auto()  # that it is absent or silent
    LIP_SYNC = auto()
    SOUND_GAIN = auto()
    CAPTIONS = auto()  # that they are lost


@dataclass(frozen=True)
class Measurement:
    """What one part of a reading's result rests on."""

    span_s: tuple[float, float] = (math.inf, math.inf)  # of processed time
    uncertainty: float = 0.0  # as a multiple of the error that a user would still call right
    cause: str = "acquiring"  # of that uncertainty, as a code of reasons.py
    warning: Notice | None = None  # to give if it is withheld

    @classmethod
    def void(cls, cause: str, warning: Notice | None = None) -> "Measurement":
        """Its value might be anything."""
        return cls(uncertainty=math.inf, cause=cause, warning=warning)


@dataclass(frozen=True)
class Reading:
    """Until it has passed the gate, its result has all that was found, however unsure."""

    result: Result
    match: Match | None = None  # given whenever result.delay is
    geometry_at_s: float | None = None  # processed time of the newest picture behind geometry and valid region
    levels_at_s: float | None = None
    events: tuple[Event, ...] = ()  # those that ended since the last reading
    evidence: Evidence = field(default_factory=Evidence)
    lag_changes: tuple[LagChange, ...] = ()  # since the last reading
    sound_match: Match | None = None  # given whenever result.sound.delay_ms is
    measurements: dict[Part, Measurement] = field(default_factory=dict)
    # Of a live link. Both may yet be revised, and come again among `events` once they cannot.
    ongoing: tuple[Event, ...] = ()  # faults that are not over, as far as they have been seen
    unsettled: tuple[Event, ...] = ()  # faults that have only just ended

    def resting_on(self, measurements: dict[Part, Measurement]) -> "Reading":
        return replace(self, measurements=self.measurements | measurements)
