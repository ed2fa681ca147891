"""How stored samples stand for levels (ITU-T H.273, 8.3). A level is what 8-bit limited-range video would store."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

BLACK = 16
WHITE = 235
NEUTRAL_CHROMA = 128
LUMA_SPAN, CHROMA_SPAN = WHITE - BLACK, 224
DEPTHS = (8, 10, 12, 16)  # those that both FFV1 and libvmaf take


@dataclass(frozen=True)
class Quantisation:
    bits: int = 8
    full_range: bool = False

    @classmethod
    def holding(cls, bits: int, full_range: bool) -> "Quantisation":
        return cls(next((depth for depth in DEPTHS if depth >= bits), DEPTHS[-1]), full_range)

    @property
    def peak(self) -> int:
        return (1 << self.bits) - 1

    @property
    def dtype(self) -> type[np.unsignedinteger[Any]]:
        return np.uint8 if self.bits == 8 else np.uint16

    def scale(self, *, chroma: bool) -> tuple[float, float]:
        """The gain and offset that turn a sample into a level."""
        if not self.full_range:
            return 2.0 ** (8 - self.bits), 0
        gain = (CHROMA_SPAN if chroma else LUMA_SPAN) / self.peak
        return gain, NEUTRAL_CHROMA - gain * (1 << (self.bits - 1)) if chroma else BLACK

    def blank(self, *, chroma: bool) -> int:
        """The sample of black."""
        gain, offset = self.scale(chroma=chroma)
        return round(((NEUTRAL_CHROMA if chroma else BLACK) - offset) / gain)

    def stored(self, plane: NDArray[Any], gain: float, offset: float, *, chroma: bool) -> NDArray[Any]:
        """The samples for a plane whose levels are `gain * plane + offset`."""
        own_gain, own_offset = self.scale(chroma=chroma)
        gain, offset = gain / own_gain, (offset - own_offset) / own_gain
        if (gain, offset) == (1, 0) and plane.dtype.type is self.dtype:
            return plane
        return self.clipped(
            cv2.addWeighted(plane, gain, plane, 0, offset, dtype=cv2.CV_8U if self.bits == 8 else cv2.CV_16U)
        )

    def clipped(self, samples: NDArray[Any]) -> NDArray[Any]:
        """OpenCV stops a sum only at the top of its type."""
        return samples if self.bits % 8 == 0 else np.minimum(samples, self.peak)


LEVELS = Quantisation()
