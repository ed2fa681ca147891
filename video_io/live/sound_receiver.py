"""Where one connection's sound comes from: its own segments, a transport stream's packets, or the video's demuxer."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple, Self, cast

import av
from av.container import Flags, InputContainer
from av.stream import Discard

from core.errors import InputError
from video_io.inputs.demuxer import (
    Demuxer,
    Packet,
    SoundTrack,
    choose_sound,
    held_bytes,
    no_such_sound,
    open_container,
    sound_track,
)
from video_io.inputs.request import Request
from video_io.inputs.transports.chunks import Chunk, ChunkReader
from video_io.inputs.transports.opener import Opened
from video_io.inputs.transports.programme import FIRST_PID
from video_io.inputs.transports.tables import PACKET_BYTES, PAT_PID, Programme
from video_io.live.error_log import ErrorLog

HELD_BYTES = 24 << 20  # 10 s of eight channels of 24 bits at 96 kHz
UNDECODED_STARTS, UNDECODED_S = 8, 3.0  # a demuxer holds a start or two back, and takes a second to open
RTP_DEMUXERS = ("rtsp", "sdp", "rtp")
CLOSE_S = 0.1
GATHER_S, GATHER_PACKETS = 0.1, 32  # to wake the reader for each packet would cost more than the reading
HELD_CHUNKS = 4000
UNIT_START = 0x40
THREAD_NAME = "input_sound"
RETRY_S = 1.0
AHEAD_S = 5.0  # of real time, for a recording


class SoundPacket(NamedTuple):
    packet: Packet
    track: SoundTrack
    shift_s: float = 0.0  # added to its timestamp, this gives one that is comparable with the pictures'


class SoundQueue:
    """From the threads that receive sound to the one that takes pictures. When it is full, the oldest is lost."""

    def __init__(self) -> None:
        self.present: bool | None = None  # whether there is a sound stream; None while that is unknown or unread
        self.problem: str | None = None  # in choosing the stream
        self.failure: str | None = None  # in reading it
        self._packets: deque[SoundPacket] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._starts, self._first_s, self._last_s = 0, 0.0, 0.0  # since any was decoded

    @property
    def undecodable(self) -> bool:
        """Whether a transport stream's sound keeps coming, and gives no samples."""
        with self._lock:
            return self._starts >= UNDECODED_STARTS and self._last_s - self._first_s >= UNDECODED_S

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


