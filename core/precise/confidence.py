"""A delay, and how sure it is, from the steps that share it."""

import math
from dataclasses import dataclass

from core.picture import VideoFormat
from core.precise.steps import Step
from core.result import Delay

# In units of path cost. Neighbouring frames share their coding error, so a margin is worth far less than it says.
MARGIN_PER_LOGIT = 2.0
MIN_MARGIN = 4.0
TELLING_MARGIN = 0.25  # of one step


@dataclass
class Tally:
    """The fresh steps at one lag."""

    count: int = 0
    lag_sum_s: float = 0.0
    earlier: float = 0.0  # the margin over showing one slot earlier throughout
    later: float = 0.0

    def add(self, step: Step) -> None:
        self.count += 1
        self.lag_sum_s += step.lag_s
        self.earlier += step.margins[0]
        self.later += step.margins[1]

    def absorb(self, other: "Tally") -> None:
        self.count += other.count
        self.lag_sum_s += other.lag_sum_s
        self.earlier += other.earlier
        self.later += other.later

    @property
    def lag_s(self) -> float:
        return self.lag_sum_s / self.count

    @property
    def telling_count(self) -> float:
        """The count, as far as evidence bears it out. A still stretch would fit any lag, however long it lasts."""
        return min(self.count, min(self.earlier, self.later) / TELLING_MARGIN)

    def agrees(self, other: "Tally", period_s: float) -> bool:
        return abs(self.lag_s - other.lag_s) < 0.6 * period_s

    def delay(self, origin_s: float, source: VideoFormat) -> Delay | None:
        """None where a neighbouring delay fits nearly as well."""
        margin = min(self.earlier, self.later)
        if margin < MIN_MARGIN:
            return None
        delay_s, confidence = self.lag_s - origin_s, 1 / (1 + math.exp(-margin / MARGIN_PER_LOGIT))
        return Delay(frames=delay_s / source.frame_s, ms=delay_s * 1000, confidence=confidence)
