"""Packets from a pipe, a device or the network, each stamped as it comes."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import cast

import av
from av.container import Flags

from core.errors import InputError
from core.media.picture import NO_CAPTIONS, Captions
from core.results.result import Notice
from video_io.decode.captions import SubtitleStreams
from video_io.inputs.demuxer import Demuxer, Packet, Track, explain
from video_io.inputs.location import Kind
from video_io.inputs.options import InputOptions
from video_io.inputs.request import Request
from video_io.inputs.transports import tls
from video_io.inputs.transports.chunks import HELD_CUES, ChunkReader
from video_io.inputs.transports.cues import Cue
from video_io.inputs.transports.datagrams import KernelDrops
from video_io.inputs.transports.opener import Opened, Opener
from video_io.live.sound_receiver import SoundQueue, SoundReceiver

OPEN_S = 4.0
PATIENT_OPEN_S = 12.0
SILENCE_S = 4.0  # after this the connection is made anew
DATAGRAM_SILENCE_S = 1.5  # FFmpeg may ignore a restarted sender until the input is opened anew
SEGMENT_SILENCE_S = 30.0  # HLS is silent for the length of a segment
STALE_S = 0.5
IDLE_FRAMES = 0.3  # a shorter wait may have been only for the interpreter's lock
USUAL_FRAME_S = 1 / 30
LONGEST_BURST_S = 12.0
LONGEST_PES_BYTES = 0xFFFF
CATCH_UP = 0.9  # so that the allowance for one burst wears off


@dataclass(frozen=True)
class Received:
    packet: Packet
    track: Track  # a new one for each connection
    number: int
    arrived_s: float
    due_s: float  # later than arrived_s inside a burst: when it would have come, had the burst been paced
    idle_before: bool
    uncertainty_s: float = 0.0  # it may have been there to take this much sooner
    oversize: bool = False  # too long for MPEG-TS to state its length
    subtitles: Captions = NO_CAPTIONS  # those that came since the packet before


class PacketReceiver:
    def __init__(
        self, request: Request, options: InputOptions, stopping: threading.Event, caught_up: Callable[[], bool]
    ) -> None:
        """`caught_up` says whether everything that has been handed over has been taken."""
        self._location, self._stopping, self._caught_up = request.location, stopping, caught_up
        self._opener = Opener(request, options, stopping)
        self._web = self._location.scheme in ("http", "https")
        self._datagrams = self._location.kind is Kind.SDP or self._location.scheme in ("rtp", "udp")
        self._drops = KernelDrops(self._location) if self._datagrams else None
        self._count = 0
        self._subtitles = SubtitleStreams()
        self.sound = SoundQueue()
        self.cues: deque[tuple[int, Cue]] = deque(maxlen=HELD_CUES)  # apart from packets, which may be shed
        self._given_up: Track | None = None
        self.finite = self._location.kind is Kind.STDIN  # it cannot come back once it has ended

    @property
    def problem(self) -> str | None:
        """What is wrong with a connection that has neither failed nor given video."""
        return self._opener.relay.problem if self._opener.relay else None

    @property
    def lost_datagrams(self) -> int:
        return self._drops.count if self._drops else 0

    @property
    def notice(self) -> Notice | None:
        return self._drops.notice if self._drops else None

    def connection(self) -> Iterator[Received]:
        """The packets of one connection, until the sender ends it. Raises InputError if it fails."""
        pipe = self._opener.pipe
        try:
            with ExitStack() as held:
                if opened := self._opener.open(held, (self._opening_s, self._silence_s)):
                    sound = held.enter_context(SoundReceiver(opened, self.sound))
                    self._subtitles.unread = opened.offers_text
                    if opened.chunks:
                        chunks = map(self._subtitles.add_chunk, sound.passing(opened.chunks))
                        yield from self._carried(opened, ChunkReader(chunks), sound)
                    else:
                        yield from self._own(opened, sound)
            if pipe:
                pipe.reopen()
        except (av.FFmpegError, OSError, InputError) as error:
            if pipe:
                pipe.close()  # so that a writer in mid-stream fails, and starts again with its header
            raise InputError(str(error) if isinstance(error, InputError) else explain(error, self._location)) from None

    def give_up(self, track: Track) -> None:
        """From any thread: make the connection anew, where that costs the sender nothing."""
        if not self._opener.pipe:
            self._given_up = track

    def close(self) -> None:
        self._opener.close()

    @property
    def _opening_s(self) -> float:
        """A listener is patient too, since a caller who comes just as its time runs out is cut off."""
        return PATIENT_OPEN_S if self._web or "listen" in self._location.text.partition("?")[2] else OPEN_S

    @property
    def _silence_s(self) -> float:
        return DATAGRAM_SILENCE_S if self._datagrams else SEGMENT_SILENCE_S if self._web else SILENCE_S

    def _own(self, opened: Opened, sound: SoundReceiver) -> Iterator[Received]:
        """FFmpeg makes the connection."""
        # A pipe is read with no timeout, which would cost a turn of the interpreter's lock for every read.
        timeouts_s = None if self._opener.pipe else (self._opening_s, self._silence_s)
        with tls.watching(opened.request, self._opening_s):
            demuxer = Demuxer(opened.request, opened.options, timeouts_s)
        with demuxer:
            recorded = opened.recorded is None and bool(demuxer.duration_s)
            for received in self._stamped(demuxer, None, sound, recorded=recorded):
                yield received if opened.timed or recorded else replace(received, uncertainty_s=math.inf)
        self.finite |= recorded

    def _carried(self, opened: Opened, reader: ChunkReader, sound: SoundReceiver) -> Iterator[Received]:
        """Each stream that the bytes hold, one after another."""
        recorded = bool(opened.recorded)
        while not self._stopping.is_set() and reader.begin(self._opening_s):
            request, options = opened.request, opened.options
            if (pid := reader.chunk.pid) is not None:
                request, options = replace(request, demuxer="mpegts"), replace(options, stream=pid, programme=None)
            try:
                with Demuxer(request, options, file=reader) as demuxer:
                    if opened.recorded is None:  # fragmented MP4 states the length of its first fragment
                        recorded = bool(demuxer.duration_s) and b"mvex" not in reader.head
                    yield from self._stamped(demuxer, reader, sound, recorded=recorded)
            except (av.FFmpegError, InputError):
                if not (reader.error or reader.without_video or reader.superseded):
                    raise
            if reader.error:
                break
            if reader.without_video:
                raise InputError(f"{self._location} is sending no video.")
        if reader.error:
            raise reader.error
        self.finite |= recorded

    def _stamped(
        self, demuxer: Demuxer, reader: ChunkReader | None, sound: SoundReceiver, *, recorded: bool
    ) -> Iterator[Received]:
        demuxer.container.flags &= ~cast(int, Flags.gen_pts.value)  # it reads ahead
        sound.attach(demuxer)
        self._subtitles.attach(None if reader and reader.chunk.programme else demuxer)
        track, published = demuxer.track, None
        longest_bytes = LONGEST_PES_BYTES if demuxer.container.format.name == "mpegts" else math.inf
        heard_s = due_s = time.monotonic()
        last_dts, step_s, asked_s = None, USUAL_FRAME_S, _waiting_clock_s()
        for packet in demuxer.packets():
            arrived_s, waited_s = time.monotonic(), _waiting_clock_s() - asked_s
            video = packet.stream_index == demuxer.stream.index
            # When a read fails, FFmpeg hands over the frames that it was holding, which must not pass for new ones.
            stale = reader and (reader.error or reader.without_video) and arrived_s - heard_s > STALE_S
            if stale or self._stopping.is_set():
                return
            if self._given_up is track:
                raise InputError(f"{track.location} is sending video that cannot be decoded.")
            # Audio alone keeps FFmpeg's timeout from running out. A pipe has no timeout, so its video is new.
            if not reader and arrived_s - heard_s > self._silence_s and not (video and self._opener.pipe):
                raise InputError(f"{track.location} is sending no video.")
            sound.add(packet)
            self._subtitles.add_packet(packet)
            if not video:
                continue
            if packet.dts is not None:
                if last_dts is not None and 0 < (dts_step_s := float((packet.dts - last_dts) * track.tick_s)) <= 1:
                    step_s = dts_step_s
                last_dts = packet.dts
            idle = recorded or waited_s > IDLE_FRAMES * min(step_s, USUAL_FRAME_S)
            if recorded:  # it would come all at once, so it is played at its own rate
                arrived_s = due_s = due_s + step_s
                self._stopping.wait(due_s - time.monotonic())
            elif idle and self._caught_up():  # any burst is over, and so is the allowance for it
                due_s = arrived_s
            else:
                due_s = min(max(arrived_s, due_s + CATCH_UP * step_s), arrived_s + LONGEST_BURST_S)
            self._count += 1
            if reader:
                reader.note_video(self._silence_s)
                while reader.cues:
                    self.cues.append((self._count, reader.cues.popleft()))
            if reader and (segment := reader.chunk.published):
                fresh, published = segment != published, segment
                received = Received(packet, track, self._count, segment.seen_s, due_s, fresh, segment.uncertainty_s)
            else:
                oversize = packet.size > longest_bytes
                received = Received(packet, track, self._count, arrived_s, due_s, idle, oversize=oversize)
            yield replace(received, subtitles=subtitles) if (subtitles := self._subtitles.take()) else received
            heard_s, asked_s = arrived_s, _waiting_clock_s()


def _waiting_clock_s() -> float:
    """A clock that runs only while this thread does not."""
    return time.monotonic() - time.thread_time()