class SoundReceiver:
    """It lives in the receiver's thread, and never makes that thread wait or fail."""

    def __init__(self, opened: Opened, queue: SoundQueue) -> None:
        self._opened, self._queue = opened, queue
        self._stopping = threading.Event()
        self._demuxer: SoundDemuxer | None = None
        self._tap: SoundTap | None = None
        self._track: SoundTrack | None = None
        self._unreported: set[int] = set()  # streams for which no RTCP sender report has come

    def __enter__(self) -> Self:
        opened = self._opened
        if opened.sound and not opened.options.no_sound:
            self._queue.declare(True)
            chunks = partial(opened.sound, self._stopping)
            self._demuxer = SoundDemuxer(
                opened.request, self._queue, chunks, self._stopping, recorded=bool(opened.recorded)
            )
            self._demuxer.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._tap and self._demuxer:
            self._tap.close()
            self._demuxer.thread.join(CLOSE_S)
        self._stopping.set()

    def passing(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """The same chunks."""
        return chunks if self._demuxer or self._opened.options.no_sound else map(self._copy, chunks)

    def attach(self, demuxer: Demuxer) -> None:
        """Has the video's demuxer give the sound too, unless that comes another way."""
        options, self._track = self._opened.options, None
        if self._demuxer or options.no_sound:
            return
        try:
            stream = choose_sound(demuxer.container, demuxer.stream.index, options.sound_stream, demuxer.track.location)
        except InputError as error:
            self._queue.declare(None, str(error))
            return
        if stream is None:
            self._queue.declare(False)
            return
        stream.discard, self._track = Discard.default, sound_track(stream)
        # Each RTP stream counts from a start of its own. MPEG-TS inside RTP has one clock, and PIDs for ids.
        apart = demuxer.track.demuxer in RTP_DEMUXERS and stream.id < FIRST_PID
        self._unreported = {demuxer.stream.index, stream.index} if apart else set()
        self._queue.declare(None if apart else True)

    def add(self, packet: Packet) -> None:
        """Each of the demuxer's packets."""
        if self._track is None:
            return
        if self._unreported:
            if packet.has_sidedata("prft"):
                self._unreported.discard(packet.stream_index)
            self._queue.declare(None if self._unreported else True)
        elif packet.stream_index == self._track.index:
            self._queue.put(SoundPacket(packet, self._track))

    def _copy(self, chunk: Chunk) -> Chunk:
        if chunk.programme and self._tap is None:
            request = self._opened.request
            self._tap, self._track = SoundTap(request.location, self._opened.options.sound_stream, self._queue), None
            self._demuxer = SoundDemuxer(request, self._queue, self._tap.copies, self._stopping)
            self._demuxer.thread.start()
        if self._tap:
            self._tap.add(chunk)
        return chunk


class SoundTap:
    """Copies one sound stream out of a transport stream. Unlike a demuxer, it follows each change of the tables."""

    def __init__(self, name: object, wanted: int | None, queue: SoundQueue) -> None:
        self._name, self._wanted, self._queue = name, wanted, queue
        self._copies: SimpleQueue[tuple[Chunk, int, float] | None] = SimpleQueue()
        self._programme: Programme | None = None
        self._sound: tuple[int, str] | None = None  # its PID and codec
        self._kept: set[int] = set()
        self._gathered: list[bytes] = []
        self._starts = 0  # of PES packets, among those gathered
        self._pat = b""
        self._fresh = False
        self._sent_s = 0.0

    def add(self, chunk: Chunk) -> None:
        if chunk.programme is None:
            return
        if chunk.programme != self._programme or chunk.fresh:
            self._choose(chunk.programme, anew=chunk.fresh)
        data, kept = chunk.sound, self._kept
        for at in range(0, len(data), PACKET_BYTES):
            if (pid := (data[at + 1] & 0x1F) << 8 | data[at + 2]) in kept:
                self._gathered.append(data[at : at + PACKET_BYTES])
                if pid == PAT_PID:
                    self._pat = self._gathered[-1]
                elif data[at + 1] & UNIT_START and pid != chunk.programme.map_pid:
                    self._starts += 1
        if chunk.published or len(self._gathered) >= GATHER_PACKETS or time.monotonic() - self._sent_s > GATHER_S:
            self._send()

    def copies(self) -> Iterator[Chunk]:
        """For another thread, until `close`."""
        for chunk, starts, came_s in iter(self._copies.get, None):
            yield chunk
            if starts:
                self._queue.note_read(starts, came_s)

    def close(self) -> None:
        self._send()
        self._copies.put(None)

    def _choose(self, programme: Programme, *, anew: bool) -> None:
        sound = next((one for one in programme.sounds.items() if self._wanted in (None, one[0])), None)
        if sound is None and self._wanted is not None:
            self._queue.declare(None, str(no_such_sound(self._name, self._wanted, programme.sounds)))
        elif sound is None or sound != self._sound:
            self._queue.declare(sound is not None)
        if anew or sound != self._sound:
            self._send()
            self._gathered, self._fresh = [self._pat], True  # it came before the table that has changed
        self._programme, self._sound = programme, sound
        self._kept = {PAT_PID, programme.map_pid, sound[0]} if sound else {PAT_PID}

    def _send(self) -> None:
        data, self._gathered, self._sent_s = b"".join(self._gathered), [], time.monotonic()
        if self._sound and data and self._copies.qsize() < HELD_CHUNKS:
            self._copies.put((Chunk(data, fresh=self._fresh, pid=self._sound[0]), self._starts, self._sent_s))
            self._fresh = False
        self._starts = 0


class SoundDemuxer:
    """It has a thread of its own, so that nothing the sound does can hold up or restart the video.

    It reads what `chunks` gives, and asks again after an error. `chunks` must end soon after `stopping` is set.
    """

    def __init__(
        self,
        request: Request,
        queue: SoundQueue,
        chunks: Callable[[], Iterator[Chunk]],
        stopping: threading.Event,
        *,
        recorded: bool = False,
    ) -> None:
        self._request, self._queue, self._chunks, self._stopping = request, queue, chunks, stopping
        self._due_s = time.monotonic() - AHEAD_S
        self._recorded = recorded
        self._errors = ErrorLog(f"the sound of {request.location}")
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
                self._queue.failure = f"No sound is read: {error}" if known else self._errors.note(error)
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
                self._queue.failure = f"{self._request.location} has sound in a form that cannot be read."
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
                    self._queue.failure = None
                    self._queue.put(SoundPacket(packet, track, reader.chunk.shift_s or 0.0))


def _is_timed(container: InputContainer) -> bool:
    return container.format.name.split(",")[0] in ("mpegts", "mov", "matroska")
