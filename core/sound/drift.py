"""Sound that runs faster or slower than the pictures: finding it, and naming its rate."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.features.flat_sound import HOP_S
from core.features.sound import BLOCK_S, decibels
from core.results.lip_sync_limits import LipSyncLimits
from core.sound.line import LagLine
from core.sound.memory import OutputSound, SourceSound
from core.sound.search import Peak, search

# 48 kHz played as 44.1, film as PAL, and the reverse of each. Steady sound has no levels to find these by.
USUAL_SLOPES = tuple(1 - ratio**way for ratio in (44.1 / 48, 24 / 25, 24 / 25.025) for way in (1, -1))
COARSE_SLOPES = np.arange(-0.1, 0.1001, 0.002)
FINE_SLOPES = np.arange(-0.005, 0.00501, 0.00025)  # a step moves the ends of the signs' stretch by 0.1 ms
LEVELS_S, SIGNS_S, NEAR_S = 8.0, 1.44, 0.12
LEAST_BLOCKS, LEAST_LIKENESS, FLOOR_DB = 30, 0.5, -70.0

WINDOWS_S = (4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048)
POINT_S = 0.45
UNEVEN = 2.5  # how far a quarter's rate may be from the whole's; a step puts all of the change in one
# A frame synchroniser lets lip-sync creep by a picture and then takes it back, so a drift must pass that.
PAST_INSTANTS = 1.25
STEADY_S = 0.001
FAST, FAST_MOVE_S = 150e-6, 0.012  # two broadcast clocks are never this far apart
LEAST_MOVE_S, NEAR_LIMIT_S, WARNING_S = 0.003, 0.005, 10.0


def find_drifting(
    source: SourceSound, output: OutputSound, end_s: float, around: LagLine, reach_s: float, rows: Sequence[int] | None
) -> Peak | None:
    """The levels give a speed to a few parts in a thousand, and the signs then prove one near it."""
    start_s, middle_s = end_s - SIGNS_S, end_s - SIGNS_S / 2
    trials = [(LagLine(middle_s, around.lag_at(middle_s), slope), reach_s) for slope in USUAL_SLOPES]
    if rough := _by_levels(source, output, end_s, around, reach_s, rows):
        trials += [(LagLine(middle_s, rough.lag_at(middle_s), rough.slope + each), NEAR_S) for each in FINE_SLOPES]
    peaks = (search(source, output, start_s, end_s, *trial, rows, searches=len(trials)) for trial in trials)
    return max((peak for peak in peaks if peak and peak.alone), key=lambda peak: peak.score, default=None)


def _by_levels(
    source: SourceSound, output: OutputSound, end_s: float, around: LagLine, reach_s: float, rows: Sequence[int] | None
) -> LagLine | None:
    """The line along which the two ends' levels rise and fall most alike."""
    length_s = min(LEVELS_S, end_s - output.start_s - BLOCK_S)
    span = source.span(around.source_s(end_s) - 1.1 * length_s - reach_s, around.source_s(end_s) + reach_s)
    sent_db = np.maximum(decibels(span.total(rows)), FLOOR_DB).repeat(2)  # by hop
    sent_db = np.convolve(sent_db, [0.5, 0.5], "valid")  # of the block that begins at each
    heard, best, line = output.span(end_s - length_s - BLOCK_S, end_s), LEAST_LIKENESS, None
    for slope in COARSE_SLOPES.tolist():
        step_s = BLOCK_S * (1 - slope) ** -1
        if not LEAST_BLOCKS <= (count := math.floor(length_s / step_s)) < len(sent_db) // 2:
            continue
        starts_s = end_s - step_s * np.arange(count, 0, -1)
        came = np.diff(np.maximum(decibels(heard.mean_power(starts_s, step_s).sum(axis=0)), FLOOR_DB)).clip(-6, 6)
        sent = np.lib.stride_tricks.sliding_window_view((sent_db[2:] - sent_db[:-2]).clip(-6, 6), 2 * count - 3)[:, ::2]
        likeness = sent @ came / (np.linalg.norm(sent, axis=1) * np.linalg.norm(came) + 1e-6)
        if likeness[at := int(likeness.argmax())] > best:
            source_s = span.first_block * BLOCK_S + at * HOP_S
            best, line = float(likeness[at]), LagLine(float(starts_s[0]), float(starts_s[0]) - source_s, slope)
    return line


class _Point(NamedTuple):
    time_s: float
    lip_sync_s: float


class DriftWatch:
    """It names a drift once that is beyond doubt, or is about to carry lip-sync past a limit."""

    def __init__(self, limits: LipSyncLimits) -> None:
        self.rate: float | None = None  # seconds by which the sound gets later in a second
        self._limits = limits
        self._points: list[_Point] = []
        self._picture_lag_s: float | None = None
        self._picture_moved_s = -math.inf

    def add(self, sound: LagLine, picture: LagLine, instant_s: float) -> None:
        points, time_s = self._points, sound.time_s
        if points and time_s < points[-1].time_s + POINT_S:
            return
        lag_s = picture.lag_at(time_s)
        if self._picture_lag_s is None:
            self._picture_lag_s = lag_s
        elif abs(lag_s - self._picture_lag_s) > STEADY_S:
            self._picture_lag_s, self._picture_moved_s = lag_s, time_s
        points.append(_Point(time_s, sound.lag_s - lag_s))
        if time_s - points[0].time_s > 1.5 * WINDOWS_S[-1]:
            del points[: len(points) // 4]
        rates = (self._rate(window_s, instant_s) for window_s in WINDOWS_S if window_s <= time_s - points[0].time_s)
        self.rate = next((rate for rate in rates if rate), None)

    def _rate(self, window_s: float, instant_s: float) -> float | None:
        points, last = self._points, self._points[-1]
        first = points[bisect_left(points, (last.time_s - window_s,))]
        if (moved_s := abs(last.lip_sync_s - first.lip_sync_s)) < LEAST_MOVE_S:
            return None
        rate = (last.lip_sync_s - first.lip_sync_s) / (last.time_s - first.time_s)
        marks = [points[bisect_left(points, (last.time_s - window_s * part / 4,))] for part in range(4, -1, -1)]
        times_s, lips_s = np.diff(marks, axis=0).T
        if not (times_s.all() and ((shares := lips_s / times_s / rate) > 1 / UNEVEN).all() and (shares < UNEVEN).all()):
            return None
        left_s = (self._limits.late_ms if rate > 0 else self._limits.early_ms) / 1000 - np.sign(rate) * last.lip_sync_s
        nears_limit = self._picture_moved_s < first.time_s and 0 < left_s < NEAR_LIMIT_S + WARNING_S * abs(rate)
        fast = self._picture_moved_s < points[0].time_s and abs(rate) > FAST and moved_s > FAST_MOVE_S
        goes_on = self.rate is not None and 1 / UNEVEN < rate / self.rate < UNEVEN
        return rate if moved_s > PAST_INSTANTS * instant_s or nears_limit or fast or goes_on else None
