"""One calibration from many fields, and one for each scene (T1A1.5/96-110, 2.3), or the reason why there is none."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from statistics import median_low

import numpy as np
from pydantic import Field

from core.choices import Method
from core.full_reference.search.survey import CalibrationPoint, Probe
from core.media.picture import BLACK, WHITE, Floats, VideoFormat
from core.results.reading import Series
from core.results.result import (
    Delay,
    Event,
    EventKind,
    FileResult,
    Frozen,
    Geometry,
    Level,
    Levels,
    Notice,
    Result,
    Status,
)

NOISE_FLOOR = 0.1  # squared levels
WORST_RATIO = 4.0  # so that no one field decides the delay
MIN_CONTRAST = 0.05  # between the best delay and the worst, in log variance
RIVAL_GAP = 0.02  # in log variance; another valley this near the best makes the delay ambiguous
RIVAL_SHARE = 0.5  # of the fields must have been searched at both
MAX_STRETCH = 0.002
MAJORITY = 0.5
NEARLY = 1.5

LEVEL_CHANGE = 4.0  # at black or at white
SHIFT_CHANGE = 1.0


def filtered(probes: Sequence[Probe], format: VideoFormat, sub_pixel: bool) -> Result:
    """The median of the fields' figures; with `sub_pixel`, the mean of their shifts."""
    findings = findings_of(probes)
    if not findings or len(findings) < MAJORITY * len(probes):
        limited = any(probe.finding and probe.finding.at_limit for probe in probes)
        return _declined(Status.MISMATCH, _AT_LIMIT if limited else _UNRELATED)
    stretch = median_stretch(findings)
    if max(abs(stretch.scale_x - 1), abs(stretch.scale_y - 1)) > MAX_STRETCH:
        return _declined(Status.ACQUIRING, _SCALED)
    curve = pooled_curve(findings)
    if np.ptp(curve.y) < MIN_CONTRAST:
        return _declined(Status.STILL, _STILL)
    if _has_rival(findings, curve):
        return _declined(Status.ACQUIRING, _AMBIGUOUS)

    frames = float(curve.x[curve.y.argmin()])
    agreeing = float(np.mean([_allows(finding.curve, frames) for finding in findings]))
    geometry, level = _shift(findings, sub_pixel), _level(findings)
    warnings = {_VARIABLE_DELAY: agreeing < 0.8, _VARIABLE_SHIFT: geometry is None, _FLAT: level is None}
    return Result(
        status=Status.LOCKED,
        method=Method.SEARCH,
        delay=Delay(frames=frames, ms=round(frames * format.frame_s * 1000, 1), confidence=round(agreeing, 2)),
        geometry=geometry,
        levels=Levels(y=level) if level else None,
        warnings=tuple(notice for notice, holds in warnings.items() if holds),
    )


def findings_of(probes: Sequence[Probe]) -> list[CalibrationPoint]:
    return [probe.finding for probe in probes if probe.finding and not probe.finding.at_limit]


def median_stretch(findings: Sequence[CalibrationPoint]) -> Geometry:
    fits = [finding.stretch.model_dump() for finding in findings]
    return Geometry(**{name: float(np.median([fit[name] for fit in fits])) for name in Geometry.model_fields})


def pooled_curve(findings: Sequence[CalibrationPoint]) -> Series:
    """The mean cost against delay. A delay that a field could not be searched at counts as that field's worst."""
    delays, costs = _costs(findings)
    return Series(delays, np.where(np.isnan(costs), np.nanmax(costs, axis=1, keepdims=True), costs).mean(axis=0))


def _costs(findings: Sequence[CalibrationPoint]) -> tuple[Floats, Floats]:
    """All the delays, and for each field the log of its comparison function there, relative to its least."""
    delays = np.unique(np.concatenate([finding.curve.x for finding in findings]))
    costs = []
    for curve in (finding.curve for finding in findings):
        cost = np.log(np.minimum((curve.y + NOISE_FLOOR) / (curve.y.min() + NOISE_FLOOR), WORST_RATIO))
        costs.append(np.interp(delays, curve.x[::-1], cost[::-1], left=np.nan, right=np.nan))
    return delays, np.array(costs)


def _allows(curve: Series, delay_frames: float) -> bool:
    """Whether a field fits within a frame of this delay nearly as well as at its best."""
    near = curve.y[np.abs(curve.x - delay_frames) <= 1]
    return bool(len(near) and near.min() <= NEARLY * curve.y.min() + NOISE_FLOOR)


def _has_rival(findings: Sequence[CalibrationPoint], curve: Series) -> bool:
    """Whether the fields cannot tell the best delay from one in another valley, as in looped video."""
    costs, best = _costs(findings)[1], int(curve.y.argmin())
    gaps = np.ma.masked_invalid(np.abs(costs - costs[:, [best]]))
    alike = (gaps.mean(axis=0).filled(np.inf) < RIVAL_GAP) & (gaps.count(axis=0) >= RIVAL_SHARE * len(findings))
    high = curve.y > curve.y.min() + np.ptp(curve.y) / 2
    sides = slice(best, None), slice(best, None, -1)
    return any((np.logical_or.accumulate(high[side]) & ~high[side] & alike[side]).any() for side in sides)


