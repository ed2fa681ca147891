"""A lossless pair that is matched frame by frame and corrected, ready for PSNR or VMAF."""

import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from statistics import fmean

from core.choices import Deinterlacer, Matrix, Scan
from core.errors import InputError
from core.full_reference.pairing import (
    FramePair,
    Planes,
    Shown,
    by_map,
    filled_by_time,
    frame_for_frame,
    paired_frames,
    psnr_db,
    without_concealment,
)
from core.full_reference.resampling import snapped
from core.media.picture import Picture, VideoFormat
from core.results.notices import narrow_range
from core.results.result import Geometry, Levels, Notice, Region, Status
from rrcal.file_tools import vmaf
from rrcal.file_tools.alignment import REASON_WORDS, Alignment, LeftOut, left_out
from rrcal.file_tools.correcting import crop_region, inspect
from rrcal.file_tools.deinterlacing import deinterlaced, field_rate
from rrcal.file_tools.frame_search import MatchSettings
from rrcal.file_tools.frames import match_frames
from rrcal.output import check_free, new_file
from rrcal.pair import Pair
from rrcal.progress import Progress, reported
from video_io.decode.planes import bicubic, in_full_range
from video_io.encode.video import VideoWriter
from video_io.files.reader import VideoFile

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
    vmaf: bool = False

    @property
    def matching(self) -> MatchSettings:
        return MatchSettings(
            max_delay_s=self.max_delay_s, first_align=self.first_align, uncertainty_frames=self.uncertainty_frames
        )


@dataclass(frozen=True)
class Scores:
    """Each pair's processed frame, its mean squared luma error and, if it was asked for, its VMAF."""

    frames: tuple[int, ...] = ()
    mse: tuple[float, ...] = ()
    vmaf: tuple[float, ...] = ()
    frame_s: float = 0.0  # the nominal time from one processed frame to the next

    @property
    def psnr_db(self) -> float:
        return round(psnr_db(fmean(self.mse)), 2)

    @property
    def mean_vmaf(self) -> float | None:
        return round(fmean(self.vmaf), 2) if self.vmaf else None


@dataclass(frozen=True)
class Aligned:
    alignment: Alignment
    before: Scores = Scores()
    after: Scores = Scores()


def pair_paths(folder: Path) -> list[Path]:
    return [folder.absolute() / name for name in NAMES]


def align_pair(pair: Pair, folder: Path | None, settings: AlignSettings, progress: Progress | None = None) -> Aligned:
    """With no folder, the pair is scored and not written."""
    if settings.vmaf:
        vmaf.check_available()
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the two videos.")
    targets = pair_paths(folder) if folder else []
    for target in targets:
        check_free(target, settings.overwrite, pair.paths)
    source, processed = pair.videos()
    if settings.deinterlacer and not (source.format.interlaced or processed.format.interlaced):
        raise InputError(
            "--deinterlace is for interlaced video, and both of these are progressive. "
            "If one is not, give --source-scan or --processed-scan."
        )
    matching = match_frames(pair, settings.matching, progress)
    matches = matching.matches
    if matches.status is not Status.LOCKED:
        return Aligned(Alignment(status=matches.status, warnings=matches.warnings))

    # A woven frame holds two instants, so it cannot be set against a picture of one.
    mixed = source.format.interlaced != processed.format.interlaced
    videos = _Videos(source, processed, settings.deinterlacer or (Deinterlacer.BWDIF if mixed else None), progress)
    format, processed_format = videos.formats
    measured = snapped(matches.geometry or Geometry(), format)
    matched = without_concealment(matches.instant_map, matching.errors)
    filled = filled_by_time(matched, matching.processed_s, matching.source_s, source.format)
    frames_read = len(filled) // processed_format.instants_per_frame

    # Levels and borders are judged on matched frames alone, since the rest may show anything.
    sample = _thinned(by_map(matched, processed_format), frames_read)
    inside = crop_region(format, processed_format, matches.valid_region, measured, undone=True)
    inspection = inspect(videos.pairs(sample, measured), inside, matches.levels)
    levels = inspection.levels if settings.levels else None
    region = crop_region(format, processed_format, inspection.picture, measured, settings.geometry)

    as_given = _Videos(source, processed, None, progress).pairs(frame_for_frame(source.format), Geometry())
    before = _scored(as_given, format, processed.format, settings.vmaf)
    moved = videos.pairs(by_map(filled, processed_format), measured if settings.geometry else Geometry())
    corrected = _at_least_one(each.cropped(region).levelled(levels or Levels()) for each in moved)
    with _writing(targets, _output_formats(format, processed_format, region), settings.overwrite) as write:
        after = _scored(map(write, corrected), format, processed_format, settings.vmaf)
    guessed = {at // processed_format.instants_per_frame for at, shown in enumerate(matched) if shown != filled[at]}
    by_time = len(guessed.intersection(after.frames))
    omitted = left_out(filled, processed_format.instants_per_frame, set(after.frames))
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
        vmaf_model=vmaf.MODEL if settings.vmaf else None,
        vmaf_command=_vmaf_command(*targets) if targets else None,
        warnings=(
            *_still_true(matches.warnings, levels),
            *_notices(videos, settings, by_time, omitted, written=bool(targets)),
        ),
    )
    return Aligned(alignment, before, after)


