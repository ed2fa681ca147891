"""The alignment stripe on files (VQEG, 1998)."""

from pathlib import Path

from core.errors import InputError
from core.full_reference.stripe.pattern import StripeLayout, striped
from core.full_reference.stripe.sighting import find_stripes
from core.full_reference.stripe.verification import Verification, verify
from core.media.picture import VideoFormat
from core.results.result import Notice
from rrcal.output import new_file
from rrcal.pair import Pair, warnings_of
from rrcal.progress import Progress, reported
from video_io.encode.video import LOSSLESS_MUXERS, VideoWriter
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions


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
    return verification.model_copy(update={"warnings": tuple(warnings_of(source, processed))})
