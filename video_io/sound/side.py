"""Sound that has a demuxer and a thread of its own, so that nothing it does can hold up or restart the video's."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import av
from av.container import Flags, InputContainer

from core.errors import InputError
from video_io.inputs.demuxer import open_container
from video_io.inputs.request import Request
from video_io.live.surprises import Surprises
from video_io.sound.choice import sound_track
from video_io.sound.inbox import SoundInbox, SoundPacket
from video_io.transport.chunks import Chunk, ChunkReader

THREAD_NAME = "input_sound"
RETRY_S = 1.0
AHEAD_S = 5.0  # of real time, for a recording


class SideReader:
    """It reads what `chunks` gives, and asks again after an error. `chunks` must end soon after `stopping` is set."""

    def __init__(
        self,
        request: Request,
        inbox: SoundInbox,
        chunks: Callable[[], Iterator[Chunk]],
        stopping: threading.Event,
        *,
        recorded: bool = False,
    ) -> None:
        self._request, self._inbox, self._chunks, self._stopping = request, inbox, chunks, stopping
        self._due_s = time.monotonic() - AHEAD_S
        self._recorded = recorded
        self._surprises = Surprises(f"the sound of {request.location}")
        self.thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._read(ChunkReader(self._chunks()))
                return
            except Exception as error:
                if self._stopping.is_set():  # its connection was closed under it
                    return
                known = isinstance(error, InputError)
                self._inbox.failure = f"No sound is read: {error}" if known else self._surprises.note(error)
            if self._recorded:
                return
            self._stopping.wait(RETRY_S)

    def _read(self, reader: ChunkReader) -> None:
        while not self._stopping.is_set() and reader.begin(math.inf):
            request = replace(self._request, demuxer=None if reader.chunk.pid is None else "mpegts")
            with suppress(av.FFmpegError, InputError), open_container(request, None, reader) as container:
                self._demux(container, reader)
            if reader.error:
                break
        if reader.error:
            raise reader.error

    def _demux(self, container: InputContainer, reader: ChunkReader) -> None:
        container.flags &= ~cast(int, Flags.gen_pts.value)  # it reads ahead
        stream = next((one for one in container.streams.audio if reader.chunk.pid in (None, one.id)), None)
        # FFmpeg would count a bare stream's time from zero.
        if stream is None or not (reader.chunk.shift_s is not None or _is_timed(container)):
            if not self._stopping.is_set() and not reader.superseded:
                self._inbox.failure = f"{self._request.location} has sound in a form that cannot be read."
            return
        track = sound_track(stream)
        with suppress(IndexError):  # as in Demuxer.packets
            for packet in container.demux(stream):
                if self._recorded:
                    self._due_s += (packet.duration or 0) * track.tick_s
                    self._stopping.wait(self._due_s - time.monotonic())
                if self._stopping.is_set():
                    return
                if packet.size:
                    self._inbox.failure = None
                    self._inbox.put(SoundPacket(packet, track, reader.chunk.shift_s or 0.0))


def _is_timed(container: InputContainer) -> bool:
    return container.format.name.split(",")[0] in ("mpegts", "mov", "matroska")
