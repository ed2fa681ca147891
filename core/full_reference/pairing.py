"""Each processed frame beside the source frame that it shows, or that was due, with both on the source's grid."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from statistics import median_low

import cv2

from core.full_reference.resampling import instant_planes, on_source_grid, subsampling
from core.full_reference.vfd.verdict import FOREIGN_FLOOR, OUTLIER
from core.media.picture import NEUTRAL_CHROMA, Picture, Plane, VideoFormat
from core.media.quantisation import LEVELS, Quantisation
from core.results.result import Geometry, Level, Levels, Region

MAX_PSNR_DB = 100.0  # for identical pictures
PIVOTS = (0, NEUTRAL_CHROMA, NEUTRAL_CHROMA)  # the level that each plane's gain is taken about

Planes = tuple[Plane, ...]  # Y, then Cb and Cr if both videos have colour
Shown = Callable[[Picture], Sequence[int | None]]  # the source instant of each instant of a processed picture
Resize = Callable[[Plane, tuple[int, int]], Plane]  # to so many rows and columns

NEIGHBOURS = 15  # matches on one side of a gap that give its delay; the nearest are often damaged too


@dataclass(frozen=True)
class FramePair:
    index: int  # of the processed frame
    source: Planes
    processed: Planes
    quantisation: Quantisation = LEVELS  # of both
    source_index: int = 0
    time_s: float = 0.0  # of the processed frame

    def cropped(self, region: Region) -> "FramePair":
        """`region` must start and end on whole chroma samples, or at the picture's edge."""

        def crop(planes: Planes) -> Planes:
            steps = (subsampling(plane, planes[0].shape) for plane in planes)
            return tuple(
                plane[
                    region.top // down : -(-region.bottom // down), region.left // across : -(-region.right // across)
                ]
                for plane, (down, across) in zip(planes, steps, strict=True)
            )

        return replace(self, source=crop(self.source), processed=crop(self.processed))

    def levelled(self, levels: Levels) -> "FramePair":
        """With the gain and offset undone in each processed plane that has them."""

        def undo(plane: Plane, level: Level, pivot: int) -> Plane:
            gain, offset = self.quantisation.scale(chroma=bool(pivot))
            offset = (offset - pivot - level.offset) / level.gain + pivot
            return self.quantisation.stored(plane, gain / level.gain, offset, chroma=bool(pivot))

        undone = zip(self.processed, (levels.y, levels.cb, levels.cr), PIVOTS, strict=False)
        planes = tuple(undo(plane, level, pivot) if level else plane for plane, level, pivot in undone)
        return replace(self, processed=planes)

    @property
    def luma_mse(self) -> float:
        """On a scale whose peak is 255, at any depth."""
        mse = cv2.norm(self.source[0], self.processed[0], cv2.NORM_L2SQR) / self.source[0].size
        return mse * (255 / self.quantisation.peak) ** 2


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
    All pictures must have the same quantisation.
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
    source, processed, quantisation = [], [], original.quantisation
    sides = zip((original.y, original.cb, original.cr), (picture.y, picture.cb, picture.cr), PIVOTS, strict=True)
    for before, after, pivot in sides:
        if before is None or after is None:
            continue
        down, across = subsampling(before, original.y.shape)
        shape = math.ceil(format.height / down), math.ceil(format.width / across)
        after = after if field is None else instant_planes(after, picture.format)[field]
        before, after = (plane if plane.shape == shape else resize(plane, shape) for plane in (before, after))
        source.append(before)
        moved = on_source_grid(after, geometry, format, shape, quantisation.blank(chroma=bool(pivot)), cv2.INTER_CUBIC)
        processed.append(moved if moved is after else quantisation.clipped(moved))
    return FramePair(picture.index, tuple(source), tuple(processed), quantisation, original.index, picture.time_s)


def _woven(earlier: FramePair, later: FramePair, format: VideoFormat) -> FramePair:
    def weave(first: Planes, second: Planes) -> Planes:
        frames = tuple(plane.copy() for plane in first)
        for frame, plane in zip(frames, second, strict=True):
            frame[format.field_rows[1]] = plane[format.field_rows[1]]
        return frames

    return replace(
        earlier, source=weave(earlier.source, later.source), processed=weave(earlier.processed, later.processed)
    )


def without_concealment(matched: Sequence[int | None], errors: Sequence[float]) -> tuple[int | None, ...]:
    """`matched` less the repeats that are damage. `errors` holds each match's mean squared error.

    A decoder that has lost data paints over its last picture, which looks most like a repeat of it. A true freeze
    stays as good as the picture that froze, so repeats that get far worse are not taken for one.
    """
    runs: list[list[int]] = []  # each new source instant, and then its repeats
    newest = -1
    for at, shown in enumerate(matched):
        if shown is not None:
            if shown > newest:
                runs.append([])
                newest = shown
            runs[-1].append(at)
    spoilt = (run for run in runs if max(errors[at] for at in run) > OUTLIER * errors[run[0]] + FOREIGN_FLOOR)
    concealed = {at for run in spoilt for at in run[1:]}
    return tuple(None if at in concealed else shown for at, shown in enumerate(matched))


def filled_by_time(
    matched: Sequence[int | None], processed_s: Sequence[float], source_s: Sequence[float], source: VideoFormat
) -> tuple[int | None, ...]:
    """`matched` with each gap given the source instants that were due then, at the delay of the nearer matches.

    `matched` holds a source instant or None for each processed instant, and never goes back by a whole frame.
    `processed_s` and `source_s` are the times of all instants. Times are used, not counts, since lost frames leave
    no picture. None stays only where the time lies before or after the source.
    """
    known = [(at, shown) for at, shown in enumerate(matched) if shown is not None]
    delays_s = [processed_s[at] - source_s[shown] for at, shown in known]
    filled, earliest = list(matched), 0
    gaps = (at for at, shown in enumerate(matched) if shown is None and known)
    for following, gap in groupby(gaps, key=lambda at: bisect_left(known, (at, 0))):
        sides = []  # the time of the match on each side, and the delay there
        if following:
            at, earliest = known[following - 1]
            sides.append((processed_s[at], median_low(delays_s[max(following - NEIGHBOURS, 0) : following])))
        latest = len(source_s) - 1
        if following < len(known):
            at, latest = known[following]
            sides.append((processed_s[at], median_low(delays_s[following : following + NEIGHBOURS])))
        for at in gap:
            _, delay_s = min((abs(time_s - processed_s[at]), delay_s) for time_s, delay_s in sides)
            due_s = processed_s[at] - delay_s
            if len(sides) == 2 or source_s[0] - source.instant_s / 2 < due_s < source_s[-1] + source.instant_s / 2:
                filled[at] = earliest = _within(_nearest(source_s, due_s), earliest, latest, source.instants_per_frame)
    return tuple(filled)


def _nearest(times_s: Sequence[float], time_s: float) -> int:
    after = min(bisect_left(times_s, time_s), len(times_s) - 1)
    return min(max(after - 1, 0), after, key=lambda at: abs(times_s[at] - time_s))


def _within(instant: int, earliest: int, latest: int, per_frame: int) -> int:
    """Moved by whole frames, so that a first field stays a first field, to keep the map from going back."""
    frame, field = divmod(instant, per_frame)
    return min(max(frame, earliest // per_frame), latest // per_frame) * per_frame + field
