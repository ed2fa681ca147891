"""Whether video carries captions. Only text counts: encoders send padding and commands for as long as they run."""

from collections.abc import Collection

import av
from av.sidedata.sidedata import SideDataContainer, Type
from av.stream import Discard

from core.media.picture import Captions
from video_io.inputs.demuxer import Demuxer, Packet
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.tables import PACKET_BYTES

CC_VALID, FIELD_2, DTVCC_DATA, DTVCC_START = 4, 1, 2, 3  # ATSC A/53 part 4
DTVCC_BYTES, EXTENDED_SERVICE, EXT1, P16 = 128, 7, 0x10, 0x18
# CEA-708, 7.1: the length of each command, of the code sets C0 and C1.
COMMAND_BYTES = dict(enumerate([1] * 16 + [2] * 8 + [3] * 8))
COMMAND_BYTES |= dict(enumerate([1] * 8 + [2] * 6 + [1, 1, 3, 4, 3, 1, 1, 1, 1, 5] + [7] * 8, 0x80))
DVB_SUBTITLES, SEGMENT_SYNC, OBJECT_DATA = 0x20, 0x0F, 0x13  # ETSI EN 300 743, 7.1 and 7.2
EBU_DATA, TELETEXT, TELETEXT_SUBTITLE, UNIT_BYTES = range(0x10, 0x20), 2, 3, 46  # ETSI EN 300 472, 4.3
TEXT_ROWS = range(1, 25)
PRIVATE_STREAM_1 = b"\0\0\1\xbd"
MXF_ANCILLARY = "smpte_436m_anc"
MAX_PIDS = 64
_BLANK = {0, 0x20}
_BLANK_AS_SENT = {int(f"{code:08b}"[::-1], 2) for code in range(256) if code & 0x7F <= 0x20}  # low bit first


class ClosedCaptions:
    """CEA-608 and CEA-708, which FFmpeg's decoders hand over with each frame."""

    def __init__(self) -> None:
        self._in_xds = False  # field 2 also carries the programme's name and rating, as text
        self._dtvcc = bytearray()

    def of(self, frame: av.VideoFrame) -> Captions:
        # `frame.side_data` would tie the frame into a cycle, and keep its pixels until the next collection.
        side_data = SideDataContainer(frame).get(Type.A53_CC)  # type: ignore[call-arg]
        found, data = Captions(0), b"" if side_data is None else bytes(side_data)
        for head, first, second in zip(data[::3], data[1::3], data[2::3], strict=False):
            if not head & CC_VALID:
                continue
            if (kind := head & 3) < DTVCC_DATA:
                if self._is_text(kind, first & 0x7F, second & 0x7F):
                    found |= Captions.CEA_608
            elif kind == DTVCC_START or self._dtvcc:
                packet = self._dtvcc = (self._dtvcc if kind == DTVCC_DATA else bytearray()) + bytes([first, second])
                if len(packet) >= (2 * (packet[0] & 0x3F) or DTVCC_BYTES):
                    self._dtvcc = bytearray()
                    if _services_have_text(packet[1:]):
                        found |= Captions.CEA_708
        return found

    def _is_text(self, field: int, first: int, second: int) -> bool:
        if 0 < first < 0x20:
            self._in_xds = first < 0x0F if field == FIELD_2 else self._in_xds
            return False
        return not (field == FIELD_2 and self._in_xds) and max(first, second) > 0x20


def _services_have_text(blocks: bytearray) -> bool:
    while blocks and blocks[0]:
        start = 1 + (blocks[0] >> 5 == EXTENDED_SERVICE)
        end = start + (blocks[0] & 0x1F)
        codes, blocks = blocks[start:end], blocks[end:]
        while codes and codes[0] != EXT1:  # what follows an extension has lengths of its own
            if codes[0] == P16 or not (codes[0] in COMMAND_BYTES or codes[0] in _BLANK):
                return True
            codes = codes[COMMAND_BYTES.get(codes[0], 1) :]
    return False


