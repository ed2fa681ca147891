"""What a method hands back after each look at the two videos."""

from dataclasses import dataclass, field

from core.media.picture import Floats
from core.results.delay_step import LagChange
from core.results.result import Event, Result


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


@dataclass(frozen=True)
class Match:
    """The newest moment at which the delay was seen to hold, on each video's own timeline."""

    source_s: float
    processed_s: float


@dataclass(frozen=True)
class Reading:
    result: Result
    match: Match | None = None  # given whenever result.delay is
    geometry_at_s: float | None = None  # processed time of the newest picture behind geometry and valid region
    levels_at_s: float | None = None
    events: tuple[Event, ...] = ()  # those that ended since the last reading
    evidence: Evidence = field(default_factory=Evidence)
    lag_changes: tuple[LagChange, ...] = ()  # since the last reading
    sound_match: Match | None = None  # given whenever result.sound.delay_ms is
