"""What to say of the sound over a whole file."""

from collections import Counter
from itertools import pairwise

import numpy as np

from core.media.picture import Floats
from core.results import notices
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Event, EventKind, FileResult, Notice, Sound, SoundStatus
from core.sound.channels import channel_map, programme_gain_db
from core.sound.fit import SoundFit, Sums
from core.sound.line import LagLine
from core.sound.lip_sync import SAME_PICTURE_LAG, SMALLEST_STEP_S, agree, limit_notices

LASTING_S = 2.0  # a fault that holds for this long is told, even if the rest of the file is sound
MAX_EVENTS = 10_000
STATUS_NOTICES = {
    SoundStatus.NO_SOUND: notices.NO_SOUND,
    SoundStatus.SILENT_OUTPUT: notices.SILENT_OUTPUT,
    SoundStatus.OTHER_SOUND: notices.OTHER_SOUND,
}
_State = tuple[tuple[tuple[str, ...], tuple[str, ...]], tuple[Notice, ...]]  # the layouts, and the channels' faults


class SoundRecord:
    def __init__(self, limits: LipSyncLimits) -> None:
        self.steps: Counter[SoundStatus] = Counter()  # how many were spent in each status
        self._limits = limits
        self._events: list[Event] = []
        self._pictures: list[LagLine] = []
        self._lags: list[tuple[float, float, float]] = []  # the time, the lag, and for how long it fitted
        self._sums: dict[_State, Sums] = {}
        self._held_s: dict[_State, float] = {}

    @property
    def fitted_s(self) -> float:
        return sum(length_s for _, _, length_s in self._lags)

    def add_picture(self, line: LagLine) -> None:
        self._pictures.append(line)

    def add_events(self, events: list[Event]) -> None:
        self._events += events[: MAX_EVENTS - len(self._events)]

    def add_fit(self, found: SoundFit, faults: tuple[Notice, ...]) -> None:
        self._lags.append((found.line.time_s, found.line.lag_s, found.end_s - found.start_s))
        if found.sums:
            state = found.sums.layouts, faults
            self._sums[state] = self._sums[state] + found.sums if state in self._sums else found.sums
            self._held_s[state] = self._held_s.get(state, 0.0) + found.end_s - found.start_s

    def without_lock(self, picture: FileResult, status: SoundStatus) -> FileResult:
        warnings = [STATUS_NOTICES[status]] if status in STATUS_NOTICES else []
        return self._joined(picture, Sound(status=status), warnings)

    def locked(self, picture: FileResult, instant_s: float) -> FileResult:
        """The figures that hold longest, and every fault that lasted."""
        times_s, lags_s, lengths_s = np.array(self._lags).T
        delay_s, lip_sync_s = _longest_held(lags_s, lengths_s), None
        warnings = [notices.OTHER_SOUND] if self.steps[SoundStatus.OTHER_SOUND] else []
        if picture.delay:
            lips_s = lags_s - self._picture_lags_s(picture, times_s, instant_s)
            if (paired := np.isfinite(lips_s)).any():
                lip_sync_s = _longest_held(lips_s[paired], lengths_s[paired])
                delay_s = picture.delay.ms / 1000 + lip_sync_s
                warnings += limit_notices(1000 * lip_sync_s, self._limits)
                warnings += self._passing_limits(lips_s[paired], lengths_s[paired])
        sound = Sound(
            status=SoundStatus.LOCKED,
            lip_sync_ms=None if lip_sync_s is None else 1000 * lip_sync_s,
            delay_ms=1000 * delay_s,
        )
        if self._sums:
            usual = channel_map(self._sums[max(self._held_s, key=self._held_s.__getitem__)])
            energies = np.sum([(sums.source_energy.sum(), sums.output_energy.sum()) for sums in self._sums.values()], 0)
            sound = sound.model_copy(update={"gain_db": programme_gain_db(*energies), "channels": usual.channels})
            warnings += [*usual.warnings, *(notice for _, faults in self._sums for notice in faults)]
        return self._joined(picture, sound, warnings)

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

    def _passing_limits(self, lips_s: Floats, lengths_s: Floats) -> list[Notice]:
        lips_ms = np.round(1000 * lips_s, 1)
        beyond = {False: lips_ms < -self._limits.early_ms, True: lips_ms > self._limits.late_ms}
        lasting = (late for late, where in beyond.items() if lengths_s[where].sum() >= LASTING_S)
        return [notices.lip_sync(self._limits, late=late) for late in lasting]

    def _joined(self, picture: FileResult, sound: Sound, warnings: list[Notice]) -> FileResult:
        events = tuple(sorted([*picture.events, *self._events], key=lambda event: event.time_s))
        told = (*picture.warnings, *dict.fromkeys(warnings))
        return picture.model_copy(update={"sound": sound, "warnings": told, "events": events})


def _longest_held(values_s: Floats, lengths_s: Floats) -> float:
    """The median of the group of values that holds longest. A step parts two groups, and a drift makes one."""
    order = values_s.argsort()
    groups = np.cumsum(np.diff(values_s[order], prepend=-np.inf) > SMALLEST_STEP_S / 2)
    usual = order[groups == np.bincount(groups, lengths_s[order]).argmax()]
    held_s = lengths_s[usual].cumsum()
    return float(values_s[usual][np.searchsorted(held_s, held_s[-1] / 2)])