class SubtitleStreams:
    """DVB subtitles, teletext and text tracks, which travel beside the video."""

    def __init__(self) -> None:
        self.unread = False  # the input offers captions in a form that is not read, so it is taken at its word
        self._found = Captions(0)
        self._codecs: dict[int, str] = {}
        self._subtitle_magazines: set[tuple[int, int]] = set()  # by stream: those now sending a page of subtitles
        self._partial: dict[int, bytes] = {}  # PES packets, by PID

    def attach(self, demuxer: Demuxer | None, pids: Collection[int] | None = None) -> list[av.stream.Stream]:
        """Has the demuxer give the packets of these streams too, among the programme's `pids`. None is for chunks."""
        offered = demuxer.container.streams.subtitles if demuxer else ()
        streams: list[av.stream.Stream] = [stream for stream in offered if pids is None or stream.id in pids]
        self._codecs = {}
        self.unread |= any(
            stream.name == MXF_ANCILLARY for stream in (demuxer.container.streams.data if demuxer else ())
        )
        for stream in streams:
            stream.discard = Discard.default
            self._codecs[stream.index] = stream.codec_context.codec.canonical_name if stream.codec_context else ""
        return streams

    def take(self) -> Captions:
        """What has carried text since the last time."""
        found, self._found = self._found, Captions(0)
        return found | Captions.OTHER if self.unread else found

    def add_packet(self, packet: Packet) -> bool:
        """Whether it was of an attached stream."""
        if (codec := self._codecs.get(packet.stream_index)) is None:
            return False
        data = bytes(packet)
        if codec == "dvb_subtitle":
            self._add_segments(data.removeprefix(bytes([DVB_SUBTITLES, 0])))
        elif not codec:  # PyAV has no decoder for teletext
            self._add_payload(packet.stream_index, data)
        elif data.strip(b"\0"):
            self._found |= Captions.OTHER
        return True

    def add_chunk(self, chunk: Chunk) -> Chunk:
        """The same chunk. Unlike a demuxer, this sees a stream that joins the programme later."""
        data = chunk.data
        if chunk.programme and (self._partial or PRIVATE_STREAM_1 in data):
            for at in range(0, len(data), PACKET_BYTES):
                if (pid := (data[at + 1] & 0x1F) << 8 | data[at + 2]) != chunk.pid and data[at + 3] & 0x10:
                    payload = data[at + (5 + data[at + 4] if data[at + 3] & 0x20 else 4) : at + PACKET_BYTES]
                    self._add_part(pid, payload, starts=bool(data[at + 1] & 0x40))
        return chunk

    def _add_part(self, pid: int, payload: bytes, *, starts: bool) -> None:
        earlier = self._partial.pop(pid, b"")
        pes = payload if starts else earlier and earlier + payload
        if len(pes) < 9 or not pes.startswith(PRIVATE_STREAM_1):
            return
        if len(pes) >= (size := 6 + int.from_bytes(pes[4:6])):
            self._add_payload(pid, pes[9 + pes[8] : size])
        elif len(self._partial) < MAX_PIDS:
            self._partial[pid] = pes

    def _add_payload(self, stream: int, data: bytes) -> None:
        if data and data[0] == DVB_SUBTITLES:
            self._add_segments(data[2:])
        elif data and data[0] in EBU_DATA:
            for at in range(1, len(data) - UNIT_BYTES + 1, UNIT_BYTES):
                if data[at] in (TELETEXT, TELETEXT_SUBTITLE):
                    self._add_row(stream, data[at : at + UNIT_BYTES])

    def _add_segments(self, data: bytes) -> None:
        at = 0
        while at + 6 <= len(data) and data[at] == SEGMENT_SYNC:
            if data[at + 1] == OBJECT_DATA:
                self._found |= Captions.DVB_SUBTITLES
            at += 6 + int.from_bytes(data[at + 4 : at + 6])

    def _add_row(self, stream: int, unit: bytes) -> None:
        """ETSI EN 300 706, 7.1 and 9.3. Pages of news are not captions."""
        row, magazine = divmod(_nibble(unit[4]) | _nibble(unit[5]) << 4, 8)
        if row == 0:
            self._subtitle_magazines.discard((stream, magazine))
            if _nibble(unit[11]) & 8:  # the page header's bit C6
                self._subtitle_magazines.add((stream, magazine))
        subtitle = unit[0] == TELETEXT_SUBTITLE or (stream, magazine) in self._subtitle_magazines
        if subtitle and row in TEXT_ROWS and not _BLANK_AS_SENT.issuperset(unit[6:]):
            self._found |= Captions.TELETEXT


def _nibble(byte: int) -> int:
    """The data bits of a Hamming 8/4 byte that is stored with its first bit highest."""
    return byte >> 6 & 1 | byte >> 3 & 2 | byte & 4 | byte << 3 & 8
