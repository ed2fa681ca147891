"""The sound's lag, as a line through time."""

from dataclasses import dataclass
from typing import TypeVar

from core.media.picture import Floats

Time = TypeVar("Time", float, Floats)


@dataclass(frozen=True)
class LagLine:
    """A *lag* is processed time minus source time."""

    time_s: float  # processed
    lag_s: float
    slope: float = 0.0  # seconds of lag gained in a second: 1 less the link's speed

    def lag_at(self, time_s: float) -> float:
        return self.lag_s + self.slope * (time_s - self.time_s)

    def source_s(self, processed_s: float) -> float:
        return processed_s - self.lag_at(processed_s)

    def processed_s(self, source_s: Time) -> Time:
        return self.time_s + (source_s - self.time_s + self.lag_s) / (1 - self.slope)
