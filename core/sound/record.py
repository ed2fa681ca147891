"""What to say of one sound stream over a whole file."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from core.media.picture import Floats
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import EventKind, FileResult, SoundStatus
from core.sound.channels import ChannelMap, channel_map, programme_gain_db
from core.sound.fit import SoundFit, Sums
from core.sound.layout import Layout, Pairing
from core.sound.line import LagLine
from core.sound.lip_sync import SAME_PICTURE_LAG, SMALLEST_STEP_S, agree, limits_passed

LASTING_S = 2.0  # a fault that holds for this long is told, even if the rest of the file is sound
_State = tuple[tuple[Layout, tuple[str, ...]], frozenset[str]]  # the layouts, and the codes of the channels' faults


@dataclass(frozen=True)
class StreamFigures:
    delay_s: float
    lip_sync_s: float | None
    late: frozenset[bool]  # the limits that it passes: True for the late one
    drift: float | None
    map: ChannelMap | None
    gain_db: float | None


class SoundRecord:
    def __init__(self, limits: LipSyncLimits) -> None:
        self.steps: Counter[SoundStatus] = Counter()  # how many were spent in each status
        self._limits = limits
        self.drift: float | None = None  # the last rate that was named
        self._pictures: list[LagLine] = []
        self._lags: list[tuple[float, float, float]] = []  # the time, the lag, and for how long it fitted
        self._sums: dict[_State, Sums] = {}
        self._held_s: dict[_State, float] = {}

    def add_picture(self, line: LagLine) -> None:
        self._pictures.append(line)

    def add_fit(self, found: SoundFit, faults: frozenset[str]) -> None:
        self._lags.append((found.line.time_s, found.line.lag_s, found.end_s - found.start_s))
        if found.sums:
            state = found.sums.layouts, faults
            self._sums[state] = self._sums[state] + found.sums if state in self._sums else found.sums
            self._held_s[state] = self._held_s.get(state, 0.0) + found.end_s - found.start_s

    def figures(self, picture: FileResult, pairing: Pairing, instant_s: float) -> StreamFigures | None:
        """Those that hold longest, if the stream ever fitted."""
        if not self._lags:
            return None
        times_s, lags_s, lengths_s = np.array(self._lags).T
        step_s = np.inf if self.drift else SMALLEST_STEP_S
        delay_s, lip_sync_s, late = _longest_held(lags_s, lengths_s, step_s), None, frozenset[bool]()
        if picture.delay:
            lips_s = lags_s - self._picture_lags_s(picture, times_s, instant_s)
            if (paired := np.isfinite(lips_s)).any():
                lip_sync_s = _longest_held(lips_s[paired], lengths_s[paired], step_s)
                delay_s = picture.delay.ms / 1000 + lip_sync_s
                late = limits_passed(lip_sync_s, self._limits) | self._passing_limits(lips_s[paired], lengths_s[paired])
        usual, gain_db = None, None
        if self._sums:
            maps = {state: channel_map(sums, pairing) for state, sums in self._sums.items()}
            usual = maps[max(self._held_s, key=self._held_s.__getitem__)]
            energies = [
                (each.sums.source_energy[each.rows].sum(), each.sums.output_energy.sum()) for each in maps.values()
            ]
            gain_db = programme_gain_db(*np.sum(energies, 0))
        return StreamFigures(delay_s, lip_sync_s, late, self.drift, usual, gain_db)

    def _picture_lags_s(self, picture: FileResult, times_s: Floats, instant_s: float) -> Floats:
        """At each of these times; NaN where it is not known. The picture is read only every few seconds."""
        assert picture.delay
        delay_s, lines = picture.delay.ms / 1000, self._pictures
        steady = all(abs(line.lag_s - delay_s) <= SAME_PICTURE_LAG * instant_s for line in lines)
        if steady and not any(event.kind is EventKind.DELAY_STEP for event in picture.events):
            return np.full(len(times_s), delay_s)
        lags_s = np.full(len(times_s), np.nan)
        steps_s = np.array([event.time_s for event in picture.events if event.kind is EventKind.DELAY_STEP])
        for earlier, later in pairwise(lines):
            stepped = ((steps_s > earlier.time_s) & (steps_s <= later.time_s)).any()
            if agree(earlier, later, instant_s) and not stepped:
                between = slice(*np.searchsorted(times_s, [earlier.time_s, later.time_s]))
                lags_s[between] = later.lag_s + later.slope * (times_s[between] - later.time_s)
        return lags_s

    def _passing_limits(self, lips_s: Floats, lengths_s: Floats) -> frozenset[bool]:
        lips_ms = np.round(1000 * lips_s, 1)
        beyond = {False: lips_ms < -self._limits.early_ms, True: lips_ms > self._limits.late_ms}
        return frozenset(late for late, where in beyond.items() if lengths_s[where].sum() >= LASTING_S)


def _longest_held(values_s: Floats, lengths_s: Floats, step_s: float) -> float:
    """The median of the group of values that holds longest. A step parts two groups, and a drift makes one."""
    order = values_s.argsort()
    groups = np.cumsum(np.diff(values_s[order], prepend=values_s.min()) > step_s / 2)
    usual = order[groups == np.bincount(groups, lengths_s[order]).argmax()]
    held_s = lengths_s[usual].cumsum()
    return float(values_s[usual][np.searchsorted(held_s, held_s[-1] / 2)])
