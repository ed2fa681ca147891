"""Which frames are worth a picture: a steady few, and those at which a short fault may begin."""

import math

import cv2

from core.media.picture import Picture, Plane

STEADY_S = 0.5
PROBE_SIZE = (48, 27)  # the pixels that are looked at in every frame
MOVING_LEVELS = 0.5  # a smaller mean change from the frame before is an encoder's noise
LEAP_LEVELS = 12.0
SUDDEN = 3.0  # times more change than the frame before had, or times less


class Shutter:
    """Each of its three reasons rests after it has fired, so no video gives more than 8 pictures a second."""

    _RESTS_S = (STEADY_S, 0.25, 0.5)

    def __init__(self) -> None:
        self._probe: Plane | None = None
        self._change = 0.0
        self._fired_s = [-math.inf] * len(self._RESTS_S)

    def fires(self, picture: Picture) -> bool:
        """To be asked of every frame of one timeline."""
        probe: Plane = cv2.resize(picture.y, PROBE_SIZE, interpolation=cv2.INTER_NEAREST).view("uint8")
        change = 0.0 if self._probe is None else cv2.norm(probe, self._probe, cv2.NORM_L1) / probe.size
        leapt = change > max(LEAP_LEVELS, SUDDEN * self._change)
        halted = self._change > max(MOVING_LEVELS, SUDDEN * change)
        self._probe, self._change = probe, change
        fires = False
        for reason, (holds, rest_s) in enumerate(zip((True, leapt, halted), self._RESTS_S, strict=True)):
            if holds and picture.time_s - self._fired_s[reason] >= rest_s:
                self._fired_s[reason], fires = picture.time_s, True
        return fires
