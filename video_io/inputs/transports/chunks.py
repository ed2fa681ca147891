"""A live input's bytes, and the file from which a demuxer reads them."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

from video_io.inputs.demuxer import open_container
from video_io.inputs.request import Request
from video_io.inputs.transports.cues import Cue
from video_io.inputs.transports.tables import Programme

HEAD_BYTES = 1 << 16
LONGEST_GAP_S = 0.5  # bytes that come further apart than this are not flowing
LARGEST_CHUNK_BYTES = 1 << 16
HELD_CUES = 1024


class Published(NamedTuple):
    """When a segment was first seen on its server."""

    seen_s: float
    uncertainty_s: float  # it may have been there this much sooner


class Chunk(NamedTuple):
    data: bytes
    published: Published | None = None
    fresh: bool = False  # another stream begins here, which needs a demuxer of its own
    pid: int | None = None  # of the stream to take
    programme: Programme | None = None  # whose whole packets these are
    sound: bytes = b""  # the packets of its sound, which `data` lacks, and of its tables
    shift_s: float | None = None  # for sound in segments of its own: what puts its timestamps on the video's clock
    cues: tuple[Cue, ...] = ()


class ChunkReader:
    """It ends at each fresh chunk, at an error, and when bytes have flowed for `patience_s` and given no video."""

    def __init__(self, chunks: Iterator[Chunk]) -> None:
        self.chunk = Chunk(b"")  # the one being read
        self.head = b""
        self.patience_s = 0.0
        self.error: Exception | None = None  # kept here, since it cannot be raised through FFmpeg
        self.cues: deque[Cue] = deque(maxlen=HELD_CUES)  # that have come and not been taken
        self._chunks = chunks
        self._next: Chunk | None = None
        self._at = 0
        self._flowed_s = 0.0

    @property
    def without_video(self) -> bool:
        return self._flowed_s > self.patience_s

    @property
    def superseded(self) -> bool:
        """Whether another stream has come."""
        return bool(self._next and self._next.fresh)

    def begin(self, patience_s: float) -> bool:
        """Go on to the next stream; False if there is none."""
        self.head, self.patience_s, self._flowed_s = b"", patience_s, 0.0
        while not (self._next and self._next.data) and not self.without_video:
            if not self._fetch():
                return False
        self.chunk, self._next, self._at = self._next or Chunk(b""), None, 0
        return True

    def note_video(self, patience_s: float) -> None:
        self.patience_s, self._flowed_s = patience_s, 0.0

    def read(self, size: int) -> bytes:
        while self._at >= len(self.chunk.data):
            if self.without_video or not (self._next or self._fetch()) or not self._next or self._next.fresh:
                return b""
            self.chunk, self._next, self._at = self._next, None, 0
        data = self.chunk.data[self._at : self._at + size]
        self._at += size
        if len(self.head) < HEAD_BYTES:
            self.head += data
        return data

    def _fetch(self) -> bool:
        asked_s = time.monotonic()
        try:
            self._next = next(self._chunks, None)
        except Exception as error:
            self._next, self.error = None, error
        self.cues += self._next.cues if self._next else ()
        self._flowed_s += min(time.monotonic() - asked_s, LONGEST_GAP_S)
        return self._next is not None


class RawInput:
    """The bytes of a URL as they come, through FFmpeg's protocols. Over UDP each chunk is one datagram."""

    def __init__(self, request: Request, timeouts_s: tuple[float, float] | None) -> None:
        settings = request.settings | {"raw_packet_size": str(LARGEST_CHUNK_BYTES)}
        self._container = open_container(replace(request, demuxer="data", settings=settings), timeouts_s)
        self._packets = self._container.demux()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Chunk]:
        return (Chunk(bytes(packet)) for packet in self._packets if packet.size)

    def close(self) -> None:
        self._container.close()
