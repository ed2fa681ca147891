"""`calibrate --method search` on two files."""

from pathlib import Path

from core.choices import Method
from core.errors import InputError
from core.full_reference.block_levels import joined
from core.full_reference.search.field_search import active_fields, fields_of
from core.full_reference.search.filtering import SearchResult, findings_of, pooled_curve, tracked
from core.full_reference.search.survey import Probe, comparable, survey
from core.media.picture import VideoFormat
from core.results.hop import own_hop
from core.results.reading import Evidence
from core.results.reasons import explained
from core.results.result import Notice, Status
from rrcal.pair import Pair, warnings_of
from rrcal.progress import Progress, reported
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

DEFAULT_MAX_DELAY_S = 1.0
MAX_WINDOW_BYTES = 2 * 2**30
MAX_WINDOW_FIELDS = 4000


def calibrate_by_search(
    source: Path,
    processed: Path,
    max_delay_s: float | None = None,
    source_options: InputOptions | None = None,
    processed_options: InputOptions | None = None,
    sub_pixel: bool = False,
    progress: Progress | None = None,
) -> tuple[SearchResult, Evidence]:
    original, video = Pair(source, processed, source_options, processed_options).videos()
    reach_s = DEFAULT_MAX_DELAY_S if max_delay_s is None else max_delay_s
    _check(original.format, video.format, reach_s)
    probes = list(survey(original, reported(video, progress), original.format, (-reach_s, reach_s)))
    result = tracked(probes, original.format, sub_pixel) if probes else _motionless(original)
    result = result.model_copy(update={"hop": own_hop(result)})
    return explained(result.warned(*warnings_of(original, video))), evidence_of(probes)


def evidence_of(probes: list[Probe]) -> Evidence:
    findings = findings_of(probes)
    if not findings:
        return Evidence()
    points = joined([finding.block_means for finding in findings])
    return Evidence(delay_curves={"field variance": pooled_curve(findings)}, level_points={"y": points})


def _check(source: VideoFormat, processed: VideoFormat, reach_s: float) -> None:
    if not comparable(source, processed):
        raise InputError(
            "The search method needs both videos progressive, or both interlaced with the same number of lines. "
            "Use --method precise."
        )
    frames = min(MAX_WINDOW_BYTES / (source.width * source.height), MAX_WINDOW_FIELDS / source.instants_per_frame)
    most_s = int(frames * source.frame_s / 2)
    if not 0 < reach_s <= most_s:
        raise InputError(
            f"The search method holds its whole range in memory, so for this video --max-delay must be above 0 and "
            f"at most {most_s} s. Use --method precise for more."
        )


def _motionless(source: VideoFile) -> SearchResult:
    """No processed field was active. That is a fault of the link only if the source has some."""
    fields = fields_of(source, source.format)
    if next(active_fields(fields, source.format.instants_per_frame), None):
        status, words = Status.FROZEN, "The processed video is frozen or too short, so it has no field to search for."
    else:
        status, words = Status.STILL, "Neither video moves, so every delay fits equally."
    return SearchResult(status=status, method=Method.SEARCH, warnings=(Notice(code="no_motion", message=words),))
