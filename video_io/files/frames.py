"""A stored stream's frames."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

import av
from av.stream import Discard

from core.choices import Scan
from video_io.decode.captions import SubtitleStreams
from video_io.decode.decoding import Decoding
from video_io.decode.pictures import Decoded
from video_io.inputs.demuxer import Demuxer, Packet

MAX_HELD = 2000  # packets; sound may go on long after the last picture
MAX_BAD_PACKETS = 1000  # in a row


class _Entered(NamedTuple):
    """A packet of video that has gone into the decoder."""

    dts: int | None


class HeldSound:
    """Keeps a file's sound from overtaking its pictures inside the decoder.

    Frame threads hold back a picture for each core. Sound that passed them would leave in an earlier feature message,
    and the same file would give other features, and other last digits, on another machine.
    """

    def __init__(self) -> None:
        self._held: deque[Packet | _Entered] = deque()  # in the file's order

    def add_sound(self, packet: Packet) -> Iterator[Packet]:
        """Gives what can wait no longer."""
        self._held.append(packet)
        return self._release(len(self._held) - MAX_HELD)

    def add_video(self, packet: Packet) -> None:
        self._held.append(_Entered(packet.dts))

    def before(self, dts: int | None) -> Iterator[Packet]:
        """The sound that a decoder without threads would have passed when it gave out a frame.

        With threads or without, FFmpeg gives a frame the `dts` of the packet that brought it out, which may be None.
        One that the end of the file brought out matches no packet, and is after all of the sound.
        """
        entered = (at for at, one in enumerate(self._held) if isinstance(one, _Entered) and one.dts == dts)
        return self._release(next(entered, len(self._held)))

    def rest(self) -> Iterator[Packet]:
        return self._release(len(self._held))

    def _release(self, count: int) -> Iterator[Packet]:
        released = [self._held.popleft() for _ in range(count)]
        return (one for one in released if not isinstance(one, _Entered))


class Frames:
    """Iterating goes on from wherever the demuxer stands."""

    def __init__(self, demuxer: Demuxer, scan: Scan | None, pids: Collection[int] | None = ()) -> None:
        """Subtitles are read from these `pids`, or with None from all streams."""
        self._demuxer, self._decoding = demuxer, Decoding(demuxer.track, scan)
        self._unreadable, self._unused = False, 0
        self._listener: Callable[[Packet], object] = lambda _: None
        self._subtitles = SubtitleStreams()
        self._streams = [demuxer.stream, *self._subtitles.attach(demuxer, pids)]
        self._sound = HeldSound()
        self.last_duration_s = 0.0
        self.video_bytes = 0

    def overhear(self, streams: list[av.AudioStream], listener: Callable[[Packet], object]) -> None:
        """Hands over those streams' packets too, each before the frames that follow it in the file."""
        for stream in streams:
            stream.discard = Discard.default
        self._listener = listener
        self._streams += streams

    @property
    def faults(self) -> int:
        return self._decoding.faults + self._unreadable + self._unused

    def note_unused(self) -> None:
        """A frame that was given out came too late to be shown."""
        self._unused += 1

    def __iter__(self) -> Iterator[Decoded]:
        for decoded in self._decoded():
            self._hand_over(self._sound.before(decoded.stamp.dts))
            yield decoded
        self._hand_over(self._sound.rest())

    def _decoded(self) -> Iterator[Decoded]:
        try:
            for packet in self._demuxer.packets(*self._streams):
                if self._subtitles.add_packet(packet):
                    continue
                if packet.stream_index != self._demuxer.stream.index:
                    self._hand_over(self._sound.add_sound(packet))
                    continue
                self.last_duration_s = float((packet.duration or 0) * self._demuxer.track.tick_s)
                self.video_bytes += packet.size
                self._sound.add_video(packet)
                yield from self._decoding.add(packet, self._subtitles.take())
                if self._decoding.bad_run > MAX_BAD_PACKETS:
                    break
        except av.FFmpegError:
            self._unreadable = True
        yield from self._decoding.finish()

    def _hand_over(self, sound: Iterable[Packet]) -> None:
        for packet in sound:
            self._listener(packet)
