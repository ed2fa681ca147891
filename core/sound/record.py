"""What to say of one sound stream over a whole file."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from core.media.picture import Floats
from core.results.events import SAME_TIME_S, LagChange
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Event, EventKind, FileResult, SoundStatus
from core.sound.channels import ChannelMap, channel_map, programme_gain_db
from core.sound.fit import SoundFit, Sums
from core.sound.layout import Layout, Pairing
from core.sound.line import LagLine
from core.sound.lip_sync import SAME_PICTURE_LAG, SMALLEST_STEP_S, agree, limits_passed

LASTING_S = 2.0  # a fault that holds for this long is told, even if the rest of the file is sound
FIRST_READ_S = 7.0  # a first reading of the picture as early as this has followed it from the file's start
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
        self._from_start = False
        self._changes: list[LagChange] = []  # of the picture's lag
        self._lags: list[tuple[float, float, float]] = []  # the time, the lag, and for how long it fitted
        self._sums: dict[_State, Sums] = {}
        self._held_s: dict[_State, float] = {}

    def add_picture(self, line: LagLine | None, changes: Iterable[LagChange]) -> None:
        for change in changes:  # a reading from after a step, and before it was told, may or may not hold it
            self._pictures = [each for each in self._pictures if each.time_s < change.time_s]
            self._changes.append(change)
        if line:
            self._pictures.append(line)
            self._from_start |= line.time_s < FIRST_READ_S

    def without_slips(self, events: list[Event], picture: FileResult) -> list[Event]:
        """Less the steps of lip-sync that rest on steps of the picture which turned out to be its drift."""
        slips_s = self._slips_s(picture)
        return [
            event
            for event in events
            if event.kind is not EventKind.LIP_SYNC_STEP or not (np.abs(slips_s - event.time_s) < SAME_TIME_S).any()
        ]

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
        step_s, drift = np.inf if self.drift else SMALLEST_STEP_S, self.drift
        if drift and len(self._slips_s(picture)):  # it was named against a picture that seemed to stand still
            against = float(np.polyfit(times_s, lags_s, 1)[0]) - (1 - (picture.speed or 1))
            drift = drift if abs(against) > abs(drift) / 2 else None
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
        return StreamFigures(delay_s, lip_sync_s, late, drift, usual, gain_db)

    def _picture_lags_s(self, picture: FileResult, times_s: Floats, instant_s: float) -> Floats:
        """At each of these times; NaN where it is not known. The picture is read only every few seconds."""
        assert picture.delay
        delay_s, lines = picture.delay.ms / 1000, self._pictures
        steady = all(abs(line.lag_s - delay_s) <= SAME_PICTURE_LAG * instant_s for line in lines)
        if steady and not self._changes:
            return np.full(len(times_s), delay_s)
        changes_s, risen_s = [each.time_s for each in self._changes], [0, *(each.change_s for each in self._changes)]
        rises_s = np.cumsum(risen_s)
        # With the told steps taken out, two readings agree unless the lag also moved unseen.
        level = [replace(each, lag_s=each.lag_s - rises_s[bisect_right(changes_s, each.time_s)]) for each in lines]
        lags_s = np.full(len(times_s), np.nan)
        first = [replace(each, time_s=0.0, lag_s=each.lag_at(0.0)) for each in level[:1] if self._from_start]
        for earlier, later in pairwise([*first, *level]):
            if agree(earlier, later, instant_s):
                between = slice(*np.searchsorted(times_s, [earlier.time_s, later.time_s]))
                lags_s[between] = later.lag_s + later.slope * (times_s[between] - later.time_s)
        return np.asarray(lags_s + rises_s[np.searchsorted(changes_s, times_s, "right")])

    def _slips_s(self, picture: FileResult) -> Floats:
        """The times of the picture's steps that its summary has taken back."""
        kept_s = {event.time_s for event in picture.events if event.kind is EventKind.DELAY_STEP}
        return np.array([each.time_s for each in self._changes if picture.delay and each.time_s not in kept_s])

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
