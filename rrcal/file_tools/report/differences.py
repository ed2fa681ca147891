"""One frame's difference from its source, before and after correction."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import cast

import cv2

from core.full_reference.pairing import FramePair, Shown, frame_for_frame, paired_frames, psnr_db
from core.full_reference.resampling import resized, snapped
from core.media.picture import BLACK, WHITE, Picture, Plane
from core.results.result import FileResult, Geometry, Levels
from rrcal.file_tools.correcting import crop_region
from rrcal.file_tools.frame_matches import FrameMatches
from video_io.decode.planes import bicubic
from video_io.files.reader import VideoFile

LATEST_FRAME = 150  # so that a long file is not decoded again
MAGNIFICATION = 4
MAX_COLUMNS = 720


def difference_pictures(
    source: VideoFile, processed: VideoFile, found: FileResult | FrameMatches, shown: Shown
) -> list[str]:
    format = source.format
    geometry = snapped(found.geometry or Geometry(), format)
    wanted = min((processed.frame_count or 0) // 2, LATEST_FRAME)
    after = _first(source, processed, shown, wanted, geometry) or _first(source, processed, shown, 0, geometry)
    if after is None:
        return []
    before = _first(source, processed, frame_for_frame(format), after.index, Geometry())
    region = crop_region(format, processed.format, found.valid_region, geometry, undone=True)
    after = after.cropped(region).levelled(found.levels or Levels())
    pictures = [image("Source", _stretched(after.source[0]))]
    pictures.append(image(f"Processed frame {after.index}, corrected", _stretched(after.processed[0])))
    if before:
        pictures.append(_difference("Difference before", before))
    return [*pictures, _difference("Difference after", after)]


def _first(
    source: VideoFile, processed: Iterable[Picture], shown: Shown, start: int, geometry: Geometry
) -> FramePair | None:
    def from_start(picture: Picture) -> Sequence[int | None]:
        return shown(picture) if picture.index >= start else ()

    return next(paired_frames(source, processed, source.format, from_start, geometry, bicubic), None)


def _difference(title: str, pair: FramePair) -> str:
    plane = cv2.addWeighted(pair.processed[0], MAGNIFICATION, pair.source[0], -MAGNIFICATION, 128)
    return image(f"{title}: PSNR {psnr_db(pair.luma_mse):.1f} dB", cast(Plane, plane))


def _stretched(luma: Plane) -> Plane:
    gain = 255 / (WHITE - BLACK)
    return cast(Plane, cv2.addWeighted(luma, gain, luma, 0, -BLACK * gain))


def image(title: str, plane: Plane, lossless: bool = False) -> str:
    """Of a grey or a BGR picture."""
    shrink = plane.shape[1] / MAX_COLUMNS
    small = resized(plane, (round(plane.shape[0] / shrink), MAX_COLUMNS)) if plane.shape[1] > MAX_COLUMNS else plane
    kind, settings = ("png", []) if lossless else ("jpeg", [cv2.IMWRITE_JPEG_QUALITY, 88])
    data = base64.b64encode(cv2.imencode(f".{kind}", small, settings)[1].tobytes()).decode()
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<img alt="{escape(title)}" src="data:image/{kind};base64,{data}"></figure>'
    )
