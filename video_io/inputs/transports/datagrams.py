"""MPEG-TS out of RTP (RFC 3550 and RFC 2250), and the datagrams that Linux drops when a receive buffer is full."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

from core.results.result import Notice
from video_io.inputs.location import Location
from video_io.inputs.request import RECEIVE_BUFFER_BYTES
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.tables import PACKET_BYTES, SYNC

HEADER_BYTES = 12
MPEG_TS = 33
RTCP_TYPES = range(72, 77)
SEQUENCE = 1 << 16
FURTHEST_AHEAD, FURTHEST_BEHIND = 3000, 100  # two in sequence beyond these are a restart: RFC 3550, A.1
REORDER_S = 0.05
UDP_KEYS = ("localaddr", "localport", "sources", "block", "buffer_size", "connect", "timeout")
CHECK_S = 0.5
SHOWN_S = 60.0


class RtpPacket(NamedTuple):
    source: bytes
    number: int
    payload_type: int
    payload: bytes

    @property
    def carries_ts(self) -> bool:
        whole_packets = self.payload[:1] == bytes([SYNC]) and len(self.payload) % PACKET_BYTES == 0
        return self.payload_type == MPEG_TS or whole_packets


def udp_url(rtp_url: str) -> str:
    address, _, query = rtp_url.removeprefix("rtp").partition("?")
    given = {"localport" if key == "localrtpport" else key: value for key, value in parse_qsl(query)}
    kept = urlencode({key: value for key, value in given.items() if key in UDP_KEYS}, safe=",:")
    return f"udp{address}?{kept}".removesuffix("?")


def parse(datagram: bytes) -> RtpPacket | None:
    """None for RTCP, and for what is not RTP."""
    if len(datagram) <= HEADER_BYTES or datagram[0] >> 6 != 2 or datagram[1] & 0x7F in RTCP_TYPES:
        return None
    start = HEADER_BYTES + 4 * (datagram[0] & 0x0F)
    if datagram[0] & 0x10:  # an extension
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if datagram[0] & 0x20 else 0)  # padding
    return RtpPacket(datagram[8:12], int.from_bytes(datagram[2:4]), datagram[1] & 0x7F, datagram[start:end])


class JitterBuffer:
    """A packet that comes early waits a moment for those before it."""

    def __init__(self) -> None:
        self._source = b""
        self._wanted = 0
        self._stray: RtpPacket | None = None  # far from the others
        self._early: dict[int, tuple[bytes, float]] = {}  # by number, in the order of coming

    def add(self, packet: RtpPacket, now_s: float) -> bytes:
        """The payloads that are now due."""
        ahead = (packet.number - self._wanted) % SEQUENCE
        stray, self._stray = self._stray, None
        if not self._source:
            self._source, self._wanted = packet.source, packet.number
        elif packet.source != self._source or FURTHEST_AHEAD < ahead < SEQUENCE - FURTHEST_BEHIND:
            if not (stray and (stray.source, (stray.number + 1) % SEQUENCE) == (packet.source, packet.number)):
                self._stray = packet
                return b""
            self._source, self._wanted, self._early = stray.source, stray.number, {stray.number: (stray.payload, now_s)}
        elif ahead > FURTHEST_AHEAD:  # a repeat, or too late
            return b""
        self._early.setdefault(packet.number, (packet.payload, now_s))
        due = []
        while self._early:
            if self._wanted not in self._early:
                if now_s - next(iter(self._early.values()))[1] < REORDER_S:
                    break
                self._wanted = min(self._early, key=lambda number: (number - self._wanted) % SEQUENCE)
            due.append(self._early.pop(self._wanted)[0])
            self._wanted = (self._wanted + 1) % SEQUENCE
        return b"".join(due)


def payloads(datagrams: Iterable[Chunk]) -> Iterator[Chunk]:
    """FFmpeg's own reader hides the programmes, and has no thread to drain the socket."""
    order = JitterBuffer()
    for datagram in datagrams:
        packet = parse(datagram.data)
        yield Chunk(order.add(packet, time.monotonic()) if packet else b"")


class KernelDrops:
    """Each input has a process to itself, so all of the process's UDP sockets count. Elsewhere it sees none."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._by_socket: dict[str, int] = {}
        self._count = 0
        self._checked_s = self._dropped_s = float("-inf")

    @property
    def count(self) -> int:
        if (now_s := time.monotonic()) - self._checked_s > CHECK_S:
            before, self._by_socket, self._checked_s = self._by_socket, _drops(), now_s
            if more := sum(drops - before.get(inode, 0) for inode, drops in self._by_socket.items()):
                self._count, self._dropped_s = self._count + more, now_s
        return self._count

    @property
    def notice(self) -> Notice | None:
        if not self.count or time.monotonic() - self._dropped_s > SHOWN_S:
            return None
        return Notice(
            code="receive_buffer",
            message=f"{self._location} has lost {self._count} datagrams in this machine, and not on the link: the "
            f"kernel's receive buffer is too small. Run sysctl -w net.core.rmem_max={RECEIVE_BUFFER_BYTES}, remove any "
            "buffer_size from the URL, and restart the agent.",
        )


def _drops() -> dict[str, int]:
    """By the inode of each socket."""
    rows, own = [], set()
    for table in ("udp", "udp6"):
        with suppress(OSError):
            rows += [line.split() for line in Path("/proc/self/net", table).read_text().splitlines()[1:]]
    dropping = {row[9]: int(row[12]) for row in rows if row[12] != "0"}
    for descriptor in Path("/proc/self/fd").iterdir() if dropping else ():
        with suppress(OSError):
            own.add(str(descriptor.stat().st_ino))
    return {inode: drops for inode, drops in dropping.items() if inode in own}
