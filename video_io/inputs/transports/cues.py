"""Signalled breaks, and SCTE 35's splice_info_section (its section 9.6)."""

from typing import NamedTuple

from video_io.inputs.transports.tables import checksum

MPEG_CLOCK, PTS_WRAP = 90_000, 1 << 33
SCTE_35, SPLICE_INFO = 0x86, 0xFC  # its stream_type and table_id
SPLICE_INSERT, TIME_SIGNAL = 5, 6
SEGMENTATION = 2
BREAK, OPPORTUNITIES = 0x22, (0x34, 0x36)  # segmentation types of starts. Each one's end is the next number


class Cue(NamedTuple):
    """A break begins, ends or is called off."""

    event: str  # its repeats have the same
    duration_s: float | None = None  # of a break that begins
    stamp_s: float | None = None  # when, as an MPEG timestamp; or else
    after_s: float | None = None  # how long after the picture that it came with; or else at once
    ends: bool = False
    cancels: bool = False
    family: int | None = None  # an end with one leaves the breaks of other families open


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int) -> int:
        if count > self.left:
            raise ValueError
        self.left -= count
        return self._value >> self.left & (1 << count) - 1

    def take_bytes(self, count: int) -> "_Bits":
        return _Bits(self.take(8 * count).to_bytes(count))


def splice_cues(section: bytes) -> list[Cue]:
    """None from a section that is damaged, enciphered or about something else."""
    if len(section) < 20 or section[0] != SPLICE_INFO or checksum(section[:-4]) != section[-4:]:
        return []
    bits = _Bits(section[3:-4])
    version, enciphered, _, adjustment, _, command = (bits.take(count) for count in (8, 1, 6, 33, 32, 8))
    if version or enciphered or command not in (SPLICE_INSERT, TIME_SIGNAL):
        return []
    try:
        if command == SPLICE_INSERT:
            return _splice_insert(bits, adjustment)
        stamp_s, cues = _splice_time(bits, adjustment), []
        descriptors = bits.take_bytes(bits.take(16))
        while descriptors.left:
            tag, body = descriptors.take(8), descriptors.take_bytes(descriptors.take(8))
            if tag == SEGMENTATION and body.take(32).to_bytes(4) == b"CUEI":
                cues += _segmentation(body, stamp_s)
    except ValueError:
        return []
    return cues


def _splice_time(bits: _Bits, adjustment: int) -> float | None:
    if not bits.take(1):
        bits.take(7)
        return None
    return (bits.take(39) + adjustment) % PTS_WRAP / MPEG_CLOCK


def _splice_insert(bits: _Bits, adjustment: int) -> list[Cue]:
    event = f"splice {bits.take(32)}"
    if bits.take(8) & 0x80:
        return [Cue(event, cancels=True)]
    out, whole_programme, has_duration, immediate, _ = (bits.take(count) for count in (1, 1, 1, 1, 4))
    stamps_s = []
    for _ in range(1 if whole_programme else bits.take(8)):
        bits.take(0 if whole_programme else 8)  # the component's tag
        stamps_s.append(None if immediate else _splice_time(bits, adjustment))
    stamp_s = next(iter(stamps_s), None)
    if not out:
        return [Cue(event, stamp_s=stamp_s, ends=True)]
    return [Cue(event, bits.take(40) % PTS_WRAP / MPEG_CLOCK, stamp_s)] if has_duration else []


def _segmentation(bits: _Bits, stamp_s: float | None) -> list[Cue]:
    """Section 10.3.3."""
    event = f"segmentation {bits.take(32)}"
    if bits.take(8) & 0x80:
        return [Cue(event, cancels=True)]
    whole_programme, has_duration, _ = (bits.take(count) for count in (1, 1, 6))
    bits.take(0 if whole_programme else 48 * bits.take(8))
    duration_s = bits.take(40) / MPEG_CLOCK if has_duration else None
    bits.take(8)  # the UPID's type, which its length and bytes follow
    bits.take_bytes(bits.take(8))
    kind = bits.take(8)
    if kind - 1 in (BREAK, *OPPORTUNITIES):
        return [Cue(event, stamp_s=stamp_s, ends=True, family=None if kind - 1 == BREAK else kind - 1)]
    return [Cue(event, duration_s, stamp_s, family=kind)] if duration_s and kind in (BREAK, *OPPORTUNITIES) else []
