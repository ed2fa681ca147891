"""How fast the link plays the source: a straight line through the lags of the rows that tell frames apart."""

from dataclasses import dataclass

import numpy as np

from core.media.picture import Floats
from core.precise.matching.following import Following
from core.precise.matching.window import Recent

HORIZONS_S = (120.0, 30.0, 10.0, 4.0)  # the longest that one line fits is used, so a change of speed is followed
TELLING_MARGIN, CUT_MARGIN = 0.5, 4.0  # in path cost
MIN_SPAN_S = 1.5
MAX_CHANGE = 0.25  # of the speed
# The rest are in source slots.
JUMP = 1.5
STAIRCASE = 0.33  # root mean square; whole frames dropped at an even pace leave 0.29
EXACT = 0.05
CONVERTER_DRIFT = 2.5  # a converter's lag stays within one slot, and a single step makes two
FRAME_FOR_FRAME_DRIFT = 1.5


@dataclass(frozen=True)
class Speed:
    figure: float | None = None  # seconds of source in a second of output
    drifts: bool = False  # further than a frame-rate converter would let it

    @property
    def of_lines(self) -> float:
        """Until the drift is past doubt, the lines allow for the frame that a converter would drop or repeat."""
        return self.figure if self.figure and self.drifts else 1.0


class SpeedFit:
    def __init__(self) -> None:
        self.speed = Speed()
        self._lags_s = Recent(HORIZONS_S[0])

    def add(self, found: Following) -> None:
        times_s, period_s = found.output.times_s, found.slots.period_s
        telling = found.margins.min(axis=1) > TELLING_MARGIN
        # At a cut, the row before it rules out a later picture, and the row after it an earlier one.
        telling[1:] |= np.minimum(found.margins[:-1, 1], found.margins[1:, 0]) > CUT_MARGIN
        self._lags_s.revise(times_s, times_s - found.source_s, telling)
        times_s, lags = self._lags_s.times_s, self._lags_s.values / period_s
        frame_for_frame = found.slots.frame_s / found.output.format.frame_s
        for horizon_s in HORIZONS_S if len(times_s) else ():
            recent = times_s > times_s[-1] - horizon_s
            if speed := fit_speed(times_s[recent], lags[recent], period_s, frame_for_frame, self.speed):
                self.speed = speed
                return


def fit_speed(times_s: Floats, lags: Floats, period_s: float, frame_for_frame: float, before: Speed) -> Speed | None:
    """From lags in source slots of `period_s`. None where no one speed fits them, or they span too little.

    `frame_for_frame` is the speed at which each source frame would make one processed frame. Every run between two
    jumps has its own lag, so freezes and steps of the delay do not count as drift.
    """
    expected = np.diff(times_s) * (1 - before.of_lines) / period_s
    runs = np.append(0, np.cumsum(np.abs(np.diff(lags) - expected) > JUMP))
    counts = np.bincount(runs)
    across_s, along = (each - (np.bincount(runs, each) / counts)[runs] for each in (times_s, lags))
    last = np.cumsum(counts) - 1
    span_s = float((times_s[last] - times_s[last - counts + 1]).max())
    if span_s < MIN_SPAN_S:
        return None

    def scatter(speed: float) -> float:
        return float(np.std(along - across_s * (1 - speed) / period_s))

    def drift(speed: float) -> float:
        return abs(1 - speed) * span_s / period_s

    if 0 < abs(frame_for_frame - 1) < MAX_CHANGE and scatter(frame_for_frame) < min(EXACT, scatter(1) / 2):
        known = before.drifts and before.figure == frame_for_frame
        return Speed(frame_for_frame, known or drift(frame_for_frame) > FRAME_FOR_FRAME_DRIFT)
    fitted = 1 - period_s * float(across_s @ along / (across_s @ across_s))
    if scatter(fitted) > STAIRCASE:
        return None
    if drift(fitted) > CONVERTER_DRIFT and abs(fitted - 1) < MAX_CHANGE:
        return Speed(fitted, drifts=True)
    return before if before.drifts and scatter(before.of_lines) <= scatter(1) else Speed(1.0)
