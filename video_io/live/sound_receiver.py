"""Where one connection's sound comes from: its own segments, a transport stream's packets, or the video's demuxer."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
    SoundOffer,
    SoundTrack,
    choose_sounds,
    chosen_sounds,
    held_bytes,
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
        self.count = 0  # of the streams that are to be read
        self.problem: str | None = None  # in choosing them
        self.failures: dict[int, str] = {}  # in reading them, by place; it is replaced, and never changed
        self._packets: deque[SoundPacket] = deque()
        self._bytes = 0
        self._lock = threading.Lock()
        self._undecoded: dict[int, tuple[int, float, float]] = {}  # starts since any was decoded, and when they came

    @property
    def undecodable(self) -> set[int]:
        """The places of a transport stream's sound that keeps coming, and gives no samples."""
        with self._lock:
            return {
                place
                for place, (starts, first_s, last_s) in self._undecoded.items()
                if starts >= UNDECODED_STARTS and last_s - first_s >= UNDECODED_S
            }

    def note_read(self, place: int, starts: int, came_s: float) -> None:
        """The demuxer has been through the starts of so many PES packets, which came at that time."""
        with self._lock:
            earlier, first_s, _ = self._undecoded.get(place, (0, came_s, came_s))
            self._undecoded[place] = earlier + starts, first_s, came_s

    def note_decoded(self, place: int) -> None:
        with self._lock:
            self._undecoded.pop(place, None)

    def note_failure(self, place: int, failure: str | None) -> None:
        """None once the stream is read again."""
        if self.failures.get(place) != failure:
            with self._lock:
                self.failures = {at: words for at, words in (self.failures | {place: failure}).items() if words}

    def declare(self, count: int | None, problem: str | None = None) -> None:
        """How many streams there are, if that is known."""
        with self._lock:
            self.present, self.count = None if count is None else count > 0, count or 0
            self.problem, self.failures, self._undecoded = problem, {}, {}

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
        self._renditions = () if opened.options.no_sound else opened.sounds
        # Of the renditions, the one that is in the video's segments.
        self._muxed = next((place for place, one in enumerate(self._renditions) if one.chunks is None), None)
        self._in_video = not opened.options.no_sound and (self._muxed is not None or not self._renditions)
        self._tap: SoundTap | None = None
        self._tracks: dict[int, SoundTrack] = {}  # by index, of those that the video's demuxer gives
        self._unreported: set[int] = set()  # streams for which no RTCP sender report has come
        self._video_index = 0

    def __enter__(self) -> Self:
        request, recorded = self._opened.request, bool(self._opened.recorded)
        if self._renditions:
            self._queue.declare(len(self._renditions))
        for place, rendition in enumerate(self._renditions):
            if rendition.chunks:
                chunks = partial(rendition.chunks, self._stopping)
                demuxer = SoundDemuxer(request, self._queue, chunks, self._stopping, place, recorded=recorded)
                demuxer.language = rendition.language
                demuxer.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._tap:
            self._tap.close()
        self._stopping.set()

    def passing(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """The same chunks."""
        return map(self._copy, chunks) if self._in_video else chunks

    def attach(self, demuxer: Demuxer) -> None:
        """Has the video's demuxer give the sound too, unless that comes another way."""
        self._tracks, self._video_index = {}, demuxer.stream.index
        if self._tap or not self._in_video:
            return
        wanted = None if self._renditions else self._opened.options.sound_stream
        try:
            streams = choose_sounds(demuxer.container, demuxer.stream.index, wanted, demuxer.track.location)
        except InputError as error:
            self._queue.declare(None, str(error))
            return
        for place, stream in enumerate(streams) if self._muxed is None else zip([self._muxed], streams, strict=False):
            language = self._renditions[place].language if self._renditions else ""
            stream.discard, self._tracks[stream.index] = Discard.default, sound_track(stream, place, language)
        # Each RTP stream counts from a start of its own. MPEG-TS inside RTP has one clock, and PIDs for ids.
        apart = demuxer.track.demuxer in RTP_DEMUXERS and any(stream.id < FIRST_PID for stream in streams)
        self._unreported = {demuxer.stream.index, *self._tracks} if apart else set()
        if not self._renditions:
            self._queue.declare(None if apart else len(streams))

    def add(self, packet: Packet) -> None:
        """Each of the demuxer's packets."""
        index = packet.stream_index
        if index in self._unreported and packet.has_sidedata("prft"):
            self._unreported.discard(index)
            if self._video_index not in self._unreported and self._tracks.keys() - self._unreported:
                self._queue.declare(len(self._tracks))
        elif index in self._tracks and self._unreported.isdisjoint((index, self._video_index)):
            self._queue.put(SoundPacket(packet, self._tracks[index]))

    def _copy(self, chunk: Chunk) -> Chunk:
        if chunk.programme and self._tap is None:
            self._tap, self._tracks = SoundTap(self._opened, self._muxed, self._queue, self._stopping), {}
        if self._tap:
            self._tap.add(chunk)
        return chunk


@dataclass
class _Copy:
    """One sound stream's packets with the tables, on their way to a demuxer of its own."""

    sent: SimpleQueue[tuple[Chunk, int, float] | None]
    demuxer: "SoundDemuxer"
    sound: tuple[int, SoundOffer] | None = None  # with its PID
    gathered: list[bytes] = field(default_factory=list)
    starts: int = 0  # of PES packets, among those gathered
    fresh: bool = False

    def send(self) -> None:
        data, self.gathered = b"".join(self.gathered), []
        if self.sound and data and self.sent.qsize() < HELD_CHUNKS:
            self.sent.put((Chunk(data, fresh=self.fresh, pid=self.sound[0]), self.starts, time.monotonic()))
            self.fresh = False
        self.starts = 0


class SoundTap:
    """Copies each sound stream out of a transport stream. Unlike a demuxer, it follows each change of the tables.

    One demuxer for them all would hold every stream back for as long as it could not recognise one of them.
    """

    def __init__(self, opened: Opened, muxed: int | None, queue: SoundQueue, stopping: threading.Event) -> None:
        """With `muxed`, only the first stream is taken, as the rendition in that place."""
        self._opened, self._muxed, self._queue, self._stopping = opened, muxed, queue, stopping
        self._programme: Programme | None = None
        self._copies: dict[int, _Copy] = {}  # by place
        self._by_pid: dict[int, _Copy] = {}
        self._pat = b""
        self._sent_s = 0.0

    def add(self, chunk: Chunk) -> None:
        if chunk.programme is None:
            return
        if chunk.programme != self._programme or chunk.fresh:
            self._choose(chunk.programme, anew=chunk.fresh)
        data = chunk.sound
        for at in range(0, len(data), PACKET_BYTES):
            packet = data[at : at + PACKET_BYTES]
            if copy := self._by_pid.get(pid := (packet[1] & 0x1F) << 8 | packet[2]):
                copy.gathered.append(packet)
                copy.starts += bool(packet[1] & UNIT_START)
            elif pid in (PAT_PID, chunk.programme.map_pid):
                self._pat = packet if pid == PAT_PID else self._pat
                for copy in self._by_pid.values():
                    copy.gathered.append(packet)
        due = chunk.published or time.monotonic() - self._sent_s > GATHER_S
        self._sent_s = time.monotonic() if due else self._sent_s
        for copy in self._by_pid.values():
            if due or len(copy.gathered) >= GATHER_PACKETS:
                copy.send()

    def close(self) -> None:
        for copy in self._copies.values():
            copy.send()
            copy.sent.put(None)
        deadline_s = time.monotonic() + CLOSE_S
        for copy in self._copies.values():
            copy.demuxer.thread.join(max(0.0, deadline_s - time.monotonic()))

    def _choose(self, programme: Programme, *, anew: bool) -> None:
        sounds = {place: (pid, programme.sounds[pid]) for place, pid in self._pids(programme).items()}
        for place in sounds.keys() - self._copies.keys():
            self._copies[place] = self._start(place)
        for place, copy in self._copies.items():
            if anew or sounds.get(place) != copy.sound:
                copy.send()
                copy.sound, copy.gathered, copy.fresh = sounds.get(place), [self._pat], True  # it came before the PMT
            if copy.sound:
                listed = self._opened.sounds[place].language if self._opened.sounds else ""
                copy.demuxer.language = listed or copy.sound[1].language
        self._programme, self._by_pid = programme, {pid: self._copies[place] for place, (pid, _) in sounds.items()}

    def _pids(self, programme: Programme) -> dict[int, int]:
        """By place."""
        if self._muxed is not None:
            return dict(zip([self._muxed], programme.sounds, strict=False))
        try:
            pids = chosen_sounds(programme.sounds, self._opened.options.sound_stream, self._opened.request.location)
        except InputError as error:
            self._queue.declare(None, str(error))
            return {}
        if self._programme is None or programme.sounds != self._programme.sounds:
            self._queue.declare(len(pids))
        return dict(enumerate(pids))

    def _start(self, place: int) -> _Copy:
        sent: SimpleQueue[tuple[Chunk, int, float] | None] = SimpleQueue()

        def chunks() -> Iterator[Chunk]:
            for chunk, starts, came_s in iter(sent.get, None):
                yield chunk
                if starts:
                    self._queue.note_read(place, starts, came_s)

        demuxer = SoundDemuxer(self._opened.request, self._queue, chunks, self._stopping, place)
        demuxer.thread.start()
        return _Copy(sent, demuxer)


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
        place: int,
        *,
        recorded: bool = False,
    ) -> None:
        self._request, self._queue, self._chunks, self._stopping = request, queue, chunks, stopping
        self._due_s = time.monotonic() - AHEAD_S
        self._place, self._recorded = place, recorded
        self.language = ""  # where a playlist or a table states it
        self._errors = ErrorLog(f"the sound of {request.location}")
        self.thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)

    @property
    def _which(self) -> str:
        return f" from stream {self._place + 1} of {self._queue.count}" if self._queue.count > 1 else ""

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._read(ChunkReader(self._chunks()))
                return
            except Exception as error:
                if self._stopping.is_set():  # its connection was closed under it
                    return
                known = isinstance(error, InputError)
                words = f"No sound is read{self._which}: {error}" if known else self._errors.note(error)
                self._queue.note_failure(self._place, words)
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
                words = f"{self._request.location} has sound{self._which} in a form that cannot be read."
                self._queue.note_failure(self._place, words)
            return
        track = sound_track(stream, self._place, self.language)
        with suppress(IndexError):  # as in Demuxer.packets
            for packet in container.demux(stream):
                if self._recorded:
                    self._due_s += (packet.duration or 0) * track.tick_s
                    self._stopping.wait(self._due_s - time.monotonic())
                if self._stopping.is_set():
                    return
                if packet.size:
                    self._queue.note_failure(self._place, None)
                    self._queue.put(SoundPacket(packet, track, reader.chunk.shift_s or 0.0))


def _is_timed(container: InputContainer) -> bool:
    return container.format.name.split(",")[0] in ("mpegts", "mov", "matroska")
