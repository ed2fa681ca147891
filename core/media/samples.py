"""Sound as every algorithm sees it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Samples:
    """A run of sound with no gap in it. The values may be a view of a decoder's memory: never write to them."""

    values: NDArray[np.float32]  # by channel and sample; full scale is 1
    rate: int  # samples a second
    time_s: float  # presentation time of the first sample, on the timeline of Picture.time_s; may be negative
    channels: tuple[str, ...]  # FFmpeg's names: "FL", "FR", "LFE"...

    @property
    def end_s(self) -> float:
        return self.time_s + int(self.values.shape[1]) / self.rate
