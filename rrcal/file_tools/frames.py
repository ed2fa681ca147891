"""The full-reference match of every frame of two files (NTIA TM-10-463)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.choices import Causality
from core.full_reference.vfd.matching import InstantMatch
from core.media.picture import VideoFormat
from core.results.reading import Evidence
from core.results.result import FileResult, Notice, Status
from rrcal.file_tools.frame_matches import FrameMatches, Indices
from rrcal.file_tools.frame_search import FrameSearch, MatchSettings, matched_count
from rrcal.file_tools.registration import Registration, register
from rrcal.pair import Pair, warnings_of
from rrcal.progress import Progress
from video_io.files.reader import VideoFile

RELATED_SHARE = 0.25  # of the shorter video must match
MIN_MOVING = 3  # instants


@dataclass(frozen=True)
class Matching:
    matches: FrameMatches
    evidence: Evidence
    raw_map: Indices = ()  # by instant, without causality
    errors: Sequence[float] = ()  # of each match
    source_s: Sequence[float] = ()  # the time of each instant, as far as the search went
    processed_s: Sequence[float] = ()
    calibration: FileResult | None = None


def match_frames(pair: Pair, settings: MatchSettings, progress: Progress | None = None) -> Matching:
    source, processed = pair.videos()
    settings.check(source.format)
    known = Registration(start_delay_s=0)
    if settings.calibrate:
        known = register(pair, settings.max_delay_s, progress, settings.sound)
    if settings.first_align is not None:
        known = replace(known, start_delay_s=-settings.first_align * source.format.frame_s, frame_map=None)
    if known.start_delay_s is None and settings.causality is Causality.NONE and known.status is not Status.STILL:
        known = Registration(start_delay_s=0, evidence=known.evidence)  # reordered video may have no delay to find
    if known.start_delay_s is None:
        return _declined(known.status, known, settings, _NOT_REGISTERED)

    search = FrameSearch(source, processed, known, settings)
    found = search.run(known.start_delay_s, progress)
    notes = [*known.warnings, *warnings_of(source, processed)]
    if settings.calibrate and known.geometry is None:
        notes.append(_NO_GEOMETRY)
    if any(match.at_search_limit for match in found):
        notes.append(_AT_LIMIT)
    known = replace(known, warnings=tuple(dict.fromkeys(notes)))
    if refusal := _refusal(found[settings.start_frame * processed.format.instants_per_frame :], source):
        return _declined(refusal[0], known, settings, refusal[1])

    frame_map = search.frame_map(found)
    asked = frame_map[settings.start_frame :]
    unmatched = asked.count(None)
    interlaced = source.format.interlaced or processed.format.interlaced
    matches = FrameMatches(
        status=Status.LOCKED,
        causality=settings.causality,
        delay=known.delay,
        geometry=known.geometry,
        levels=known.levels,
        valid_region=known.valid_region,
        frame_map=frame_map,
        frames_unmatched=unmatched,
        field_map=tuple(match.source for match in found) if interlaced else None,
        candidates=tuple(match.candidates for match in found) if settings.candidates else None,
        causal_rmse_frames=None if settings.causality is Causality.NONE else _rmse_frames(found, source.format),
        warnings=(*known.warnings, _unmatched(unmatched, len(asked), settings)) if unmatched else known.warnings,
    )
    raw_map, errors = tuple(match.raw for match in found), [match.error for match in found]
    return Matching(matches, known.evidence, raw_map, errors, search.source_s, search.processed_s, known.calibration)


def _refusal(found: Sequence[InstantMatch], source: VideoFile) -> tuple[Status, Notice] | None:
    shorter = min(len(found), source.frame_count or len(found))
    moving = [match for match in found if not match.still]
    if len(found) - len(moving) >= RELATED_SHARE * shorter and matched_count(moving) < MIN_MOVING:
        return Status.STILL, _STILL
    if matched_count(found) < RELATED_SHARE * shorter:
        return Status.MISMATCH, _UNRELATED
    return None


def _rmse_frames(found: Sequence[InstantMatch], source: VideoFormat) -> float:
    misses = [match.source - match.raw for match in found if match.source is not None and match.raw is not None]
    return round(float(np.sqrt(np.mean(np.square(misses)))) / source.instants_per_frame, 3)


def _unmatched(count: int, total: int, settings: MatchSettings) -> Notice:
    words = f"Left unmatched: {count} of the {total} processed frames."
    if settings.causality is not Causality.NONE:
        words += " If the link replays or reorders frames, match with no causality."
    return Notice(code="frames_unmatched", message=words)


def _declined(status: Status, known: Registration, settings: MatchSettings, why: Notice) -> Matching:
    matches = FrameMatches(status=status, causality=settings.causality, warnings=(why, *known.warnings))
    return Matching(matches, known.evidence, calibration=known.calibration)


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
