"""Lasting changes of the link's sound gain.

The gain of a compressor or a filter follows the programme, so a change must be quick, and steady on both sides.
"""

from collections import deque
from statistics import mean, median
from typing import NamedTuple

import numpy as np

from core.features.sound import decibels
from core.media.picture import Floats
from core.results.result import Event, EventKind
from core.sound.fit import SoundFit

# Correlated channels add up to 3 dB more in a mix than others do.
SMALLEST_STEP_DB, SMALLEST_MIXED_STEP_DB = 2.0, 4.0
STEADY_FITS = 8  # on each side, of about half a second each
EARLIER_FITS = 60  # before it, as far as there are any: they show how far this link's gain wanders by itself
MOVING_FITS = (1, 4)  # between the two: a cut, or a fader
# The step, over the fits' mean distance from their side's median. An even slide has 6 at most.
CLEAR = 8.0
SCATTER_DB = 0.8  # bass scatters the fits this far on a plain link; a filter's gain moves further
FAINTEST_DB = -55.0  # a codec's own gain wanders in fainter sound
DEAD_DB = 25.0  # a channel whose share of the output moves by this much has died or come back


class _Gain(NamedTuple):
    end_s: float
    gain_db: float
    source_db: float
    shares_db: Floats  # of the output's power, by channel


class GainSteps:
    def __init__(self) -> None:
        self._recent: deque[_Gain] = deque(maxlen=EARLIER_FITS + STEADY_FITS + max(MOVING_FITS))
        self._layouts: object = None

    def add(self, found: SoundFit, rows: list[int]) -> list[Event]:
        """Only sound that fits the source counts, so a loss or another programme is no change of gain.

        `rows` are the source channels that the stream carries.
        """
        if not (sums := found.sums) or not sums.blocks:
            return []
        if (sums.layouts, rows) != self._layouts:
            self._layouts = sums.layouts, rows
            self._recent.clear()
        source_db, output_db = (
            float(decibels(energy.sum() / sums.blocks)) for energy in (sums.source_energy[rows], sums.output_energy)
        )
        if source_db < FAINTEST_DB:
            return []
        shares_db = decibels(sums.output_energy / sums.blocks) - output_db
        self._recent.append(_Gain(found.end_s, output_db - source_db, source_db, shares_db))
        recent, mixed = list(self._recent), len(rows) != len(sums.output_energy)
        for moving in MOVING_FITS:
            before, after = recent[: -STEADY_FITS - moving], recent[-STEADY_FITS:]
            if len(before) >= STEADY_FITS and _is_step(before, after, mixed):
                self._recent = deque(after, self._recent.maxlen)
                return [_event(recent, _median_db(before[-STEADY_FITS:]), _median_db(after))]
        return []


def _median_db(gains: list[_Gain]) -> float:
    return median(each.gain_db for each in gains)


def _is_step(earlier: list[_Gain], after: list[_Gain], mixed: bool) -> bool:
    before = earlier[-STEADY_FITS:]
    step_db = _median_db(after) - _median_db(before)
    if (size_db := abs(step_db)) < (SMALLEST_MIXED_STEP_DB if mixed else SMALLEST_STEP_DB):
        return False
    wander_db = np.mean([abs(each.gain_db - _median_db(before)) for each in earlier])
    if CLEAR * wander_db > size_db or not (_is_steady(before, size_db) and _is_steady(after, size_db)):
        return False
    # A compressor gives less gain only to louder sound, and by no more than it is louder.
    less, more = (after, before) if step_db < 0 else (before, after)
    louder_db = min(each.source_db for each in less) - max(each.source_db for each in more)
    shares_db = [np.max([each.shares_db for each in side], axis=0) for side in (before, after)]
    died = (np.abs(shares_db[1] - shares_db[0]) > DEAD_DB) & (np.maximum(*shares_db) > -DEAD_DB / 2)
    return louder_db < size_db / 2 and not died.any()


def _is_steady(side: list[_Gain], step_db: float) -> bool:
    strays_db = [abs(each.gain_db - _median_db(side)) for each in side]
    slope_db = abs(_median_db(side[: STEADY_FITS // 2]) - _median_db(side[STEADY_FITS // 2 :]))
    return max(strays_db) < step_db / 2 and max(slope_db, mean(strays_db)) < min(SCATTER_DB, step_db / CLEAR)


def _event(recent: list[_Gain], before_db: float, after_db: float) -> Event:
    step_db = after_db - before_db
    time_s = max(each.end_s for each in recent[:-STEADY_FITS] if abs(each.gain_db - before_db) < abs(step_db) / 2)
    words = f"The sound's gain {'rose' if step_db > 0 else 'fell'} by {abs(step_db):.1f} dB, to {after_db:+z.1f} dB."
    return Event(kind=EventKind.SOUND_GAIN_CHANGE, time_s=round(time_s, 3), duration_s=0, message=words)
