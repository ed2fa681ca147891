"""Feeding two files through the six stages."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median
from typing import cast

import cv2

from core.choices import Causality
from core.errors import InputError
from core.full_reference.resampling import snapped
from core.full_reference.vfd.matching import UNMATCHED, InstantMatch, match_instants
from core.full_reference.vfd.products import ComparedPixels, Query, sliding_rows
from core.full_reference.vfd.reordered import likeliest, longest_in_order
from core.full_reference.vfd.verdict import NOISE_FLOOR, OUTLIER
from core.maths.correction import surviving_region
from core.media.picture import Picture, Plane, VideoFormat
from core.results.result import Geometry, Region
from rrcal.file_tools.frame_matches import Indices
from rrcal.file_tools.registration import Registration
from rrcal.progress import Progress, reported
from rrcal.read_ahead import read_ahead
from video_io.files.reader import VideoFile

MAX_UNCERTAINTY_FRAMES = 300
MIN_REGION_SIDE = 16
PLANES_AHEAD = 24
MAX_READINGS = 12  # of both files, for pictures that are out of order

STEADY_S = 2.0  # a delay that holds this long is believed
STEADY_SPREAD_S = 0.25


@dataclass(frozen=True)
class MatchSettings:
    causality: Causality = Causality.BEST_PATH
    calibrate: bool = True
    max_delay_s: float | None = None
    first_align: int | None = None  # the source frame that processed frame 0 is thought to show
    uncertainty_frames: int | None = None  # by default, a second
    reframe: bool = False
    region: Region | None = None
    start_frame: int = 0
    stop_frame: int | None = None
    candidates: bool = False
    sound: bool = False  # whether the calibration measures it, which the match has no use for

    def check(self, source: VideoFormat) -> None:
        if self.uncertainty_frames is not None and not 1 <= self.uncertainty_frames <= MAX_UNCERTAINTY_FRAMES:
            raise InputError(f"--uncertainty must be from 1 to {MAX_UNCERTAINTY_FRAMES} frames.")
        if self.start_frame < 0 or (self.stop_frame is not None and self.stop_frame <= self.start_frame):
            raise InputError("--start-frame must be 0 or more, and --stop-frame must be above it.")
        if self.reframe and not source.interlaced:
            raise InputError("--reframe is for interlaced video. If the source is interlaced, give --source-scan.")
        if self.region and self.region.intersection(surviving_region(Geometry(), source)) != self.region:
            raise InputError(
                f"--region must lie inside the source's {source.width}x{source.height} picture, "
                "with its top above its bottom and its left before its right."
            )


class FrameSearch:
    def __init__(self, source: VideoFile, processed: VideoFile, known: Registration, settings: MatchSettings) -> None:
        self._source, self._processed, self._known, self._settings = source, processed, known, settings
        self._reach_frames = settings.uncertainty_frames or max(round(source.format.rate), 1)
        self._reach = self._reach_frames * source.format.instants_per_frame
        geometry = snapped(known.geometry or Geometry(), source.format)
        lines = (0, -1, 1) if settings.reframe else (0,)
        self._geometries = [geometry.model_copy(update={"shift_y": geometry.shift_y + line}) for line in lines]
        self._grid = ComparedPixels.covering(source.format, self._region(), self._reach)
        self._first = settings.start_frame * processed.format.instants_per_frame
        self.source_s: list[float] = []  # the time of each instant that was read
        self.processed_s: list[float] = []

    def run(self, delay_s: float, progress: Progress | None) -> list[InstantMatch]:
        """A match for each processed instant, up to the last that was asked for."""
        format, rough = self._source.format, self._known.frame_map or ()
        guide = Guide(format, delay_s, steady_parts(rough, format, self._processed.format))
        found = self._search(guide, progress)
        if retry := second_look(self.frame_map(found), rough, guide, self._reach_frames):
            found = max(found, self._search(Guide(format, delay_s, retry), progress), key=matched_count)
        if self._settings.causality is Causality.NONE and self._settings.first_align is None:
            self._match_reordered(found, progress)
        return found

    def frame_map(self, found: Sequence[InstantMatch]) -> Indices:
        """By the earlier field of each processed frame."""
        earlier = found[:: self._processed.format.instants_per_frame]
        per_frame = self._source.format.instants_per_frame
        return tuple(None if match.source is None else match.source // per_frame for match in earlier)

    def _region(self) -> Region:
        format = self._source.format
        region = self._settings.region or self._known.valid_region or surviving_region(Geometry(), format)
        for geometry in self._geometries:
            region = region.intersection(surviving_region(geometry, format))
        if min(region.height, region.width) < MIN_REGION_SIDE:
            raise InputError(f"The region must hold {MIN_REGION_SIDE}x{MIN_REGION_SIDE} pixels or more of both videos.")
        return region

    def _search(self, guide: "Guide", progress: Progress | None) -> list[InstantMatch]:
        if not (found := self._matches(self._queries(guide, progress))):
            raise InputError(
                f"The processed video ends before frame {self._settings.start_frame}. Lower --start-frame."
            )
        return [UNMATCHED] * self._first + found

    def _match_reordered(self, found: list[InstantMatch], progress: Progress | None) -> None:
        """Look through the whole source for the instants that have no match, or a poor one, and mend `found`."""

        def queries() -> Iterator[tuple[int, Query]]:
            return enumerate(self._queries(Guide(self._source.format, 0), progress), self._first)

        errors = [math.inf if match.source is None else match.error for match in found]
        usual = median([error for error in errors if error < math.inf] or [math.inf])
        poor = {at for at in range(self._first, len(found)) if errors[at] >= OUTLIER * (usual + NOISE_FLOOR)}
        if not poor:
            return
        places = likeliest(self._originals(), ((at, query.views[0]) for at, query in queries() if at in poor))
        for _ in range(MAX_READINGS):
            # Places are rounded to half the reach, so that a near miss does not break a run.
            step = max(self._reach // 2, 1)
            if not (chain := longest_in_order({at: round(place / step) * step for at, place in places.items()})):
                return
            aimed = (replace(query, centre=chain[at]) for at, query in queries() if at in chain)
            for at, match in zip(sorted(chain), self._matches(aimed, usual), strict=True):
                del places[at]
                if match.source is not None and match.error < errors[at]:
                    found[at] = match

    def _matches(self, queries: Iterable[Query], usual_error: float = math.inf) -> list[InstantMatch]:
        settings = self._settings
        with read_ahead(self._originals(), PLANES_AHEAD) as planes:
            rows = sliding_rows(planes, queries, self._reach)
            matches = match_instants(rows, settings.causality, self._source.format.interlaced, usual_error)
            return [match if settings.candidates else replace(match, candidates=()) for match in matches]

    def _originals(self) -> Iterator[Plane]:
        for picture in _timed(self._source, self.source_s):
            yield from self._grid.views(picture, Geometry())

    def _queries(self, guide: "Guide", progress: Progress | None) -> Iterator[Query]:
        processed = _timed(reported(self._processed, progress), self.processed_s)
        pictures = islice(processed, self._settings.start_frame, self._settings.stop_frame)
        before: dict[int, Plane] = {}
        before_s = 0.0
        for picture in pictures:
            by_instant = zip(*(self._grid.views(picture, geometry) for geometry in self._geometries), strict=True)
            for order, views in enumerate(by_instant):
                time_s = picture.time_s + order * picture.format.instant_s
                change = cast(Plane, cv2.absdiff(views[0], before.get(order, views[0])))
                step = (time_s - before_s) / self._source.format.instant_s
                yield Query(views, change, guide.centre(picture, time_s), step)
                before[order], before_s = views[0], time_s


def _timed(pictures: Iterable[Picture], times_s: list[float]) -> Iterator[Picture]:
    """Notes the time of each instant that `times_s` does not hold yet."""
    instants = 0
    for picture in pictures:
        for order in range(picture.format.instants_per_frame):
            if (instants := instants + 1) > len(times_s):
                times_s.append(picture.time_s + order * picture.format.instant_s)
        yield picture


def matched_count(found: Iterable[InstantMatch]) -> int:
    return sum(match.source is not None for match in found)


class Guide:
    """Follows a rough frame map where there is one, and otherwise the latest delay. It never goes back."""

    def __init__(self, source: VideoFormat, delay_s: float, frame_map: Sequence[int | None] = ()) -> None:
        self._source, self._delay_s = source, delay_s
        self._shown = {index: frame for index, frame in enumerate(frame_map) if frame is not None}
        self._mapped = list(self._shown)
        self._latest: int | None = None
        self.frames: dict[int, int] = {}  # the source frame that each processed frame was looked for around

    def centre(self, picture: Picture, time_s: float) -> int:
        """The source instant for the part of `picture` that is shown at `time_s`. Call it in order."""
        source = self._source
        if picture.index in self._shown:
            self._delay_s = picture.time_s - self._shown[picture.index] * source.frame_s
        centre = round((time_s - self._delay_s) / source.instant_s)
        following = bisect_right(self._mapped, picture.index)
        if following < len(self._mapped):  # a gap in the map may hide a pause
            centre = min(centre, (self._shown[self._mapped[following]] + 1) * source.instants_per_frame - 1)
        self._latest = centre if self._latest is None else max(centre, self._latest)
        self.frames[picture.index] = self._latest // source.instants_per_frame
        return self._latest


def steady_parts(frame_map: Indices, source: VideoFormat, processed: VideoFormat) -> Indices:
    """The map where its delay holds for a while. Features can lead the rest astray, in slow scenes above all."""
    runs: list[list[int]] = []
    run_delay_s = None
    for index, frame in enumerate(frame_map):
        if frame is not None:
            delay_s = index * processed.frame_s - frame * source.frame_s
            if run_delay_s is None or abs(delay_s - run_delay_s) > STEADY_SPREAD_S:
                runs.append([])
                run_delay_s = delay_s
            runs[-1].append(index)
    steady = {index for run in runs if len(run) * processed.frame_s >= STEADY_S for index in run}
    return tuple(frame if index in steady else None for index, frame in enumerate(frame_map))


def second_look(found: Indices, rough: Indices, guide: Guide, reach_frames: int) -> Indices | None:
    """A map to search about again, if `rough` puts unmatched frames where `guide` did not look, as in a long freeze."""
    known = [index for index, frame in enumerate(found) if frame is not None]
    merged, unsearched = list(found), False
    for index, (frame, hint) in enumerate(zip(found, rough, strict=False)):
        if frame is None and hint is not None and index in guide.frames:
            following = bisect_right(known, index)
            latest = found[known[following]] if following < len(known) else None
            merged[index] = hint = hint if latest is None else min(hint, latest)
            unsearched |= abs(hint - guide.frames[index]) >= reach_frames
    return tuple(merged) if unsearched else None
