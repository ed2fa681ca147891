"""The pixel aspect in a finished file's header. These muxers take it from a field that PyAV cannot set."""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import IO

HEAD_BYTES = 1 << 16
# Matroska's elements (RFC 9559, section 5.1).
SEGMENT, TRACKS, TRACK_ENTRY, VIDEO, VOID = 0x18538067, 0x1654AE6B, 0xAE, 0xE0, 0xEC
DISPLAY_WIDTH, DISPLAY_HEIGHT, DISPLAY_UNIT, AS_A_RATIO = 0x54B0, 0x54BA, 0x54B2, 3


def state_in_y4m(file: IO[bytes], pixel_aspect: Fraction) -> None:
    """The room comes from a comment that only repeats the sampling. Grey video has none, and is left as it is."""
    file.seek(0)
    old = file.readline().rstrip(b"\n")
    new = re.sub(rb" XYSCSS=\S+", b"", old).replace(b" A0:0", b" A%d:%d" % pixel_aspect.as_integer_ratio())
    if len(new) + 2 <= len(old):
        file.seek(0)
        file.write((new + b" ").ljust(len(old), b"X"))


def state_in_matroska(file: IO[bytes], display_aspect: Fraction) -> None:
    """For one track, written with no checksums. The room comes from the padding that FFmpeg leaves in its entry."""
    file.seek(0)
    head = file.read(HEAD_BYTES)
    tracks = _find(head, _find(head, slice(0, len(head)), SEGMENT), TRACKS)
    entry = _find(head, tracks, TRACK_ENTRY)
    width, height = display_aspect.limit_denominator(0xFFFF).as_integer_ratio()
    display = {DISPLAY_WIDTH: width, DISPLAY_HEIGHT: height, DISPLAY_UNIT: AS_A_RATIO}
    video = _without(head, _find(head, entry, VIDEO), *display)
    video += b"".join(_element(name, _number(value)) for name, value in display.items())
    new = _element(TRACK_ENTRY, _without(head, entry, VIDEO, VOID) + _element(VIDEO, video))
    if (spare := tracks.stop - tracks.start - len(new)) >= 2:
        file.seek(tracks.start)
        file.write(new + _element(VOID, bytes(spare - 2)))


def _children(data: bytes, parent: slice) -> Iterator[tuple[int, slice]]:
    at = parent.start
    while at < min(parent.stop, len(data)):
        size_at = at + 9 - data[at].bit_length()
        start = size_at + 9 - data[size_at].bit_length()
        size = int.from_bytes(data[size_at:start]) - (1 << 7 * (start - size_at))
        yield int.from_bytes(data[at:size_at]), slice(start, start + size)
        at = start + size


def _find(data: bytes, parent: slice, wanted: int) -> slice:
    return next(body for name, body in _children(data, parent) if name == wanted)


def _without(data: bytes, parent: slice, *unwanted: int) -> bytes:
    return b"".join(_element(name, data[body]) for name, body in _children(data, parent) if name not in unwanted)


def _element(name: int, body: bytes) -> bytes:
    return _number(name) + _number(len(body) | (0x80 if len(body) < 0x7F else 0x4000)) + body


def _number(value: int) -> bytes:
    return value.to_bytes((value.bit_length() + 7) // 8)