def _shift(findings: Sequence[CalibrationPoint], sub_pixel: bool) -> Geometry | None:
    whole = np.array([finding.whole_shift for finding in findings])
    middle = np.array([median_low(axis) for axis in whole.T.tolist()])
    near = (np.abs(whole - middle) <= 1).all(axis=1)
    if near.mean() <= MAJORITY:
        return None
    fine = np.array([(finding.stretch.shift_x, finding.stretch.shift_y) for finding in findings])
    x, y = fine[near].mean(axis=0) if sub_pixel else middle
    return Geometry(shift_x=round(float(x), 2) + 0.0, shift_y=round(float(y), 2) + 0.0)


def _level(findings: Sequence[CalibrationPoint]) -> Level | None:
    levels = [(finding.level.gain, finding.level.offset) for finding in findings if finding.level]
    if not levels:
        return None
    gain, offset = np.median(levels, axis=0).tolist()
    return Level(gain=round(gain, 4), offset=round(offset, 2))


def _declined(status: Status, notice: Notice) -> Result:
    return Result(status=status, method=Method.SEARCH, warnings=(notice,))


_UNRELATED = Notice(
    code="no_match",
    message="Most processed pictures resemble no source picture within the search. "
    "Check that the files belong together, or raise --max-delay.",
)
_AT_LIMIT = Notice(
    code="search_limit",
    message="The best matches lie at the limit of the delays or shifts searched. "
    "Raise --max-delay, or use --method precise.",
)
_SCALED = Notice(
    code="scaled",
    message="The processed picture is stretched or shrunk, which the search method cannot allow for. "
    "Use --method precise.",
)
_STILL = Notice(code="no_motion", message="The source does not move, so every delay fits it equally.")
_AMBIGUOUS = Notice(
    code="ambiguous_delay",
    message="Two delays fit equally well, as when the source repeats itself. Try a lower --max-delay.",
)
_VARIABLE_DELAY = Notice(
    code="variable_delay",
    message="The fields do not agree on one delay; this is the one that fits best. `rrcal frames` gives each frame's.",
)
_VARIABLE_SHIFT = Notice(code="variable_shift", message="The fields do not agree on one shift. See each scene's.")
_FLAT = Notice(code="narrow_luma", message="The pictures span too few levels to fit a gain.")


class Scene(Frozen):
    """The figures from the fields between two cuts."""

    start_s: float = Field(description="In seconds from the processed video's first frame.")
    status: Status
    delay: Delay | None
    geometry: Geometry | None
    levels: Levels | None


class SearchResult(FileResult):
    scenes: tuple[Scene, ...] = ()


def tracked(probes: Sequence[Probe], format: VideoFormat, sub_pixel: bool) -> SearchResult:
    """The whole video's figures, each scene's, and the changes between scenes."""
    whole = filtered(probes, format, sub_pixel)
    scenes = []
    # Where the whole has no figures, a scene's few fields are more likely to agree by chance than to be right.
    for start_s, group in groupby(probes if whole.status is Status.LOCKED else (), lambda probe: probe.scene_start_s):
        part = filtered(list(group), format, sub_pixel)
        figures = {"status": part.status, "delay": part.delay, "geometry": part.geometry, "levels": part.levels}
        scenes.append(Scene.model_validate({"start_s": round(start_s, 3), **figures}))
    measured = [scene for scene in scenes if scene.status is Status.LOCKED]
    events = tuple(
        Event(kind=kind, time_s=after.start_s, duration_s=0, message=message)
        for before, after in pairwise(measured)
        for kind, message in _changes(before, after)
    )
    return SearchResult(**dict(whole), scenes=tuple(scenes), events=events)


def _changes(before: Scene, after: Scene) -> Iterator[tuple[EventKind, str]]:
    if before.delay and after.delay and abs(after.delay.frames - before.delay.frames) > 1:
        yield EventKind.DELAY_STEP, f"The delay went from {before.delay.frames:g} to {after.delay.frames:g} frames."
    if (old := before.geometry) and (new := after.geometry):
        across, down = new.shift_x - old.shift_x, new.shift_y - old.shift_y
        if max(abs(across), abs(down)) >= SHIFT_CHANGE:
            yield EventKind.GEOMETRY_CHANGE, f"The picture moved by {across:+g} pixels and {down:+g} lines."
    if (was := before.levels and before.levels.y) and (now := after.levels and after.levels.y):
        moves = ((now.gain - was.gain) * level + now.offset - was.offset for level in (BLACK, WHITE))
        if max(map(abs, moves)) > LEVEL_CHANGE:
            change = f"from {was.gain:.3f} and {was.offset:+.1f} to {now.gain:.3f} and {now.offset:+.1f}"
            yield EventKind.LEVELS_CHANGE, f"Luma gain and offset went {change}."
