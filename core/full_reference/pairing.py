"""Each processed frame beside the source frame that it shows, with both on the source's grid."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2

from core.full_reference.resampling import instant_planes, on_source_grid, subsampling
from core.maths.correction import undo_level
from core.media.picture import BLACK, NEUTRAL_CHROMA, Picture, Plane, VideoFormat
from core.results.result import Geometry, Levels, Region

MAX_PSNR_DB = 100.0  # for identical pictures
PIVOTS = (0, NEUTRAL_CHROMA, NEUTRAL_CHROMA)  # the level that each plane's gain is taken about

Planes = tuple[Plane, ...]  # Y, then Cb and Cr if both videos have colour
Shown = Callable[[Picture], Sequence[int | None]]  # the source instant of each instant of a processed picture
Resize = Callable[[Plane, tuple[int, int]], Plane]  # to so many rows and columns


@dataclass(frozen=True)
class FramePair:
    index: int  # of the processed frame
    source: Planes
    processed: Planes

    def cropped(self, region: Region) -> "FramePair":
        """`region` must start and end on whole chroma samples."""

        def crop(planes: Planes) -> Planes:
            steps = (subsampling(plane, planes[0].shape) for plane in planes)
            return tuple(
                plane[region.top // down : region.bottom // down, region.left // across : region.right // across]
                for plane, (down, across) in zip(planes, steps, strict=True)
            )

        return FramePair(self.index, crop(self.source), crop(self.processed))

    def levelled(self, levels: Levels) -> "FramePair":
        """With the gain and offset undone in each processed plane that has them."""
        undone = zip(self.processed, (levels.y, levels.cb, levels.cr), PIVOTS, strict=False)
        planes = tuple(undo_level(plane, level, pivot) if level else plane for plane, level, pivot in undone)
        return FramePair(self.index, self.source, planes)

    @property
    def luma_mse(self) -> float:
        return cv2.norm(self.source[0], self.processed[0], cv2.NORM_L2SQR) / self.source[0].size


def psnr_db(mse: float) -> float:
    return min(10 * math.log10(255**2 / mse), MAX_PSNR_DB) if mse else MAX_PSNR_DB


def paired_frames(
    source: Iterable[Picture],
    processed: Iterable[Picture],
    format: VideoFormat,
    shown: Shown,
    geometry: Geometry,
    resize: Resize,
) -> Iterator[FramePair]:
    """The source is read once, so a frame that goes back in it is left out, as is one with no match.

    Where both videos are interlaced, fields are paired and woven again, which undoes reframing. Two fields in a row
    that do not make a source frame, as when damage misleads the match, still make a pair; only a lone one is left out.
    """
    originals = _Cursor(source)
    fields: list[tuple[int, FramePair]] = []  # not yet woven, each with its source instant

    def woven(keep: int) -> Iterator[FramePair]:
        while len(fields) >= keep + 2:
            yield _woven(fields.pop(0)[1], fields.pop(0)[1], format)

    for picture in processed:
        by_field = format.interlaced and picture.format.interlaced
        for order, instant in enumerate(shown(picture)[: 2 if by_field else 1]):
            original = None if instant is None else originals.at(instant // format.instants_per_frame)
            if instant is None or original is None:
                yield from woven(keep=0)
                fields.clear()
            elif by_field:
                fields.append((instant, _registered(original, picture, order, format, geometry, resize)))
                yield from woven(keep=2)
                if [each % 2 for each, _ in fields[-2:]] == [0, 1]:  # a source frame, after a lone field at most
                    del fields[:-2]
                    yield from woven(keep=0)
            else:
                yield _registered(original, picture, None, format, geometry, resize)
    yield from woven(keep=0)


def frame_for_frame(format: VideoFormat) -> Shown:
    """The pairing of a tool that knows of no delay."""
    per_frame = format.instants_per_frame
    return lambda picture: range(picture.index * per_frame, (picture.index + 1) * per_frame)


def by_map(instant_map: Sequence[int | None], processed: VideoFormat) -> Shown:
    per_frame = processed.instants_per_frame
    return lambda picture: instant_map[picture.index * per_frame : (picture.index + 1) * per_frame]


def by_delay(delay_s: float, source: VideoFormat, processed: VideoFormat) -> Shown:
    offsets_s = [order * processed.instant_s - delay_s for order in range(processed.instants_per_frame)]
    return lambda picture: [round((picture.time_s + offset_s) / source.instant_s) for offset_s in offsets_s]


class _Cursor:
    def __init__(self, pictures: Iterable[Picture]) -> None:
        self._pictures = iter(pictures)
        self._latest: deque[Picture] = deque(maxlen=2)  # a repeated field may belong to the frame before

    def at(self, index: int) -> Picture | None:
        while (not self._latest or self._latest[-1].index < index) and (picture := next(self._pictures, None)):
            self._latest.append(picture)
        return next((picture for picture in self._latest if picture.index == index), None)


def _registered(
    original: Picture, picture: Picture, field: int | None, format: VideoFormat, geometry: Geometry, resize: Resize
) -> FramePair:
    source, processed = [], []
    sides = zip((original.y, original.cb, original.cr), (picture.y, picture.cb, picture.cr), PIVOTS, strict=True)
    for before, after, pivot in sides:
        if before is None or after is None:
            continue
        down, across = subsampling(before, original.y.shape)
        shape, fill = (math.ceil(format.height / down), math.ceil(format.width / across)), pivot or BLACK
        after = after if field is None else instant_planes(after, picture.format)[field]
        before, after = (plane if plane.shape == shape else resize(plane, shape) for plane in (before, after))
        source.append(before)
        processed.append(on_source_grid(after, geometry, format, shape, fill, cv2.INTER_CUBIC))
    return FramePair(picture.index, tuple(source), tuple(processed))


def _woven(earlier: FramePair, later: FramePair, format: VideoFormat) -> FramePair:
    def weave(first: Planes, second: Planes) -> Planes:
        frames = tuple(plane.copy() for plane in first)
        for frame, plane in zip(frames, second, strict=True):
            frame[format.field_rows[1]] = plane[format.field_rows[1]]
        return frames

    return FramePair(earlier.index, weave(earlier.source, later.source), weave(earlier.processed, later.processed))