@dataclass(frozen=True)
class _Videos:
    """The two videos as they are paired: as they come, or deinterlaced."""

    source: VideoFile
    processed: VideoFile
    deinterlacer: Deinterlacer | None
    progress: Progress | None

    @property
    def formats(self) -> tuple[VideoFormat, VideoFormat]:
        source, processed = self.source.format, self.processed.format
        return (field_rate(source), field_rate(processed)) if self.deinterlacer else (source, processed)

    def pairs(self, shown: Shown, geometry: Geometry) -> Iterable[FramePair]:
        source: Iterable[Picture] = self.source
        processed = reported(self.processed, self.progress)
        if self.deinterlacer:
            source = deinterlaced(source, self.source.format, self.deinterlacer)
            processed = deinterlaced(processed, self.processed.format, self.deinterlacer)
        return paired_frames(source, processed, self.formats[0], shown, geometry, bicubic)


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


def _scored(pairs: Iterable[FramePair], source: VideoFormat, processed: VideoFormat, with_vmaf: bool) -> Scores:
    if source.tags.full_range:  # so that the scores are those of the written pair
        pairs = (
            FramePair(p.index, *((in_full_range(s[0], chroma=False),) for s in (p.source, p.processed))) for p in pairs
        )
    meter = vmaf.VmafMeter()
    errors = [(pair.index, pair.luma_mse) for pair in (meter.watching(pairs) if with_vmaf else pairs)]
    return Scores(tuple(index for index, _ in errors), tuple(mse for _, mse in errors), meter.scores, processed.frame_s)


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
            source.write(_picture(pair.source, index, formats[0]))
            processed.write(_picture(pair.processed, index, formats[1]))
            return pair

        yield write


def _picture(planes: Planes, index: int, format: VideoFormat) -> Picture:
    cb, cr = planes[1:] or (None, None)
    return Picture(planes[0], cb, cr, index * format.frame_s, index, format)


def _vmaf_command(source: Path, processed: Path) -> str:
    return shlex.join(["ffmpeg", "-i", str(processed), "-i", str(source), "-lavfi", "libvmaf", "-f", "null", "-"])


def _still_true(warnings: tuple[Notice, ...], levels: Levels | None) -> Iterable[Notice]:
    """Whole frames may give a plane the gain that the calibration could not fit. Unmatched frames are told of apart."""
    overtaken = [narrow_range(plane) for plane, level in levels or () if level]
    return (warning for warning in warnings if warning not in overtaken and warning.code != "frames_unmatched")


def _notices(
    videos: _Videos, settings: AlignSettings, by_time: int, omitted: tuple[LeftOut, ...], written: bool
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
    if (depth := max(videos.source.bit_depth, videos.processed.bit_depth)) > 8:
        made = "written" if written else "scored"
        words = f"The pair is {made} in 8 bits, so it does not keep the {depth} bits of the input."
        yield Notice(code="written_in_8_bits", message=words)
    if videos.deinterlacer and not settings.deinterlacer:
        words = (
            f"Only one video is interlaced, so it was deinterlaced with {videos.deinterlacer}. "
            "If the link has another filter, give it as --deinterlacer."
        )
        yield Notice(code="mixed_scan", message=words)
