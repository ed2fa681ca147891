"""How fast the link plays the source: a straight line through the lags of the rows that tell frames apart."""

from dataclasses import dataclass

import numpy as np

from core.media.picture import Floats
from core.precise.matching.following import Following
from core.precise.matching.path import IN_STEP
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
MANY_STEPS = 8.0  # so many in a rough line are a speed, however unevenly they seem to come
UNEVEN, UNSEEN = 0.02, 0.12  # shares of the time between two steps: how far one may be out of place, and in doubt
MISPLACED_ROWS = 3
STRAY_SHARE, MAX_STRAYS = 0.01, 10  # rows, at each edge of the strip
SHORTEST_CHUNK_S = 2.0  # steps that come faster are no joins of an edit
NTSC_SPEEDS = (1000 / 1001, 1001 / 1000)


@dataclass(frozen=True)
class Speed:
    figure: float | None = None  # seconds of source in a second of output
    drifts: bool = False  # further than a frame-rate converter would let it

    @property
    def of_lines(self) -> float:
        """Until the drift is past doubt, the lines allow for the frame that a converter would drop or repeat."""
        return self.figure if self.figure and self.drifts else 1.0


@dataclass(frozen=True)
class Rates:
    slot_s: float
    row_s: float
    frame_for_frame: float  # the speed at which each source frame would make one processed frame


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
        video = found.output.format
        rates = Rates(period_s, video.instant_s, found.slots.frame_s / video.frame_s)
        for horizon_s in HORIZONS_S if len(times_s) else ():
            recent = times_s > times_s[-1] - horizon_s
            if speed := fit_speed(times_s[recent], lags[recent], rates, self.speed):
                self.speed = speed
                return


def fit_speed(times_s: Floats, lags: Floats, rates: Rates, before: Speed) -> Speed | None:
    """From lags in source slots. None where no one speed fits them, or they span too little.

    Every run between two jumps has its own lag, so freezes and large steps of the delay do not count as drift.
    """
    period_s, frame_for_frame = rates.slot_s, rates.frame_for_frame
    expected = np.diff(times_s) * (1 - before.of_lines) / period_s
    runs = np.append(0, np.cumsum(np.abs(np.diff(lags) - expected) > JUMP))
    counts = np.bincount(runs)
    across_s, along = (each - (np.bincount(runs, each) / counts)[runs] for each in (times_s, lags))
    last = np.cumsum(counts) - 1
    spans_s = times_s[last] - times_s[last - counts + 1]
    span_s, longest = float(spans_s.max()), runs == spans_s.argmax()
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
    stairs = _Stairs(across_s[longest], along[longest], rates)
    if abs(fitted - 1) < MAX_CHANGE and (speed := fitted if drift(fitted) > MANY_STEPS else stairs.pace(fitted)):
        return Speed(speed, drifts=True)
    if before.drifts and (scatter(before.of_lines) <= scatter(1) or stairs.allow(before.of_lines)):
        return before
    return None if drift(fitted) > CONVERTER_DRIFT and abs(fitted - 1) < MAX_CHANGE else Speed(1.0)


@dataclass(frozen=True)
class _Stairs:
    """Lags that may have moved by a few single slots.

    A change of speed repeats or drops a frame just when its line crosses to the next slot, so its lags fill a strip
    one slot wide. Frames doubled or lost at the joins of an edit lie near a line too, but need a wider strip.
    """

    times_s: Floats
    lags: Floats
    rates: Rates

    def pace(self, about: float) -> float | None:
        """The speed that the steps prove. Any two fit some speed, so two prove only one of NTSC's."""
        risen, rows_per_slot = self._width(1), self.rates.slot_s / self.rates.row_s
        if risen > JUMP and abs(rows_per_slot - round(rows_per_slot)) < IN_STEP:
            for speed in filter(self._prove, NTSC_SPEEDS):
                return speed
        if risen <= CONVERTER_DRIFT:
            return None
        speed, reach = about, self.rates.slot_s / float(np.ptp(self.times_s))
        for _ in range(10):  # the width is convex in the speed
            reach /= 2
            speed = min((speed, speed - reach, speed + reach), key=self._width)
        return speed if self._prove(speed) else None

    def allow(self, speed: float) -> bool:
        return self._width(speed) <= 1 + UNEVEN + self._misplaced(speed)

    def _prove(self, speed: float) -> bool:
        """Steps in still scenes leave room in the strip, and would have fitted wherever they were."""
        full = min(self.rates.row_s / self.rates.slot_s, 1) * (1 - UNSEEN) - self._misplaced(speed)
        frequent = abs(1 - speed) * SHORTEST_CHUNK_S > self.rates.slot_s
        return self.allow(speed) and (frequent or self._width(speed) >= full)

    def _misplaced(self, speed: float) -> float:
        return MISPLACED_ROWS * abs(1 - speed) * self.rates.row_s / self.rates.slot_s

    def _width(self, speed: float) -> float:
        left = self.lags - self.times_s * (1 - speed) / self.rates.slot_s
        strays = min(int(STRAY_SHARE * len(left)), MAX_STRAYS)
        edges = [strays, len(left) - 1 - strays]
        return float(np.ptp(np.partition(left, edges)[edges]))
