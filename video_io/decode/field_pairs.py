"""HEVC codes each field as a picture of its own, and FFmpeg gives them out so. They are woven into frames here."""

from typing import NamedTuple

import av
import numpy as np

from core.choices import Scan
from video_io.decode.pictures import Decoded, flagged_top_first
from video_io.decode.planes import view


class _Field(NamedTuple):
    decoded: Decoded
    top: bool


class FieldPairs:
    """A field whose partner is lost is dropped. Other pictures pass through."""

    def __init__(self, scan: Scan | None) -> None:
        # Unless the user says, the stream's first field is taken to be the first of a frame.
        self._top_first = {Scan.TOP_FIRST: True, Scan.BOTTOM_FIRST: False}.get(scan) if scan else None
        self._held: _Field | None = None
        self._last_top: bool | None = None
        self._alternates = False
        self._unshown_frames, self._unshown_fields = 0.0, 0

    def add(self, decoded: Decoded, *, follows: bool) -> Decoded | None:
        """`follows` is false if a picture may be missing between the last one and this."""
        if not decoded.frame.interlaced_frame:
            self._held = None
            return decoded
        field, held = _Field(decoded, flagged_top_first(decoded.frame)), self._held
        last_top, self._last_top = self._last_top, field.top
        self._alternates |= last_top is (not field.top)
        if last_top is not None and not self._alternates:  # whole frames, which are only flagged interlaced
            return decoded
        if self._top_first is None:
            self._top_first = field.top
        self._unshown_frames += decoded.stamp.frames
        self._unshown_fields += decoded.stamp.fields
        if field.top == self._top_first:
            stamp = decoded.stamp._replace(frames=self._unshown_frames / 2, fields=self._unshown_fields)
            self._held = _Field(decoded._replace(stamp=stamp), field.top)
            return None
        self._held = None
        if held is None or not follows or _look(held.decoded.frame) != _look(decoded.frame):
            return None
        self._unshown_frames, self._unshown_fields = decoded.stamp.frames, decoded.stamp.fields
        top, bottom = (held, field) if held.top else (field, held)
        order = Scan.TOP_FIRST if held.top else Scan.BOTTOM_FIRST
        return Decoded(_woven(top.decoded.frame, bottom.decoded.frame), held.decoded.stamp, order)


def _look(frame: av.VideoFrame) -> tuple[int, int, str]:
    return frame.width, frame.height, frame.format.name


def _woven(top: av.VideoFrame, bottom: av.VideoFrame) -> av.VideoFrame:
    frame = av.VideoFrame(top.width, 2 * top.height, top.format.name)
    frame.color_range, frame.colorspace, frame.color_trc = top.color_range, top.colorspace, top.color_trc
    sample = np.uint8 if top.format.components[0].bits == 8 else np.uint16
    for parity, field in enumerate((top, bottom)):
        for plane, lines in zip(frame.planes, field.planes, strict=True):
            rows = view(plane, sample)[parity::2]
            rows[:] = view(lines, sample)[: len(rows)]
    return frame
