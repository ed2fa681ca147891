"""The bytes of a URL as they come, through FFmpeg's protocols. Over UDP each chunk is one datagram."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

from video_io.inputs.demuxer import open_container
from video_io.inputs.request import Request
from video_io.transport.chunks import Chunk

LARGEST_CHUNK_BYTES = 1 << 16
ENDLESS_SIZES = (2**31 - 1, 2**32 - 1, 2**63 - 1)  # what some servers state of a live stream


class RawInput:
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

    @property
    def sized(self) -> bool:
        """Whether it has a length, as a file has."""
        size = self._container.size or 0
        return size > 0 and size not in ENDLESS_SIZES

    def close(self) -> None:
        self._container.close()
