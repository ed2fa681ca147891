"""Lasting changes of the link's sound gain.

The gain of a compressor or a filter follows the programme, so a change must be quick, and steady on both sides.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from core.features.sound import decibels
from core.media.picture import Floats
from core.results.result import Event, EventKind
from core.sound.fit import SoundFit

SMALLEST_STEP_DB = 1.5
STEADY_FITS, STEADY_DB = 8, 0.4  # of about half a second each, of which all but one are this near their median
MOVING_FITS = 8  # a fader may take this long
FAINTEST_DB = -55.0  # a codec's own gain wanders in fainter sound
DEAD_DB = 25.0  # a channel whose share of the output moves by this much has died or come back


class _Gain(NamedTuple):
    end_s: float
    gain_db: float
    source_db: float
    shares_db: Floats  # of the output's power, by channel


class GainSteps:
    def __init__(self) -> None:
        self._recent: deque[_Gain] = deque(maxlen=STEADY_FITS)
        self._steady: list[_Gain] = []  # the last run that was
        self._unsteady_fits = 0  # since then
        self._layouts: object = None

    def add(self, found: SoundFit) -> list[Event]:
        """Only sound that fits the source counts, so a loss or another programme is no change of gain."""
        if not (sums := found.sums) or not sums.blocks:
            return []
        if sums.layouts != self._layouts:
            self._layouts, self._steady = sums.layouts, []
            self._recent.clear()
        source_db, output_db = (
            float(decibels(energy.sum() / sums.blocks)) for energy in (sums.source_energy, sums.output_energy)
        )
        if source_db < FAINTEST_DB:
            return []
        shares_db = decibels(sums.output_energy / sums.blocks) - output_db
        self._recent.append(_Gain(found.end_s, output_db - source_db, source_db, shares_db))
        self._unsteady_fits += 1
        middle_db = _median_db(list(self._recent))
        after = [each for each in self._recent if abs(each.gain_db - middle_db) <= STEADY_DB]
        if len(after) < STEADY_FITS - 1:
            return []
        before, quick = self._steady, self._unsteady_fits <= STEADY_FITS + MOVING_FITS
        self._steady, self._unsteady_fits = after, 0
        if not (before and quick and _is_step(before, after)):
            return []
        step_db = middle_db - _median_db(before)
        words = (
            f"The sound's gain {'rose' if step_db > 0 else 'fell'} by {abs(step_db):.1f} dB, to {middle_db:+z.1f} dB."
        )
        return [Event(kind=EventKind.SOUND_GAIN_CHANGE, time_s=round(before[-1].end_s, 3), duration_s=0, message=words)]


def _median_db(gains: list[_Gain]) -> float:
    return float(np.median([each.gain_db for each in gains]))


def _is_step(before: list[_Gain], after: list[_Gain]) -> bool:
    step_db = _median_db(after) - _median_db(before)
    # A compressor gives less gain only to louder sound, and by no more than it is louder.
    less, more = (after, before) if step_db < 0 else (before, after)
    louder_db = min(each.source_db for each in less) - max(each.source_db for each in more)
    shares_db = [np.max([each.shares_db for each in gains], axis=0) for gains in (before, after)]
    died = (np.abs(shares_db[1] - shares_db[0]) > DEAD_DB) & (np.maximum(*shares_db) > -DEAD_DB / 2)
    return abs(step_db) >= SMALLEST_STEP_DB and louder_db < abs(step_db) - 2 * STEADY_DB and not died.any()
