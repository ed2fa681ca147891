"""Where one connection's sound comes from: its own segments, a transport stream's packets, or the video's demuxer."""

import threading
from collections.abc import Iterator
from functools import partial
from typing import Self

from av.stream import Discard

from core.errors import InputError
from video_io.inputs.demuxer import Demuxer, Packet
from video_io.sound.choice import SoundTrack, choose_sound, sound_track
from video_io.sound.inbox import SoundInbox, SoundPacket
from video_io.sound.side import SideReader
from video_io.sound.tap import SoundTap
from video_io.transport.chunks import Chunk
from video_io.transport.opener import Opened
from video_io.transport.programme import FIRST_PID

RTP_DEMUXERS = ("rtsp", "sdp", "rtp")
CLOSE_S = 0.1


class SoundIntake:
    """It lives in the receiver's thread, and never makes that thread wait or fail."""

    def __init__(self, opened: Opened, inbox: SoundInbox) -> None:
        self._opened, self._inbox = opened, inbox
        self._stopping = threading.Event()
        self._side: SideReader | None = None
        self._tap: SoundTap | None = None
        self._track: SoundTrack | None = None
        self._unreported: set[int] = set()  # streams for which no RTCP sender report has come

    def __enter__(self) -> Self:
        opened = self._opened
        if opened.sound and not opened.options.no_sound:
            self._inbox.declare(True)
            chunks = partial(opened.sound, self._stopping)
            self._side = SideReader(opened.request, self._inbox, chunks, self._stopping, recorded=bool(opened.recorded))
            self._side.thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._tap and self._side:
            self._tap.close()
            self._side.thread.join(CLOSE_S)
        self._stopping.set()

    def passing(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """The same chunks."""
        return chunks if self._side or self._opened.options.no_sound else map(self._copy, chunks)

    def attach(self, demuxer: Demuxer) -> None:
        """Has the video's demuxer give the sound too, unless that comes another way."""
        options, self._track = self._opened.options, None
        if self._side or options.no_sound:
            return
        try:
            stream = choose_sound(demuxer.container, demuxer.stream.index, options.sound_stream, demuxer.track.location)
        except InputError as error:
            self._inbox.declare(None, str(error))
            return
        if stream is None:
            self._inbox.declare(False)
            return
        stream.discard, self._track = Discard.default, sound_track(stream)
        # Each RTP stream counts from a start of its own. MPEG-TS inside RTP has one clock, and PIDs for ids.
        apart = demuxer.track.demuxer in RTP_DEMUXERS and stream.id < FIRST_PID
        self._unreported = {demuxer.stream.index, stream.index} if apart else set()
        self._inbox.declare(None if apart else True)

    def add(self, packet: Packet) -> None:
        """Each of the demuxer's packets."""
        if self._track is None:
            return
        if self._unreported:
            if packet.has_sidedata("prft"):
                self._unreported.discard(packet.stream_index)
            self._inbox.declare(None if self._unreported else True)
        elif packet.stream_index == self._track.index:
            self._inbox.put(SoundPacket(packet, self._track))

    def _copy(self, chunk: Chunk) -> Chunk:
        if chunk.programme and self._tap is None:
            request = self._opened.request
            self._tap, self._track = SoundTap(request.location, self._opened.options.sound_stream, self._inbox), None
            self._side = SideReader(request, self._inbox, self._tap.copies, self._stopping)
            self._side.thread.start()
        if self._tap:
            self._tap.add(chunk)
        return chunk
