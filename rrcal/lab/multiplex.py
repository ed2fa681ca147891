"""Adds AC-3 sound to a transport stream of video alone (ISO/IEC 13818-1, 2.4.3 and 2.4.4.8).

FFmpeg's muxer holds each picture back until it has later sound, which would spoil the link's delay.
"""

from collections import deque
from collections.abc import Iterator, Sequence

from video_io.encode.sound import CodedSound
from video_io.inputs.transports.tables import PACKET_BYTES, SYNC, checksum

MAP_PID = 0x1000  # where FFmpeg puts the PMT
SOUND_PID = 0x101
AC3_TYPE, PRIVATE_STREAM = 0x81, 0xBD
UNIT_START = 0x4000
PAYLOAD_BYTES = PACKET_BYTES - 4
TICKS_PER_S = 90_000
MOST_FRAMES = 12_000  # the longest delay, and the latest sound
STALE_S = 5.0  # behind its picture; it came while no video did


class Multiplex:
    """One thread may add sound while another joins it to the video."""

    def __init__(self) -> None:
        self.has_sound = False  # so the PMT lists it
        self._frames: deque[CodedSound] = deque(maxlen=MOST_FRAMES)
        self._counter = 0

    def add(self, frames: Sequence[CodedSound]) -> None:
        self.has_sound |= bool(frames)
        self._frames.extend([frame for frame in frames if frame.time_s >= 0])

    def joined(self, video: bytes, time_s: float) -> bytes:
        """The packets of the picture with this timestamp, and then all sound up to it."""
        if not self.has_sound:
            return video
        packets = [video[at : at + PACKET_BYTES] for at in range(0, len(video), PACKET_BYTES)]
        packets = [_listing_sound(packet) if packet[1:3] == _starting(MAP_PID) else packet for packet in packets]
        while self._frames and self._frames[0].time_s <= time_s:
            if (frame := self._frames.popleft()).time_s > time_s - STALE_S:
                packets += self._packets(frame)
        return b"".join(packets)

    def rest(self) -> bytes:
        """The sound that is later than the last picture."""
        frames = [self._frames.popleft() for _ in range(len(self._frames))]
        return b"".join(packet for frame in frames for packet in self._packets(frame))

    def _packets(self, frame: CodedSound) -> Iterator[bytes]:
        unit = _pes(frame)
        for at in range(0, len(unit), PAYLOAD_BYTES):
            payload = unit[at : at + PAYLOAD_BYTES]
            room = PAYLOAD_BYTES - len(payload)
            adaptation = bytes([room - 1, 0]).ljust(room, b"\xff")[:room] if room else b""
            pid = SOUND_PID.to_bytes(2) if at else _starting(SOUND_PID)
            yield bytes([SYNC, *pid, (0x30 if room else 0x10) | self._counter]) + adaptation + payload
            self._counter = (self._counter + 1) % 16


def _starting(pid: int) -> bytes:
    return (UNIT_START | pid).to_bytes(2)


def _pes(frame: CodedSound) -> bytes:
    ticks = round(frame.time_s * TICKS_PER_S) % (1 << 33)
    high, middle, low = ticks >> 30, ticks >> 15 & 0x7FFF, ticks & 0x7FFF
    stamp = (0b0010 << 36 | high << 33 | 1 << 32 | middle << 17 | 1 << 16 | low << 1 | 1).to_bytes(5)
    body = bytes([0x84, 0x80, len(stamp)]) + stamp + frame.data  # aligned to a frame, and with a PTS
    return bytes([0, 0, 1, PRIVATE_STREAM]) + len(body).to_bytes(2) + body


def _listing_sound(packet: bytes) -> bytes:
    """The PMT's next version, with one more stream."""
    head, section = packet[:5], packet[5:]  # up to the pointer, which is 0
    length = int.from_bytes(section[1:3]) & 0xFFF
    registration = b"\x05\x04AC-3"
    entry = bytes([AC3_TYPE, *(0xE000 | SOUND_PID).to_bytes(2), 0xF0, len(registration)]) + registration
    longer = bytearray(section[: 3 + length - 4] + entry)
    longer[1:3] = (0xB000 | length + len(entry)).to_bytes(2)
    longer[5] += 2  # the version's lowest bit
    return (head + longer + checksum(bytes(longer))).ljust(PACKET_BYTES, b"\xff")
