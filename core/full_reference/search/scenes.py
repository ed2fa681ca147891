"""Calibration tracked scene by scene (T1A1.5/96-110, 2.3)."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from pydantic import Field

from core.full_reference.search.filtering import filtered
from core.full_reference.search.survey import Probe
from core.media.picture import BLACK, WHITE, VideoFormat
from core.results.result import Delay, Event, EventKind, FileResult, Frozen, Geometry, Levels, Status

LEVEL_CHANGE = 4.0  # at black or at white
SHIFT_CHANGE = 1.0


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
