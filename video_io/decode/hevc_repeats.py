"""How long each picture of bare HEVC is shown. FFmpeg's parser does not say, as it does for MPEG-2 and H.264."""

import re
from contextlib import suppress

import av

from video_io.inputs.demuxer import Packet

PIC_TIMING = 1
TOP_FIELD = 1
FIELDS_SHOWN = {5: 3, 6: 3, 7: 4, 8: 6}  # by pic_struct: ITU-T H.265, table D.2

_PREFIX_SEI = re.compile(rb"(?<=\x00\x00\x01\x4e[\x01-\x07]).+?(?=\x00\x00[\x00\x01]|\Z)", re.DOTALL)
_SEI_HEADER = re.compile(rb"(\xff*[^\xff])(\xff*[^\xff])(?=.)", re.DOTALL)  # its type and size, each as a sum of bytes


class HevcRepeats:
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
