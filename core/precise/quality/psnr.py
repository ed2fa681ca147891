"""PSNR from the mean squared error of sampled pixels, with the error of that estimate."""

import math
from dataclasses import dataclass

from core.results.result import Quality

PEAK = 255
BEST_DB = 60.0  # stands for any better one, since a sample cannot show that no pixel differs
MAX_UNCERTAINTY_DB = 2.0
MIN_PIXELS = 400  # errors have a long tail, so fewer would understate their own scatter
MIN_COVERED = 0.5  # of the time for which the pictures matched


@dataclass
class ErrorSum:
    """Pictures' mean squared errors, in the order in which they were shown."""

    matched_s: float = 0.0  # whether or not it could be sampled
    weight_s: float = 0.0
    total: float = 0.0
    variance: float = 0.0  # of the total
    pixels: int = 0
    last: float | None = None

    def add(self, squared_error: float, weight_s: float, pixels: int) -> None:
        self.weight_s += weight_s
        self.total += weight_s * squared_error
        self.pixels += pixels
        # Neighbours differ by the luck of the sample. The whole spread would count the scenes' real differences too.
        self.variance += 0 if self.last is None else (weight_s * (squared_error - self.last)) ** 2 / 2
        self.last = squared_error

    def quality(self) -> Quality | None:
        if self.pixels < MIN_PIXELS or self.weight_s < MIN_COVERED * self.matched_s:
            return None
        total = max(self.total, self.weight_s * PEAK**2 / 10 ** (BEST_DB / 10))
        uncertainty_db = 2 * 10 / math.log(10) * math.sqrt(self.variance) / total
        if uncertainty_db > MAX_UNCERTAINTY_DB:
            return None
        return Quality(psnr_db=10 * math.log10(PEAK**2 * self.weight_s / total), uncertainty_db=uncertainty_db)
