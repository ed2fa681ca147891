"""The delays that a method may find."""

import math
from dataclasses import dataclass

# A live picture cannot leave before it enters, but the source agent may get its copy later than the link does.
LIVE_EARLY_S = 0.5


@dataclass(frozen=True)
class LagRange:
    """A *lag* is processed time minus source time, each on its own video's timeline."""

    origin_s: float  # the lag that means no delay
    low_s: float
    high_s: float

    @classmethod
    def about(cls, origin_s: float, max_delay_s: float, *, live: bool) -> "LagRange":
        early_s = min(LIVE_EARLY_S, max_delay_s) if live else max_delay_s
        return cls(origin_s, origin_s - early_s, origin_s + max_delay_s)

    def holds(self, lag_s: float, margin_s: float) -> bool:
        return self.low_s + margin_s < lag_s < self.high_s - margin_s

    def max_delay_within(self, loop_s: float) -> float:
        """The --max-delay, in tenths of a second where it can be, whose range is shorter than a loop."""
        one_sided = self.origin_s - self.low_s < self.high_s - self.origin_s - 1e-6
        limit_s = max(loop_s - LIVE_EARLY_S, loop_s / 2) if one_sided else loop_s / 2
        return math.floor(10 * limit_s - 0.01) / 10 or round(0.8 * limit_s, 2)
