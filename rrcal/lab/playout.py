"""Which picture a link shows at each tick of its constant-rate output, when, and how impaired. No clock and no I/O."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import cv2
import numpy as np

from core.choices import Scan
from core.media.picture import BLACK, NEUTRAL_CHROMA, Picture, Plane, VideoFormat
from core.results.result import Geometry, Level
from rrcal.lab.schedule import Faults, Schedule

ROUNDING = 1e-6

UNMOVED = Geometry()
UNCHANGED = Level(gain=1, offset=0)


@dataclass(frozen=True)
class Showing:
    picture: Picture  # at the input's size, with the output's timestamp
    format: VideoFormat  # of the output
    due_s: float  # when it must reach the receiver, on the input's timeline


class Playout:
    """Whole frames of delay go into the timestamps, and the rest into the time of sending.

    So a longer delay holds a picture and a shorter one drops some, while the timestamps stay regular.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._shown: Picture | None = None
        self._next_s = 0.0
        self._top_field: Showing | None = None

    def add(self, picture: Picture) -> Iterator[Showing]:
        faults = self._schedule.faults_at(picture.time_s)
        output = output_format(picture.format, faults)
        if not faults.pulldown:
            yield from self._showings(picture, faults, output)
            return
        # At two and a half fields to a frame, the frames take three and two by turns.
        for field in self._showings(picture, faults, replace(output, rate=output.rate * 2, scan=Scan.PROGRESSIVE)):
            top, self._top_field = self._top_field, None
            if round(field.picture.time_s / output.instant_s) % 2 == 0:
                self._top_field = field
            elif top:
                yield Showing(_woven(top.picture, field.picture, output), output, top.due_s)

    def _showings(self, picture: Picture, faults: Faults, output: VideoFormat) -> Iterator[Showing]:
        period_s = output.frame_s
        whole_s = stamped_delay_s(picture.format, faults)
        early_s = min(period_s, picture.format.frame_s) / 2
        first, end = (
            _tick(time_s + whole_s + self._schedule.drift_at(time_s) - early_s, period_s)
            for time_s in (picture.time_s, picture.time_s + picture.format.frame_s)
        )
        held = self._shown
        # Ticks that went by while no video was coming are not made up for.
        free = _tick(max(self._next_s, picture.time_s), period_s) if held else first
        if end <= free:
            return
        if self._schedule.black_at(picture.time_s):
            self._shown = impair(picture, luma=Level(gain=0, offset=BLACK), chroma=Level(gain=0, offset=0))
        elif not (held and self._schedule.frozen_at(picture.time_s)):
            self._shown = _impaired(picture, faults, output)
        for tick in range(free, end):
            shown = held if tick < first else self._shown
            assert shown is not None
            self._next_s = (tick + 1) * period_s
            yield Showing(replace(shown, time_s=tick * period_s), output, tick * period_s + faults.delay - whole_s)


def stamped_delay_s(video: VideoFormat, faults: Faults) -> float:
    """The part of the delay that goes into the timestamps."""
    output = output_format(video, faults)
    period_s = output.instant_s if faults.pulldown else output.frame_s
    return math.floor(faults.delay / period_s + ROUNDING) * period_s


