"""A chart's axis: where a value is drawn, and which values get a tick."""

import math
from dataclasses import dataclass

import numpy as np

from core.media.picture import Floats


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    start_px: float
    end_px: float

    @classmethod
    def holding(cls, values: Floats, start_px: float, end_px: float, least_span: float) -> "Axis":
        low, high = float(np.nanmin(values)), float(np.nanmax(values))
        margin = max(0.04 * (high - low), (least_span - high + low) / 2, 1e-6)
        return cls(low - margin, high + margin, start_px, end_px)

    def px(self, value: float) -> float:
        return round(self.start_px + (value - self.low) / (self.high - self.low) * (self.end_px - self.start_px), 1)

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 7
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= rough)
        return [n * step for n in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
