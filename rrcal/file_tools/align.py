"""A lossless pair that is matched frame by frame and corrected, and its scores."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from core.choices import Deinterlacer, Matrix, Scan
from core.errors import InputError
from core.full_reference.pairing import FramePair, Planes, Shown, by_map, filled_by_time, without_concealment
from core.full_reference.resampling import snapped
from core.media.picture import Picture, VideoFormat
from core.media.quantisation import Quantisation
from core.results.notices import narrow_range, uncertain_level
from core.results.result import Geometry, Levels, Notice, Region, Status
from rrcal.file_tools import vmaf
from rrcal.file_tools.alignment import REASON_WORDS, Alignment, LeftOut, left_out
from rrcal.file_tools.correcting import changes_nothing, crop_region, inspect
from rrcal.file_tools.frame_search import MatchSettings
from rrcal.file_tools.frames import Matching, match_frames
from rrcal.file_tools.paired_videos import Correction, PairedVideos
from rrcal.file_tools.score_limits import check_alignment
from rrcal.file_tools.scores import Banding, Scores, scored
from rrcal.limits import OF_SOUND, FileLimits
from rrcal.output import check_free, new_file
from rrcal.pair import Pair
from rrcal.progress import Progress
from video_io.encode.video import VideoWriter

NAMES = ("source.mkv", "processed.mkv")
INSPECTED_PLACES = 30


@dataclass(frozen=True)
class AlignSettings:
    geometry: bool = True
    levels: bool = True
    max_delay_s: float | None = None
    overwrite: bool = False
    first_align: int | None = None
    uncertainty_frames: int | None = None
    deinterlacer: Deinterlacer | None = None
    model: vmaf.VmafModel | None = None  # with none, only PSNR is scored
    size: tuple[int, int] | None = None  # the width and height to score at; by default the source's
    limits: FileLimits = field(default_factory=dict)

    @property
    def matching(self) -> MatchSettings:
        return MatchSettings(
            max_delay_s=self.max_delay_s,
            first_align=self.first_align,
            uncertainty_frames=self.uncertainty_frames,
            sound=any(figure in OF_SOUND for figure in self.limits),
        )


@dataclass(frozen=True)
class Aligned:
    alignment: Alignment
    videos: PairedVideos
    correction: Correction | None = None
    before: Scores = field(default_factory=Scores)
    after: Scores = field(default_factory=Scores)


def pair_paths(folder: Path | None) -> list[Path]:
    return [folder.absolute() / name for name in NAMES] if folder else []


def check_folder(folder: Path | None, overwrite: bool, inputs: Sequence[Path]) -> None:
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the two videos.")
    for target in pair_paths(folder):
        check_free(target, overwrite, inputs)


def open_videos(pair: Pair, settings: AlignSettings, progress: Progress | None = None) -> PairedVideos:
    source, processed = pair.videos()
    interlaced = source.format.interlaced, processed.format.interlaced
    if settings.deinterlacer and not any(interlaced):
        raise InputError(
            "--deinterlace is for interlaced video, and both of these are progressive. "
            "If one is not, give --source-scan or --processed-scan."
        )
    size = None if settings.size == (source.format.width, source.format.height) else settings.size
    # A woven frame holds two instants, so it cannot be set against a picture of one, nor given other lines.
    needed = any(interlaced) and (not all(interlaced) or (size and size[1] != source.format.height))
    deinterlacer = settings.deinterlacer or (Deinterlacer.BWDIF if needed else None)
    return PairedVideos(source, processed, deinterlacer, size, progress)


def align_pair(pair: Pair, folder: Path | None, settings: AlignSettings, progress: Progress | None = None) -> Aligned:
    """With no folder, the pair is scored and not written."""
    check_folder(folder, settings.overwrite, pair.paths)
    videos = open_videos(pair, settings, progress)
    matching = match_frames(pair, settings.matching, progress)
    if matching.matches.status is Status.LOCKED:
        aligned = _aligned(videos, matching, pair_paths(folder), settings)
    else:
        aligned = Aligned(Alignment(status=matching.matches.status, warnings=matching.matches.warnings), videos)
    checks = check_alignment(settings.limits, aligned.alignment, matching.calibration)
    return replace(aligned, alignment=aligned.alignment.model_copy(update={"limits": checks}))


def _aligned(videos: PairedVideos, matching: Matching, targets: list[Path], settings: AlignSettings) -> Aligned:
    matches, (format, processed_format) = matching.matches, videos.formats
    measured = snapped(matches.geometry or Geometry(), format)
    matched = without_concealment(matches.instant_map, matching.errors)
    filled = filled_by_time(matched, matching.processed_s, matching.source_s, videos.source.format)
    frames_read = len(filled) // processed_format.instants_per_frame

    # Levels and borders are judged on matched frames alone, since the rest may show anything.
    sample = _thinned(by_map(matched, processed_format), frames_read)
    inside = crop_region(format, processed_format, matches.valid_region, measured, undone=True)
    inspection = inspect(videos.in_levels(sample, measured), inside, matches.levels)
    levels = inspection.levels if settings.levels else None
    region = crop_region(format, processed_format, inspection.picture, measured, settings.geometry)
    geometry = measured if settings.geometry else Geometry()
    correction = Correction(by_map(filled, processed_format), region, geometry, levels or Levels())

    after = _written_and_scored(videos, correction, targets, settings)
    untouched = _is_untouched(videos, correction, filled, len(matching.source_s))
    before = after if untouched else scored(videos.as_given(), settings.model)
    guessed = {at // processed_format.instants_per_frame for at, shown in enumerate(matched) if shown != filled[at]}
    by_time = len(guessed.intersection(after.frames))
    omitted = left_out(filled, processed_format.instants_per_frame, set(after.frames))
    kept = videos.scored_region(region)
    alignment = Alignment(
        status=Status.LOCKED,
        source=str(targets[0]) if targets else None,
        processed=str(targets[1]) if targets else None,
        frames=len(after.frames),
        frames_paired_by_time=by_time,
        frames_left_out=sum(each.frames for each in omitted),
        left_out=omitted,
        frames_before=len(before.frames),
        geometry=measured if settings.geometry and matches.geometry else None,
        levels=levels,
        valid_region=region,
        psnr_before_db=before.psnr_db,
        psnr_after_db=after.psnr_db,
        vmaf_before=before.mean_vmaf,
        vmaf_after=after.mean_vmaf,
        vmaf_model=settings.model.name if settings.model else None,
        vmaf_command=_vmaf_command(targets, settings.model) if targets else None,
        pooled=after.pooled(),
        score_size=f"{kept.width}x{kept.height}",
        bit_depth=videos.quantisation.bits,
        processed_size=f"{processed_format.width}x{processed_format.height}",
        bits_per_second=videos.processed.bits_per_second,
        warnings=(*_still_true(matches.warnings, levels), *_notices(videos, settings, by_time, omitted)),
    )
    return Aligned(alignment, videos, correction, before, after)


def _written_and_scored(
    videos: PairedVideos, correction: Correction, targets: list[Path], settings: AlignSettings
) -> Scores:
    formats = _output_formats(*videos.formats, videos.scored_region(correction.region))
    with (
        _writing(targets, formats, settings.overwrite) as write,
        Banding.of(videos.processed) if settings.model and Banding.fits(videos.processed) else nullcontext() as banding,
    ):
        pairs = _at_least_one(videos.corrected(correction, banding.add if banding else None))
        scores = scored(map(write, pairs), settings.model, ssim=True)
    return replace(scores, cambi=banding.at(scores.frames)) if banding else scores


def _is_untouched(videos: PairedVideos, correction: Correction, shown: Sequence[int | None], instants: int) -> bool:
    """Whether alignment changed nothing, so that the pair need not be scored a second time."""
    source, region = videos.source.format, correction.region
    return (
        all(instant == (at if at < instants else None) for at, instant in enumerate(shown))
        and not (videos.deinterlacer or (videos.size and source.interlaced))
        and (region.width, region.height, correction.geometry) == (source.width, source.height, Geometry())
        and changes_nothing(correction.levels)
    )


def _thinned(shown: Shown, frames: int) -> Shown:
    """Two frames in a row at each place, since a reframed picture is made from two."""
    spacing = max(frames // INSPECTED_PLACES, 1)
    return lambda picture: shown(picture) if picture.index % spacing < 2 else (None,)


def _output_formats(source: VideoFormat, processed: VideoFormat, region: Region) -> tuple[VideoFormat, VideoFormat]:
    """Colours are not converted, so each keeps its own tags for them. Both have the source's grid and range."""
    scan = source.scan if processed.interlaced else Scan.PROGRESSIVE
    first = replace(source, width=region.width, height=region.height, rate=processed.rate, scan=scan)
    tags = replace(source.tags, transfer=processed.tags.transfer, primaries=processed.tags.primaries)
    matrix = source.matrix if processed.matrix is Matrix.UNKNOWN else processed.matrix
    return first, replace(first, matrix=matrix, hdr=processed.hdr, tags=tags)