def output_format(video: VideoFormat, faults: Faults) -> VideoFormat:
    width, height = (side // 2 * 2 for side in faults.output_size or (video.width, video.height))
    if faults.pulldown:
        return replace(_resized(video, width, height), rate=video.rate * 5 / 4, scan=Scan.TOP_FIRST)
    rate = faults.output_rate or video.rate
    scan = video.scan if (height, rate) == (video.height, video.rate) else Scan.PROGRESSIVE
    return replace(_resized(video, width, height), rate=rate, scan=scan)


def _resized(video: VideoFormat, width: int, height: int) -> VideoFormat:
    """The picture keeps its shape on a display."""
    aspect = video.tags.pixel_aspect and video.tags.pixel_aspect * video.width * height / (width * video.height)
    return replace(video, width=width, height=height, tags=replace(video.tags, pixel_aspect=aspect))


def _woven(top: Picture, bottom: Picture, output: VideoFormat) -> Picture:
    """At the output's size, since resizing a woven frame would blend its fields."""

    def weave(first: Plane, second: Plane) -> Plane:
        size = (round(first.shape[1] * output.width / top.format.width), round(len(first) * output.height / len(top.y)))
        plane, other = (cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in (first, second))
        plane[1::2] = other[1::2]
        return cast(Plane, plane)

    cb, cr = (None if a is None or b is None else weave(a, b) for a, b in ((top.cb, bottom.cb), (top.cr, bottom.cr)))
    return replace(top, y=weave(top.y, bottom.y), cb=cb, cr=cr, format=output)


def _tick(time_s: float, period_s: float) -> int:
    return math.ceil(time_s / period_s - ROUNDING)


def _impaired(picture: Picture, faults: Faults, output: VideoFormat) -> Picture:
    """Field by field, so that a vertical shift or scale does not blend two instants."""
    (shift_x, shift_y), (scale_x, scale_y) = faults.shift, faults.scale
    geometry = Geometry(shift_x=shift_x, shift_y=shift_y, scale_x=scale_x, scale_y=scale_y)
    luma = Level(gain=faults.gain, offset=faults.offset)
    if not picture.format.interlaced:
        return impair(picture, geometry, luma)
    planes = {name: plane for name in ("y", "cb", "cr") if (plane := getattr(picture, name)) is not None}
    woven = {name: np.empty_like(plane) for name, plane in planes.items()}
    for rows in picture.format.field_rows[: output.instants_per_frame]:
        field = {name: _filled_in(plane, rows) for name, plane in planes.items()}
        instant = impair(replace(picture, y=field["y"], cb=field.get("cb"), cr=field.get("cr")), geometry, luma)
        if not output.interlaced:
            return instant
        for name, plane in woven.items():
            plane[rows] = getattr(instant, name)[rows]
    return replace(picture, y=woven["y"], cb=woven.get("cb"), cr=woven.get("cr"))


def _filled_in(plane: Plane, rows: slice) -> Plane:
    """One field at the frame's height, each line in its own place."""
    to_field = np.array([[1, 0, 0], [0, 0.5, -rows.start / 2]])
    flags, size = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, plane.shape[::-1]
    return cast(Plane, cv2.warpAffine(plane[rows], to_field, size, flags=flags, borderMode=cv2.BORDER_REPLICATE))


def impair(
    picture: Picture, geometry: Geometry = UNMOVED, luma: Level = UNCHANGED, chroma: Level = UNCHANGED
) -> Picture:
    """The figures mean what they mean in a result. Whatever is moved in from outside the picture is black."""
    y = _moved(_levelled(picture.y, luma, 0), geometry, picture, BLACK)
    cb, cr = (
        None if plane is None else _moved(_levelled(plane, chroma, NEUTRAL_CHROMA), geometry, picture, NEUTRAL_CHROMA)
        for plane in (picture.cb, picture.cr)
    )
    return replace(picture, y=y, cb=cb, cr=cr)


def _levelled(plane: Plane, level: Level, pivot: int) -> Plane:
    if level == UNCHANGED:
        return plane
    table = (np.arange(256) - pivot) * level.gain + level.offset + pivot
    return cast(Plane, cv2.LUT(plane, np.clip(np.rint(table), 1, 254).astype(np.uint8)))


def _moved(plane: Plane, geometry: Geometry, picture: Picture, fill: int) -> Plane:
    if geometry == UNMOVED:
        return plane
    rows, columns = plane.shape
    right = (columns - 1) / 2 * (1 - geometry.scale_x) + geometry.shift_x * columns / picture.format.width
    down = (rows - 1) / 2 * (1 - geometry.scale_y) + geometry.shift_y * rows / picture.format.height
    move = np.array([[geometry.scale_x, 0, right], [0, geometry.scale_y, down]])
    return cast(Plane, cv2.warpAffine(plane, move, (columns, rows), flags=cv2.INTER_LINEAR, borderValue=(fill,)))
