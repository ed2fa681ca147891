"""HEVC's field pictures and repeated fields, which FFmpeg leaves to its caller."""

import re
from contextlib import suppress
from typing import NamedTuple

import av
import numpy as np

from core.choices import Scan
from video_io.decode.pictures import Decoded, flagged_top_first
from video_io.decode.planes import view
from video_io.inputs.demuxer import Packet

PIC_TIMING = 1
TOP_FIELD = 1
FIELDS_SHOWN = {5: 3, 6: 3, 7: 4, 8: 6}  # by pic_struct: ITU-T H.265, table D.2

_PREFIX_SEI = re.compile(rb"(?<=\x00\x00\x01\x4e[\x01-\x07]).+?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)
_SEI_HEADER = re.compile(rb"(\xff*[^\xff])(\xff*[^\xff])(?=.)", re.DOTALL)  # its type and size, each as a sum of bytes


class _Field(NamedTuple):
    decoded: Decoded
    top: bool


class FieldPairs:
    """HEVC codes each field as a picture, and they are woven here. One whose partner is lost is dropped."""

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


class HevcRepeats:
    """How long each picture of bare HEVC is shown. FFmpeg's parser does not say, as it does for MPEG-2 and H.264."""

    def __init__(self) -> None:
        self._stated: bool | None = None  # whether timing messages begin with pic_struct

    def fields_shown(self, packet: Packet) -> int | None:
        data = bytes(packet)
        for unit in _PREFIX_SEI.finditer(data):
            messages = bytearray(unit[0].replace(b"\0\0\3", b"\0\0"))
            if (at := _timing_in(messages)) is None:
                continue
            pic_struct = messages[at] >> 4
            if self._stated is None and packet.is_keyframe:
                messages[at] = TOP_FIELD << 4 | messages[at] & 0x0F
                escaped = re.sub(rb"\x00\x00(?=[\x00-\x03])", b"\0\0\3", bytes(messages))
                self._stated = _decodes_as_a_field(data[: unit.start()] + escaped + data[unit.end() :])
            return FIELDS_SHOWN.get(pic_struct) if self._stated else None
        return None


def _timing_in(messages: bytearray) -> int | None:
    at = 0
    while header := _SEI_HEADER.match(messages, at):
        if sum(header[1]) == PIC_TIMING:
            return header.end()
        at = header.end() + sum(header[2])
    return None


def _decodes_as_a_field(data: bytes) -> bool | None:
    """The flag that announces pic_struct lies deep in the SPS. The decoder shows it, by obeying a changed one."""
    decoder = av.CodecContext.create("hevc", "r")
    with suppress(av.FFmpegError):
        for frame in (*decoder.decode(av.Packet(data)), *decoder.decode(None)):
            return frame.interlaced_frame
    return None