def _at_least_one(pairs: Iterator[FramePair]) -> Iterator[FramePair]:
    if (first := next(pairs, None)) is None:
        raise InputError("No two matched fields make a whole frame. Check --source-scan and --processed-scan.")
    yield first
    yield from pairs


@contextmanager
def _writing(
    targets: list[Path], formats: tuple[VideoFormat, VideoFormat], overwrite: bool
) -> Iterator[Callable[[FramePair], FramePair]]:
    """Gives a function that writes a pair and hands it on. Both files are whole before either appears."""
    if not targets:
        yield lambda pair: pair
        return
    try:
        targets[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{targets[0].parent} cannot be made: {error.strerror}.") from None
    with (
        new_file(targets[0], overwrite) as source_path,
        new_file(targets[1], overwrite) as processed_path,
        VideoWriter(source_path, formats[0], muxer="matroska") as source,
        VideoWriter(processed_path, formats[1], muxer="matroska") as processed,
    ):
        indices = count()

        def write(pair: FramePair) -> FramePair:
            index = next(indices)
            source.write(_picture(pair.source, index, formats[0], pair.quantisation))
            processed.write(_picture(pair.processed, index, formats[1], pair.quantisation))
            return pair

        yield write


def _picture(planes: Planes, index: int, format: VideoFormat, quantisation: Quantisation) -> Picture:
    cb, cr = planes[1:] or (None, None)
    return Picture(planes[0], cb, cr, index * format.frame_s, index, format, quantisation=quantisation)


def _vmaf_command(targets: list[Path], model: vmaf.VmafModel | None) -> str:
    source, processed = map(str, targets)
    graph = "libvmaf"
    if model and model != vmaf.DEFAULT_MODEL:
        graph += f"=model={vmaf.escaped(vmaf.escaped(model.options))}"  # for the filter's options, and for the graph
    return shlex.join(["ffmpeg", "-i", processed, "-i", source, "-lavfi", graph, "-f", "null", "-"])


def _still_true(warnings: tuple[Notice, ...], levels: Levels | None) -> Iterable[Notice]:
    """Whole frames may give a plane the gain that the calibration could not fit. Unmatched frames are told of apart."""
    overtaken = [notice(plane) for plane, level in levels or () if level for notice in (narrow_range, uncertain_level)]
    return (warning for warning in warnings if warning not in overtaken and warning.code != "frames_unmatched")


def _notices(
    videos: PairedVideos, settings: AlignSettings, by_time: int, omitted: tuple[LeftOut, ...]
) -> Iterable[Notice]:
    if by_time:
        words = (
            f"Paired by their time, as they match no source frame: {by_time} of the frames. "
            "They are damaged or show something else, and they count in the score."
        )
        yield Notice(code="paired_by_time", message=words)
    if omitted:
        total = sum(each.frames for each in omitted)
        reasons = ", ".join(f"{each.frames} {REASON_WORDS[each.reason]}" for each in omitted)
        words = f"Left out of the pair, for want of a source frame: {total} of the processed frames ({reasons})."
        yield Notice(code="frames_left_out", message=words)
    if settings.model and not Banding.fits(videos.processed):
        words = f"CAMBI needs a picture with a side of {vmaf.MIN_CAMBI_SIDE} pixels or more, so it was not measured."
        yield Notice(code="no_cambi", message=words)
    if videos.deinterlacer and not settings.deinterlacer:
        if videos.source.format.interlaced and videos.processed.format.interlaced:
            words = f"To be scored at another height, both videos were deinterlaced with {videos.deinterlacer}."
            yield Notice(code="deinterlaced", message=words)
        else:
            words = (
                f"Only one video is interlaced, so it was deinterlaced with {videos.deinterlacer}. "
                "If the link has another filter, give it as --deinterlacer."
            )
            yield Notice(code="mixed_scan", message=words)
