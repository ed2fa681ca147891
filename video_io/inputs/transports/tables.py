"""The programmes of a transport stream, from its PAT and PMTs (ISO/IEC 13818-1, 2.4.4). PyAV does not show them."""

import zlib
from typing import NamedTuple

from video_io.inputs.demuxer import SoundOffer

PACKET_BYTES = 188
SYNC = 0x47
PAT_PID = 0
PAT, PMT = 0, 2  # table ids
VIDEO_TYPES = {
    1: "mpeg1video",
    2: "mpeg2video",
    0x10: "mpeg4",
    0x1B: "h264",
    0x21: "jpeg2000",
    0x24: "hevc",
    0x33: "vvc",
}
SOUND_TYPES = {3: "mp2", 4: "mp2", 0x0F: "aac", 0x11: "aac_latm", 0x81: "ac3", 0x87: "eac3", 0x8A: "dts"}
# DVB and SMPTE send sound as private data, and name it in a descriptor.
PRIVATE_DATA, REGISTRATION, LANGUAGE = 6, 5, 10
SOUND_DESCRIPTORS = {0x6A: "ac3", 0x7A: "eac3", 0x7B: "dts", 0x7C: "aac"}
SOUND_REGISTRATIONS = {b"Opus": "opus", b"BSSD": "s302m", b"AC-3": "ac3", b"EAC3": "eac3", b"AC-4": "ac4"}

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class Stream(NamedTuple):
    programme: int
    pid: int
    kind: int  # its stream_type


class Programme(NamedTuple):
    map_pid: int
    sounds: dict[int, SoundOffer]  # by PID


class Sections:
    """Put together from packets, by PID."""

    def __init__(self) -> None:
        self._partial: dict[int, bytes] = {}

    def add(self, pid: int, packet: bytes) -> list[bytes]:
        """Those that it completes."""
        if not packet[3] & 0x10:
            return []
        payload = packet[5 + packet[4] :] if packet[3] & 0x20 else packet[4:]
        if not (packet[1] & 0x40 and payload):
            return self._take(pid, self._partial[pid] + payload) if pid in self._partial else []
        start = 1 + payload[0]
        ended = self._take(pid, self._partial[pid] + payload[1:start]) if pid in self._partial else []
        return ended + self._take(pid, payload[start:])

    def _take(self, pid: int, data: bytes) -> list[bytes]:
        self._partial.pop(pid, None)
        sections = []
        while data and data[0] != 0xFF:
            if len(data) < 3 or len(data) < (size := 3 + _field(data, 1, 12)):
                self._partial[pid] = data
                break
            sections.append(data[:size])
            data = data[size:]
        return sections


class Tables:
    def __init__(self) -> None:
        self.pids = {PAT_PID}  # those that carry tables
        self.map_pids: dict[int, int] = {}  # by programme
        self.clock_pids: dict[int, int] = {}
        self._streams: dict[int, list[Stream]] = {}
        self._sounds: dict[int, dict[int, SoundOffer]] = {}
        self._pat_parts: dict[int, dict[int, int]] = {}
        self._sections = Sections()
        self._last: dict[int, bytes] = {}

    @property
    def complete(self) -> bool:
        return bool(self.map_pids) and self.map_pids.keys() == self._streams.keys()

    @property
    def streams(self) -> list[Stream]:
        """In the tables' own order."""
        return [stream for number in self.map_pids for stream in self._streams.get(number, ())]

    def programme(self, number: int) -> Programme:
        return Programme(self.map_pids[number], self._sounds[number])

    def add(self, pid: int, packet: bytes) -> bool:
        """Whether the tables may have changed."""
        changed = False
        for section in self._sections.add(pid, packet):
            if section != self._last.get(pid) and _in_force(section):
                self._last[pid] = section
                changed |= self._read_pat(section) if pid == PAT_PID else self._read_pmt(pid, section)
        return changed

    def _read_pat(self, section: bytes) -> bool:
        if section[0] != PAT:
            return False
        entries = ((_field(section, at, 16), _field(section, at + 2, 13)) for at in range(8, len(section) - 7, 4))
        self._pat_parts[section[6]] = {number: pid for number, pid in entries if number}  # 0 is the network's table
        parts = (self._pat_parts.get(part, {}) for part in range(section[7] + 1))
        before, self.map_pids = self.map_pids, {number: pid for part in parts for number, pid in part.items()}
        if self.map_pids == before:
            return False
        self._streams = {n: streams for n, streams in self._streams.items() if self.map_pids.get(n) == before[n]}
        self.pids, self._last = {PAT_PID, *self.map_pids.values()}, {PAT_PID: section}
        return True

    def _read_pmt(self, pid: int, section: bytes) -> bool:
        number = _field(section, 3, 16)
        if section[0] != PMT or self.map_pids.get(number) != pid:
            return False
        streams, sounds, at = [], {}, 12 + _field(section, 10, 12)
        while at + 5 <= len(section) - 4:
            kind, end = section[at], at + 5 + _field(section, at + 3, 12)
            streams.append(Stream(number, _field(section, at + 1, 13), kind))
            if codec := _sound(kind, section[at + 5 : end]):
                sounds[streams[-1].pid] = SoundOffer(codec, _language(section[at + 5 : end]))
            at = end
        self._streams[number], self.clock_pids[number] = streams, _field(section, 8, 13)
        self._sounds[number] = sounds
        return True


def _sound(kind: int, descriptors: bytes) -> str:
    while kind == PRIVATE_DATA and len(descriptors) >= 2:
        tag, end = descriptors[0], 2 + descriptors[1]
        if codec := SOUND_REGISTRATIONS.get(descriptors[2:6]) if tag == REGISTRATION else SOUND_DESCRIPTORS.get(tag):
            return codec
        descriptors = descriptors[end:]
    return SOUND_TYPES.get(kind, "")


def _language(descriptors: bytes) -> str:
    while len(descriptors) >= 2 and descriptors[0] != LANGUAGE:
        descriptors = descriptors[2 + descriptors[1] :]
    return descriptors[2:5].decode() if descriptors[2:5].isalpha() else ""


def _field(data: bytes, at: int, bits: int) -> int:
    return int.from_bytes(data[at : at + 2]) & (1 << bits) - 1


def checksum(section: bytes) -> bytes:
    """The four bytes that end a section which has these before them."""
    return (zlib.crc32(section.translate(_MIRRORED)) ^ 0xFFFFFFFF).to_bytes(4, "little").translate(_MIRRORED)


def _in_force(section: bytes) -> bool:
    """It is the current one, and undamaged. MPEG's CRC is zlib's with the bits in the other order."""
    return len(section) >= 12 and bool(section[5] & 1) and zlib.crc32(section.translate(_MIRRORED)) == 0xFFFFFFFF
