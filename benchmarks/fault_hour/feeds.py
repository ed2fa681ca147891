"""Transport streams played in a loop, with timestamps and counters that run on across the seam."""

import time
from collections import Counter
from fractions import Fraction
from itertools import pairwise

from benchmarks.fault_hour.media import HEIGHT, RATE, WIDTH
from core.media.picture import VideoFormat
from tests.support.feeds import TS_CLOCK, TcpFeed, UdpFeed

PACKET = 188
VIDEO_PID, SOUND_PID = 0x100, 0x101
WRAP = 2**33
TICKS = TS_CLOCK // RATE  # in a frame


def _pid(packet):
    return (packet[1] & 0x1F) << 8 | packet[2]


def _stamp_place(packet):
    """Where the presentation time is, in a packet that begins a picture or a frame of sound."""
    if packet[1] & 0x40 and _pid(packet) in (VIDEO_PID, SOUND_PID):
        return 13 + (1 + packet[4] if packet[3] & 0x20 else 0)
    return None


def _stamp(packet, at):
    bits = int.from_bytes(packet[at : at + 5])
    return (bits >> 33 & 7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def _move(packet, ticks):
    """With no B-frames there are no decoding times, so only the presentation time and the clock reference move."""
    if at := _stamp_place(packet):
        stamp = (_stamp(packet, at) + ticks) % WRAP
        bits = (stamp >> 30) << 33 | (stamp >> 15 & 0x7FFF) << 17 | (stamp & 0x7FFF) << 1
        packet[at : at + 5] = (0x21_0001_0001 | bits).to_bytes(5)
    if packet[3] & 0x20 and packet[4] and packet[5] & 0x10:
        packet[6:12] = ((int.from_bytes(packet[6:12]) + (ticks << 15)) % 2**48).to_bytes(6)


def frames_of(path):
    """The stream, cut where each picture begins, and without the sound that the encoder added past the end."""
    data = path.read_bytes()
    packets = [data[at : at + PACKET] for at in range(0, len(data), PACKET)]
    cuts = [n for n, packet in enumerate(packets) if _pid(packet) == VIDEO_PID and _stamp_place(packet)]
    stamps = {n: _stamp(p, at) for n, p in enumerate(packets) if _pid(p) == SOUND_PID and (at := _stamp_place(p))}
    end = min(stamps.values()) + len(cuts) * TICKS
    spare = next((n for n, stamp in stamps.items() if stamp >= end), len(packets))
    packets[spare:] = [b"" if _pid(packet) == SOUND_PID else packet for packet in packets[spare:]]
    return [b"".join(packets[start:stop]) for start, stop in pairwise([0, *cuts[1:], len(packets)])]


class Loop:
    """A show for a feed, whose frames are only numbers. It is `into_s` into the programme at `now_s`."""

    video = VideoFormat(WIDTH, HEIGHT, Fraction(RATE))

    def __init__(self, now_s, into_s):
        self.start_s = now_s - into_s

    def frame(self, index):
        return index


class _Looping:
    """A new `rendition` takes effect at the next key frame, and new `stamp_ticks` at the next frame."""

    def __init__(self, renditions, loop, delay_s=0.0):
        super().__init__(loop, delay_s)
        self.rendition, self.stamp_ticks, self.latest_s = 0, 0, 0.0
        self._renditions, self._frames, self._counts = renditions, renditions[0], Counter()

    def wrap_in(self, seconds):
        first = self._frames[0]
        packets = (first[at : at + PACKET] for at in range(0, len(first), PACKET))
        start = next(_stamp(packet, at) for packet in packets if (at := _stamp_place(packet)))
        self.stamp_ticks = -start - round((time.monotonic() + seconds - self.show.start_s - self.delay_s) * TS_CLOCK)

    def _play(self, send):
        for index, _ in self._due_frames():
            self.latest_s = max(self.latest_s, time.monotonic() - self.show.start_s - self.delay_s - index / RATE)
            if index % RATE == 0:
                self._frames = self._renditions[self.rendition]
            place = index % len(self._frames)
            send(self._restamped(self._frames[place], (index - place) * TICKS + self.stamp_ticks))

    def _restamped(self, frame, ticks):
        data = memoryview(bytearray(frame))
        for at in range(0, len(data), PACKET):
            packet = data[at : at + PACKET]
            pid = _pid(packet)
            self._counts[pid] += packet[3] >> 4 & 1
            packet[3] = packet[3] & 0xF0 | self._counts[pid] % 16
            _move(packet, ticks)
        return data


class UdpLoop(_Looping, UdpFeed):
    def _connection(self):
        self._play(self.write)


class TcpLoop(_Looping, TcpFeed):
    def _send_y4m(self, send):
        self._play(send)
