"""What to say of a link: now, from its newest steps, and over a whole file. With no lock, why there is none."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from core.choices import Method
from core.media.picture import VideoFormat
from core.precise.levels.fit import PLANES, LevelFit
from core.precise.matching.following import MOVES, REACH_S, Following
from core.precise.matching.proof import SAME_LINE
from core.precise.matching.speed import Speed
from core.precise.matching.window import Window
from core.precise.pooling.measurements import Measurements, Shape
from core.precise.timeline.account import Account
from core.precise.timeline.drift import slips, straightened, without_slips
from core.precise.timeline.steps import Shown, Step, Tally, is_black
from core.precise.warp import Warp
from core.results import notices
from core.results.events import LagChange, delay_step
from core.results.reading import Evidence, Reading, Series
from core.results.result import Delay, Event, EventKind, FileResult, Notice, Region, Result, Status
from core.timing.lag_range import LagRange

FAULT_S = 1.0  # a freeze or a mismatch this long changes the status
STILL_S = 2.0
STALE_S = 2.5  # features come a second at a time
EVIDENCE_S = 6.0
PATIENCE_S = 4.0  # of search, before no match is called a mismatch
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
)
_IMPLIED_WARNINGS = {
    EventKind.DELAY_STEP: notices.DELAY_VARIES,
    EventKind.GEOMETRY_CHANGE: notices.SETTINGS_VARY,
    EventKind.LEVELS_CHANGE: notices.SETTINGS_VARY,
    EventKind.RATE_DROP: notices.REPEATED_FRAMES,
}


@dataclass(frozen=True)
class Verdict:
    status: Status
    notice: Notice | None = None
    tally: Tally | None = None
    newest: Step | None = None


def present_verdict(steps: list[Step], period_s: float) -> Verdict:
    judged = [step for step in steps if step.shown is not Shown.UNKNOWN]
    if not judged or judged[-1].time_s < steps[-1].time_s - STALE_S:
        return Verdict(Status.ACQUIRING)
    now_s = judged[-1].time_s
    tail = Counter(step.shown for step in judged if step.time_s > now_s - FAULT_S)
    if not tail[Shown.FRESH]:
        return {
            Shown.BLACK: Verdict(Status.FROZEN, notices.BLACK),
            Shown.OTHER: Verdict(Status.MISMATCH, notices.MISMATCH),
        }.get(tail.most_common(1)[0][0], Verdict(Status.FROZEN, notices.FROZEN))
    if not any(step.source_moves for step in judged if step.time_s > now_s - STILL_S):
        return Verdict(Status.STILL, notices.STILL)
    fresh = [step for step in judged if step.shown is Shown.FRESH and step.time_s > now_s - EVIDENCE_S]
    return Verdict(Status.LOCKED, tally=_newest_tally(fresh, period_s), newest=fresh[-1])


def unlocked_verdict(window: Window, search: LagRange, *, final: bool) -> Verdict:
    """Before the first lock, the part of the source that the output should show is not known."""
    recent = window if final else window.since(float(window.times_s[-1]) - STILL_S)
    batches = window.source.between(recent.times_s[0] - search.high_s, recent.times_s[-1] - search.low_s)
    seen_s = min(window.span_s, sum(batch.end_s - batch.start_s for batch in batches))
    if seen_s < (FAULT_S if final else STILL_S):
        return Verdict(Status.ACQUIRING, notices.TOO_SHORT if final else None)
    moving = [_source_moves(batch.tracks.values, batch.format.instants_per_frame) for batch in batches if batch.tracks]
    if not any(moving):
        return Verdict(Status.STILL, notices.STILL)
    if not recent.moves(Warp()):
        if not all(moving[1:-1]):
            return Verdict(Status.STILL, notices.STILL)
        return Verdict(Status.FROZEN, notices.BLACK if is_black(recent.instants[-1]) else notices.FROZEN)
    if (
        final
        or min(window.video.end_s - window.video.instants[0].time_s, window.source.end_s - window.source.start_s)
        > PATIENCE_S
    ):
        return Verdict(Status.MISMATCH, notices.MISMATCH)
    return Verdict(Status.ACQUIRING)


def _newest_tally(fresh: list[Step], period_s: float) -> Tally:
    """The newest steps, back to the last change of line."""
    tally = Tally()
    for step, later in zip(reversed(fresh), [fresh[-1], *reversed(fresh)], strict=False):
        if abs(later.lag_gained_s(step)) > SAME_LINE * period_s:
            break
        tally.add(step)
    return tally


def _source_moves(tracks: np.ndarray, apart: int) -> bool:
    """In more than the odd frame, since an intra frame makes even a still picture twitch."""
    return bool((((tracks[:, apart:] - tracks[:, :-apart]) ** 2).mean(axis=0) > MOVES).mean() > 0.2)


class FileRecord:
    def __init__(self) -> None:
        self._events: list[Event] = []
        self._level_steps: list[LagChange] = []  # those that were told while no drift was known
        self._drifted = False
        self._verdict = Verdict(Status.ACQUIRING)
        self._shape, self._shape_span_s = Shape(), -1.0
        # Bars may come and go under one geometry, which is known by the time at which it began.
        self._region: Region | None = None
        self._region_span_s, self._region_of_s = -1.0, 0.0
        self._passing: dict[Notice, None] = {}  # worth telling even if they do not last
        self._level_fit: LevelFit | None = None
        self._levels_span_s = -1.0
        self._curve: Series | None = None  # against lag in seconds

    def note(self, verdict: Verdict, reading: Reading, measured: Measurements | None, found: Following | None) -> None:
        events = [*reading.events, *(delay_step(each.time_s, each.change_s) for each in reading.lag_changes)]
        self._events += events[: MAX_EVENTS - len(self._events)]
        if _rank(verdict.notice) < _rank(self._verdict.notice):
            self._verdict = verdict
        if measured and measured.fits.span_s >= self._shape_span_s:
            self._shape, self._shape_span_s = measured.shape(), measured.fits.span_s
            if measured.extents.span_s >= self._region_span_s or measured.fits.first_s != self._region_of_s:
                self._region, self._region_span_s = self._shape.valid_region, measured.extents.span_s
                self._region_of_s = measured.fits.first_s
        if measured:
            passing = {notices.ADDED_BARS: measured.had_bars, notices.OVERLAY: measured.overlay.seen}
            self._passing |= dict.fromkeys(notice for notice, seen in passing.items() if seen)
        if measured and not measured.levels.unconfirmed and measured.levels.blocks.span_s >= self._levels_span_s:
            self._level_fit, self._levels_span_s = measured.levels.fit, measured.levels.blocks.span_s
        if found and found.fresh.any() and self._curve is None:
            self._curve = _cost_curve(found)

    def note_speed(self, speed: Speed, changes: tuple[LagChange, ...]) -> None:
        if not (self._drifted and speed.drifts):
            self._level_steps += changes[: MAX_EVENTS - len(self._level_steps)]
        self._drifted = speed.drifts

    def summary(
        self, account: Account, source: VideoFormat, search: LagRange, speed: Speed, warnings: list[Notice]
    ) -> tuple[FileResult, Evidence]:
        tallies, verdict, told = account.tallies(source), self._verdict, self._events
        if tallies and speed.drifts:
            tallies = [straightened(tallies, speed.of_lines, source.instant_s)]
            told = without_slips(told, slips(self._level_steps, speed.of_lines, source.frame_s))
        delay = tallies[0].delay(tallies[0].first_s, search.origin_s, source) if tallies else None
        if delay and not search.holds(tallies[0].lag_at(tallies[0].first_s), source.instant_s / 2):
            delay, verdict = None, Verdict(Status.ACQUIRING, notices.EDGE_OF_SEARCH)
        elif tallies and not delay:
            verdict = Verdict(Status.STILL, notices.WEAK_MOTION)
        if delay is None:
            reasons = (verdict.notice,) if verdict.notice else ()
            return FileResult(status=verdict.status, method=Method.PRECISE, warnings=reasons), Evidence()
        implied = [_IMPLIED_WARNINGS[event.kind] for event in told if event.kind in _IMPLIED_WARNINGS]
        shape = replace(self._shape, valid_region=self._region if self._shape.geometry else None)
        result = locked_result(delay, speed.figure, shape, self._level_fit, [*warnings, *implied, *self._passing])
        events = tuple(sorted(told, key=lambda event: event.time_s))
        return FileResult(**dict(result), frame_map=tuple(account.frame_map), events=events), self._evidence(source)

    def _evidence(self, source: VideoFormat) -> Evidence:
        curves = {"tracks": Series(self._curve.x / source.frame_s, self._curve.y)} if self._curve else {}
        points = {name: self._level_fit.blocks.plane(at) for at, name in enumerate(PLANES) if self._level_fit}
        points = {name: series for name, series in points.items() if len(series.x)}
        return Evidence(curves, points, self._shape.measurements, self._shape.geometry)


def _rank(notice: Notice | None) -> int:
    return [reason.code for reason in _PRECEDENCE].index(notice.code) if notice else len(_PRECEDENCE)


def locked_result(
    delay: Delay, speed: float | None, shape: Shape, level_fit: LevelFit | None, warnings: list[Notice]
) -> Result:
    # Without a geometry, the blocks may not be the same parts of the picture.
    level_fit = level_fit if shape.geometry else None
    return Result(
        status=Status.LOCKED,
        method=Method.PRECISE,
        delay=delay,
        speed=speed,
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
