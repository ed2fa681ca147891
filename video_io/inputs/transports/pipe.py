"""Standard input and named pipes. A pipe stays open from one writer to the next."""

import fcntl
import os
import select
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

from video_io.inputs.location import Kind, Location
from video_io.inputs.transports.chunks import Chunk

POLL_S = 0.1
PIPE_BYTES = 1 << 20


class Pipe:
    def __init__(self, location: Location) -> None:
        self._location = location
        self._descriptor: int | None = None

    def ready(self, stopping: threading.Event) -> int | None:
        """Its descriptor, once bytes have come; None if told to stop meanwhile."""
        if self._descriptor is None:
            self._descriptor = os.dup(0) if self._location.kind is Kind.STDIN else self._open()
        enlarge(self._descriptor)
        while not readable(self._descriptor):
            if stopping.is_set():
                return None
        os.set_blocking(self._descriptor, True)
        return self._descriptor

    def reopen(self) -> None:
        """Before the old end is closed, so that the next writer never finds the pipe without a reader."""
        if self._location.kind is Kind.PIPE:
            descriptor = self._open()
            self.close()
            self._descriptor = descriptor

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _open(self) -> int:
        return os.open(self._location.text, os.O_RDONLY | os.O_NONBLOCK)


def chunks_of(descriptor: int) -> Iterator[Chunk]:
    while data := os.read(descriptor, PIPE_BYTES):
        yield Chunk(data)


def readable(descriptor: int) -> bool:
    """It waits a moment."""
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return bool(poller.poll(POLL_S * 1000))


def enlarge(descriptor: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError):  # it is not a pipe
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
