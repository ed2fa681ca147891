"""The alignment stripe on files (VQEG, 1998)."""

from pathlib import Path

from core.errors import InputError
from core.full_reference.stripe.pattern import StripeLayout, striped
from core.full_reference.stripe.sighting import find_stripes
from core.full_reference.stripe.verification import Verification, verify
from core.media.picture import VideoFormat
from core.results.result import Notice, Status
from rrcal.file_tools.frame_search import MatchSettings
from rrcal.file_tools.frames import match_frames
from rrcal.output import new_file
from rrcal.pair import Pair, warnings_of
from rrcal.progress import Progress, reported
from video_io.encode.video import LOSSLESS_MUXERS, VideoWriter
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

MIN_ASTRAY = 3  # frames; coding noise can mislead the match of one or two


def add_stripes(
    input: Path, output: Path, options: InputOptions | None, overwrite: bool, progress: Progress | None = None
) -> list[Notice]:
    """Write a lossless copy with the stripe on its first and last second. Returns any warnings."""
    if not (muxer := LOSSLESS_MUXERS.get(output.suffix.lower())):
        raise InputError(f"{output} must end in one of {', '.join(LOSSLESS_MUXERS)}, which can hold lossless video.")
    video = VideoFile(input, options)
    if video.format.hdr and muxer != "matroska":
        raise InputError(f"{input} is HDR, which {output.suffix} cannot state. Give a name that ends in .mkv.")
    StripeLayout.of(video.format)  # refuses a picture that is too small, before anything is written
    with new_file(output, overwrite, [input]) as scratch, VideoWriter(scratch, video.format, muxer=muxer) as writer:
        for picture in striped(reported(video, progress), video.format):
            writer.write(picture)
    warnings = list(video.warnings)
    if video.bit_depth > 8:
        words = f"{output} is written in 8 bits, so it does not keep the {video.bit_depth} bits of the input."
        warnings.append(Notice(code="written_in_8_bits", message=words))
    if lost := _lost_tags(video.format, VideoFile(output).format):
        words = f"{output} does not state the input's {', '.join(lost)}. An .mkv file can."
        warnings.append(Notice(code="tags_lost", message=words))
    return warnings


def _lost_tags(given: VideoFormat, written: VideoFormat) -> list[str]:
    lost = {
        "transfer curve": given.tags.transfer != written.tags.transfer,
        "primaries": given.tags.primaries != written.tags.primaries,
        "matrix": given.matrix != written.matrix,
        "pixel aspect": given.tags.pixel_aspect not in (None, 1) and not written.tags.pixel_aspect,
    }
    return [name for name, is_lost in lost.items() if is_lost]


def verify_stripes(pair: Pair, progress: Progress | None = None) -> Verification:
    source, processed = pair.videos()
    sizes = [f"{video.format.width}x{video.format.height}" for video in (source, processed)]
    if sizes[0] != sizes[1]:
        raise InputError(
            f"The stripe cannot be checked across a change of size, here from {sizes[0]} to {sizes[1]}. "
            "Use rrcal calibrate."
        )
    drawn = find_stripes(reported(source, progress), source.format)
    if not (drawn.opening and drawn.closing):
        raise InputError(f"{pair.source} lacks a stripe at one end or both. Make it with rrcal pattern add.")
    verification = verify(drawn, find_stripes(reported(processed, progress), processed.format), source.format)
    failures = verification.failures or _out_of_step(pair, progress)
    found = {"passed": not failures, "failures": failures, "warnings": tuple(warnings_of(source, processed))}
    return verification.model_copy(update=found)


def _out_of_step(pair: Pair, progress: Progress | None) -> tuple[Notice, ...]:
    """The stripes see only the two ends, and a freeze and a skip of one length cancel between them."""
    matches = match_frames(pair, MatchSettings(calibrate=False), progress).matches
    if matches.status is Status.MISMATCH:
        return (Notice(code="frames_out_of_step", message="Between the stripes, the video is not the source's."),)
    astray = [at for at, shown in enumerate(matches.frame_map or ()) if shown is None or abs(shown - at) > 1]
    if len(astray) < MIN_ASTRAY:
        return ()
    words = f"{len(astray)} frames from frame {astray[0]} on show the wrong source frame, or none. Use rrcal frames."
    return (Notice(code="frames_out_of_step", message=words),)
