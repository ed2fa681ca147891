"""TI2, TI10 and Ymean (TR-08-433b, section 2.2), and TI4 (T1A1.5 of 1999, section 2.2)."""

import math
from collections import deque
from typing import NamedTuple

import cv2

from core.media.picture import Plane

# How many frames back each feature looks; its name counts fields.
FRAMES_APART = {"ti2": 1, "ti4": 2, "ti10": 5}


class MotionFeatures(NamedTuple):
    ti2: float
    ti4: float
    ti10: float
    ymean: float


class MotionMeter:
    """Fed each frame's fields, or the frame alone. A feature is NaN until the frame that it needs has been seen."""

    def __init__(self) -> None:
        self._earlier: deque[list[Plane]] = deque(maxlen=max(FRAMES_APART.values()))

    def measure(self, instants: list[Plane], *, with_ti4: bool = False) -> list[MotionFeatures]:
        motions = [
            MotionFeatures(
                ti2=self._rms_change(plane, which, FRAMES_APART["ti2"]),
                ti4=self._rms_change(plane, which, FRAMES_APART["ti4"]) if with_ti4 else math.nan,
                ti10=self._rms_change(plane, which, FRAMES_APART["ti10"]),
                ymean=cv2.sumElems(plane)[0] / plane.size,
            )
            for which, plane in enumerate(instants)
        ]
        self._earlier.append(instants)
        return motions

    def _rms_change(self, plane: Plane, which: int, frames_apart: int) -> float:
        if len(self._earlier) < frames_apart:
            return math.nan
        return math.sqrt(cv2.norm(plane, self._earlier[-frames_apart][which], cv2.NORM_L2SQR) / plane.size)
