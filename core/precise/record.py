"""One result for a whole file, from what each look at it found."""

import numpy as np

from core import notices
from core.choices import Method
from core.picture import VideoFormat
from core.precise.account import Account
from core.precise.following import REACH_S, Following
from core.precise.levels import PLANES, LevelFit
from core.precise.settings import Settings, Shape
from core.precise.verdict import Verdict
from core.reading import Evidence, Series
from core.result import Delay, Event, EventKind, FileResult, Notice, Result, Status
from core.search_range import SearchRange

MAX_EVENTS = 10_000
# Where a file never locks, the reason that says most.
_PRECEDENCE = (
    notices.PERIODIC,
    notices.EDGE_OF_SEARCH,
    notices.EVEN_PAN,
    notices.WEAK_MOTION,
    notices.MISMATCH,
    notices.FROZEN,
    notices.BLACK,
    notices.STILL,
    notices.TOO_SHORT,
    None,
)
_IMPLIED_WARNINGS = {
    EventKind.DELAY_STEP: notices.DELAY_VARIES,
    EventKind.GEOMETRY_CHANGE: notices.SETTINGS_VARY,
    EventKind.LEVELS_CHANGE: notices.SETTINGS_VARY,
    EventKind.RATE_DROP: notices.REPEATED_FRAMES,
}


class FileRecord:
    def __init__(self) -> None:
        self._events: list[Event] = []
        self._verdict = Verdict(Status.ACQUIRING)
        self._shape, self._shape_span_s = Shape(), -1.0
        self._level_fit: LevelFit | None = None
        self._levels_span_s = -1.0
        self._curve: Series | None = None  # against lag in seconds

    def note(
        self, verdict: Verdict, events: tuple[Event, ...], settings: Settings | None, found: Following | None
    ) -> None:
        self._events += events[: MAX_EVENTS - len(self._events)]
        if _PRECEDENCE.index(verdict.notice) < _PRECEDENCE.index(self._verdict.notice):
            self._verdict = verdict
        if settings and settings.fits.span_s >= self._shape_span_s:
            self._shape, self._shape_span_s = settings.shape(), settings.fits.span_s
        if settings and settings.blocks.span_s >= self._levels_span_s:
            self._level_fit, self._levels_span_s = settings.level_fit, settings.blocks.span_s
        if found and found.fresh.any() and self._curve is None:
            self._curve = _cost_curve(found)

    def summary(
        self, account: Account, source: VideoFormat, search: SearchRange, warnings: list[Notice]
    ) -> tuple[FileResult, Evidence]:
        tallies, verdict = account.tallies(source), self._verdict
        delay = tallies[0].delay(search.origin_s, source) if tallies else None
        if delay and not search.holds(tallies[0].lag_s, source.instant_s / 2):
            delay, verdict = None, Verdict(Status.ACQUIRING, notices.EDGE_OF_SEARCH)
        elif tallies and not delay:
            verdict = Verdict(Status.STILL, notices.WEAK_MOTION)
        if delay is None:
            reasons = (verdict.notice,) if verdict.notice else ()
            return FileResult(status=verdict.status, method=Method.PRECISE, warnings=reasons), Evidence()
        implied = [_IMPLIED_WARNINGS[event.kind] for event in self._events if event.kind in _IMPLIED_WARNINGS]
        result = locked_result(delay, self._shape, self._level_fit, [*warnings, *implied])
        events = tuple(sorted(self._events, key=lambda event: event.time_s))
        return FileResult(**dict(result), frame_map=tuple(account.frame_map), events=events), self._evidence(source)

    def _evidence(self, source: VideoFormat) -> Evidence:
        curves = {"tracks": Series(self._curve.x / source.frame_s, self._curve.y)} if self._curve else {}
        points = {name: self._level_fit.blocks.plane(at) for at, name in enumerate(PLANES) if self._level_fit}
        return Evidence(curves, {name: series for name, series in points.items() if len(series.x)})


def locked_result(delay: Delay, shape: Shape, level_fit: LevelFit | None, warnings: list[Notice]) -> Result:
    # Without a geometry, the blocks may not be the same parts of the picture.
    level_fit = level_fit if shape.geometry else None
    return Result(
        status=Status.LOCKED,
        method=Method.PRECISE,
        delay=delay,
        geometry=shape.geometry,
        levels=level_fit.levels if level_fit else None,
        valid_region=shape.valid_region,
        warnings=tuple(dict.fromkeys([*warnings, *shape.warnings, *(level_fit.warnings if level_fit else ())])),
    )


def _cost_curve(found: Following) -> Series:
    """The mean cost of the path when it is moved along the source."""
    reach = round(REACH_S / 2 / found.slots.period_s)
    moves, last = np.arange(reach, -reach - 1, -1), len(found.slots.times_s) - 1
    costs = [found.cost_at(np.clip(found.path.columns + move, 0, last))[found.fresh].mean() for move in moves]
    return Series(found.surest_lag_s() - moves * found.slots.period_s, np.array(costs))
