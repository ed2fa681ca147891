"""The full-reference match of every frame of two files (NTIA TM-10-463)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import cast

import cv2
import numpy as np

from core.correction import surviving_region
from core.errors import InputError
from core.instants import snapped
from core.picture import Picture, Plane, VideoFormat
from core.reading import Evidence
from core.result import Geometry, Notice, Region, Status
from core.vfd.choices import Causality
from core.vfd.grid import Grid
from core.vfd.matching import InstantMatch, match_instants
from core.vfd.products import Query, sliding_rows
from rrcal.bench.frame_matches import FrameMatches, Indices
from rrcal.bench.guide import Guide
from rrcal.bench.pair import Pair
from rrcal.bench.registration import Registration, register
from rrcal.progress import Progress, reported
from rrcal.read_ahead import read_ahead
from video_io.reader import VideoFile

MAX_UNCERTAINTY_FRAMES = 300
MIN_REGION_SIDE = 16
RELATED_SHARE = 0.25  # of the shorter video must match
MIN_MOVING = 3  # instants
PLANES_AHEAD = 24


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


@dataclass(frozen=True)
class Matching:
    matches: FrameMatches
    evidence: Evidence
    raw_map: Indices = ()  # by instant, without causality


def match_frames(pair: Pair, settings: MatchSettings, progress: Progress | None = None) -> Matching:
    source, processed = pair.videos()
    _check(settings, source.format)
    known = register(pair, settings.max_delay_s, progress) if settings.calibrate else Registration(start_delay_s=0)
    if settings.first_align is not None:
        known = replace(known, start_delay_s=-settings.first_align * source.format.frame_s, frame_map=None)
    if known.start_delay_s is None:
        return _declined(known.status, known, settings, _NOT_REGISTERED)

    found = list(_match(source, processed, known, settings, progress))
    if not found:
        raise InputError(f"{pair.processed} ends before frame {settings.start_frame}. Lower --start-frame.")
    notes = [*known.warnings, *source.warnings, *processed.warnings]
    if settings.calibrate and known.geometry is None:
        notes.append(_NO_GEOMETRY)
    if any(match.at_search_limit for match in found):
        notes.append(_AT_LIMIT)
    known = replace(known, warnings=tuple(dict.fromkeys(notes)))

    source_instants = (source.frame_count or len(found)) * source.format.instants_per_frame
    if sum(match.source is not None for match in found) < RELATED_SHARE * min(len(found), source_instants):
        return _declined(Status.MISMATCH, known, settings, _UNRELATED)
    if sum(match.shows_motion for match in found) < min(MIN_MOVING, len(found)):
        return _declined(Status.STILL, known, settings, _STILL)
    return _summary(found, known, settings, source.format, processed.format)


def _check(settings: MatchSettings, source: VideoFormat) -> None:
    if settings.uncertainty_frames is not None and not 1 <= settings.uncertainty_frames <= MAX_UNCERTAINTY_FRAMES:
        raise InputError(f"--uncertainty must be from 1 to {MAX_UNCERTAINTY_FRAMES} frames.")
    if settings.start_frame < 0 or (settings.stop_frame is not None and settings.stop_frame <= settings.start_frame):
        raise InputError("--start-frame must be 0 or more, and --stop-frame must be above it.")
    if settings.reframe and not source.interlaced:
        raise InputError("--reframe is for interlaced video. If the source is interlaced, give --source-scan.")
    whole = surviving_region(Geometry(), source)
    if settings.region and settings.region.intersection(whole) != settings.region:
        raise InputError(f"--region must lie inside the source's {source.width}x{source.height} picture.")


def _match(
    source: VideoFile, processed: VideoFile, known: Registration, settings: MatchSettings, progress: Progress | None
) -> Iterator[InstantMatch]:
    format = source.format
    reach = (settings.uncertainty_frames or max(round(format.rate), 1)) * format.instants_per_frame
    geometry = snapped(known.geometry or Geometry(), format)
    lines = (0, -1, 1) if settings.reframe else (0,)
    geometries = [geometry.model_copy(update={"shift_y": geometry.shift_y + line}) for line in lines]
    grid = Grid.covering(format, _region(format, geometries, known, settings), reach)
    guide = Guide(format, known.start_delay_s or 0, known.frame_map or ())
    pictures = islice(reported(processed, progress), settings.start_frame, settings.stop_frame)
    originals = (view for picture in source for view in grid.views(picture, Geometry()))
    with read_ahead(originals, PLANES_AHEAD) as planes:
        rows = sliding_rows(planes, _queries(pictures, grid, geometries, guide), reach)
        for match in match_instants(rows, settings.causality, format.interlaced):
            yield match if settings.candidates else replace(match, candidates=())


def _region(
    source: VideoFormat, geometries: Sequence[Geometry], known: Registration, settings: MatchSettings
) -> Region:
    region = settings.region or known.valid_region or surviving_region(Geometry(), source)
    for geometry in geometries:
        region = region.intersection(surviving_region(geometry, source))
    if min(region.height, region.width) < MIN_REGION_SIDE:
        raise InputError(f"The region must hold at least {MIN_REGION_SIDE}x{MIN_REGION_SIDE} pixels of both videos.")
    return region


def _queries(pictures: Iterable[Picture], grid: Grid, geometries: Sequence[Geometry], guide: Guide) -> Iterator[Query]:
    before: dict[int, Plane] = {}
    before_s = 0.0
    for picture in pictures:
        by_instant = zip(*(grid.views(picture, geometry) for geometry in geometries), strict=True)
        for order, views in enumerate(by_instant):
            time_s = picture.time_s + order * picture.format.instant_s
            change = cast(Plane, cv2.absdiff(views[0], before.get(order, views[0])))
            yield Query(views, change, guide.centre(picture, time_s), (time_s - before_s) / grid.source.instant_s)
            before[order], before_s = views[0], time_s


def _summary(
    found: Sequence[InstantMatch], known: Registration, settings: MatchSettings, source: VideoFormat, own: VideoFormat
) -> Matching:
    skipped = [InstantMatch(None, None, (), False, False)] * (settings.start_frame * own.instants_per_frame)
    found = [*skipped, *found]
    instant_map = tuple(match.source for match in found)
    misses = [match.source - match.raw for match in found if match.source is not None and match.raw is not None]
    rmse_frames = round(float(np.sqrt(np.mean(np.square(misses)))) / source.instants_per_frame, 3)
    matches = FrameMatches(
        status=Status.LOCKED,
        causality=settings.causality,
        delay=known.delay,
        geometry=known.geometry,
        levels=known.levels,
        valid_region=known.valid_region,
        frame_map=tuple(
            None if instant is None else instant // source.instants_per_frame
            for instant in instant_map[:: own.instants_per_frame]
        ),
        field_map=instant_map if source.interlaced or own.interlaced else None,
        candidates=tuple(match.candidates for match in found) if settings.candidates else None,
        causal_rmse_frames=None if settings.causality is Causality.NONE else rmse_frames,
        warnings=known.warnings,
    )
    return Matching(matches, known.evidence, tuple(match.raw for match in found))


def _declined(status: Status, known: Registration, settings: MatchSettings, why: Notice) -> Matching:
    matches = FrameMatches(status=status, causality=settings.causality, warnings=(why, *known.warnings))
    return Matching(matches, known.evidence)


_NOT_REGISTERED = Notice(
    code="not_registered",
    message="No delay fits these videos, so no frame was matched. If they do belong together, give --first-align.",
)
_UNRELATED = Notice(
    code="no_match",
    message="Few processed frames resemble a source frame within the search. Check that the files belong together.",
)
_STILL = Notice(code="no_motion", message="The source does not move, so all its frames match equally.")
_NO_GEOMETRY = Notice(
    code="geometry_assumed", message="Shift and scale could not be measured, so the match assumes that there are none."
)
_AT_LIMIT = Notice(
    code="search_limit",
    message="Some frames were left unmatched because they fit best at the edge of the search. Raise --uncertainty.",
)
