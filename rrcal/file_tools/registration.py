"""What `frames` must know before it compares pixels: roughly when, and exactly where, each picture is."""

from dataclasses import dataclass, field, replace

from core.full_reference.resampling import snapped
from core.full_reference.search.filtering import MAJORITY, findings_of, median_stretch, pooled_curve
from core.full_reference.search.survey import comparable, survey
from core.results import notices
from core.results.reading import Evidence
from core.results.result import Delay, FileResult, Geometry, Levels, Notice, Region, Status
from rrcal.calibration import examine
from rrcal.pair import Pair
from rrcal.progress import Progress, reported
from rrcal.search_method import DEFAULT_MAX_DELAY_S, evidence_of
from video_io.inputs.options import InputOptions


@dataclass(frozen=True)
class Registration:
    status: Status = Status.LOCKED
    start_delay_s: float | None = None  # where to search, if there is no `frame_map`
    frame_map: tuple[int | None, ...] | None = None
    delay: Delay | None = None
    geometry: Geometry | None = None
    levels: Levels | None = None
    valid_region: Region | None = None
    warnings: tuple[Notice, ...] = ()
    evidence: Evidence = field(default_factory=Evidence)
    calibration: FileResult | None = None


def register(pair: Pair, max_delay_s: float | None, progress: Progress | None, sound: bool = False) -> Registration:
    """The precise calibration, with any gap in its delay or geometry filled from the full pictures."""
    result, evidence = examine(
        *pair.paths,
        max_delay=max_delay_s,
        source_options=pair.source_options if sound else without_sound(pair.source_options),
        processed_options=pair.processed_options if sound else without_sound(pair.processed_options),
        progress=progress,
        shared_source=pair.shared_source,
    )
    found = Registration(
        status=result.status,
        start_delay_s=result.delay.ms / 1000 if result.delay else None,
        frame_map=result.frame_map,
        delay=result.delay,
        geometry=result.geometry or evidence.geometry,
        levels=result.levels,
        valid_region=result.valid_region,
        warnings=tuple(notice for notice in result.warnings if notice != notices.DELAY_VARIES),  # the map shows it
        evidence=evidence,
        calibration=result,
    )
    if (found.delay and found.geometry) or found.status is Status.STILL:
        return found
    return completed(found, pair, progress)


def without_sound(options: InputOptions | None) -> InputOptions:
    return replace(options or InputOptions(), sound_stream=None, no_sound=True)


def completed(found: Registration, pair: Pair, progress: Progress | None) -> Registration:
    """Search whole fields near the delay that was found, or near none. Unchanged if they do not match either."""
    source, processed = pair.videos()
    if not comparable(source.format, processed.format):
        return found
    centre_s = found.start_delay_s or 0.0
    delays_s = centre_s - DEFAULT_MAX_DELAY_S, centre_s + DEFAULT_MAX_DELAY_S
    probes = list(survey(source, reported(processed, progress), source.format, delays_s))
    findings = findings_of(probes)
    if len(findings) <= MAJORITY * len(probes):
        return found
    if found.delay is None:
        curve = pooled_curve(findings)
        start_delay_s = float(curve.x[curve.y.argmin()]) * source.format.frame_s
        found = Registration(start_delay_s=start_delay_s, evidence=evidence_of(probes), calibration=found.calibration)
    fitted = snapped(median_stretch(findings), source.format)
    geometry = Geometry(**{name: round(value, 4) for name, value in fitted})
    return replace(found, geometry=geometry, warnings=(*found.warnings, _FROM_PICTURES))


_FROM_PICTURES = Notice(
    code="full_reference_registration",
    message="The calibration could not register the videos from features, so whole pictures were searched instead.",
)
