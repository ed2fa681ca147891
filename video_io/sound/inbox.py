"""A live input's sound packets, between the threads that receive them and the one that takes the pictures."""

import threading
from collections import deque
from typing import NamedTuple

from video_io.inputs.demuxer import Packet, held_bytes
from video_io.sound.choice import SoundTrack

HELD_BYTES = 24 << 20  # 10 s of eight channels of 24 bits at 96 kHz
FRUITLESS_STARTS, FRUITLESS_S = 8, 3.0  # a demuxer holds a start or two back, and takes a second to open


class SoundPacket(NamedTuple):
    packet: Packet
    track: SoundTrack
    shift_s: float = 0.0  # added to its timestamp, this gives one that is comparable with the pictures'


class SoundInbox:
    """Nobody ever waits for it: when it is full, the oldest packets are lost."""

    def __init__(self) -> None:
        self.present: bool | None = None  # whether there is a sound stream; None while that is unknown or unread
        self.problem: str | None = None  # in choosing the stream
        self.failure: str | None = None  # in reading it
        self._packets: deque[SoundPacket] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._starts, self._first_s, self._last_s = 0, 0.0, 0.0  # since any was decoded

    @property
    def fruitless(self) -> bool:
        """Whether a transport stream's sound keeps coming, and gives no samples."""
        with self._lock:
            return self._starts >= FRUITLESS_STARTS and self._last_s - self._first_s >= FRUITLESS_S

    def note_read(self, starts: int, came_s: float) -> None:
        """The demuxer has been through the starts of so many PES packets, which came at that time."""
        with self._lock:
            self._first_s, self._last_s = self._first_s if self._starts else came_s, came_s
            self._starts += starts

    def note_decoded(self) -> None:
        with self._lock:
            self._starts = 0

    def declare(self, present: bool | None, problem: str | None = None) -> None:
        self.present, self.problem, self.failure = present, problem, None
        self.note_decoded()

    def put(self, sound: SoundPacket) -> None:
        with self._lock:
            self._packets.append(sound)
            self._bytes += held_bytes(sound.packet)
            while self._bytes > HELD_BYTES:
                self._bytes -= held_bytes(self._packets.popleft().packet)

    def take(self) -> deque[SoundPacket]:
        with self._lock:
            packets, self._packets, self._bytes = self._packets, deque(), 0
        return packets
