"""A stored stream's frames."""

from collections.abc import Callable, Iterable, Iterator

import av
from av.stream import Discard

from core.choices import Scan
from video_io.decode.decoding import Decoding
from video_io.decode.pictures import Decoded
from video_io.inputs.demuxer import Demuxer, Packet
from video_io.sound.holding import HeldSound

MAX_BAD_PACKETS = 1000  # in a row


class Frames:
    """Iterating goes on from wherever the demuxer stands."""

    def __init__(self, demuxer: Demuxer, scan: Scan | None) -> None:
        self._demuxer, self._decoding = demuxer, Decoding(demuxer.track, scan)
        self._unreadable, self._unused = False, 0
        self._streams: list[av.VideoStream | av.AudioStream] = [demuxer.stream]
        self._listener: Callable[[Packet], None] = lambda _: None
        self._sound = HeldSound()
        self.last_duration_s = 0.0

    def overhear(self, stream: av.AudioStream, listener: Callable[[Packet], None]) -> None:
        """Hands over that stream's packets too, each before the frames that follow it in the file."""
        stream.discard, self._listener = Discard.default, listener
        self._streams.append(stream)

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
                if packet.stream_index != self._demuxer.stream.index:
                    self._hand_over(self._sound.add_sound(packet))
                    continue
                self.last_duration_s = float((packet.duration or 0) * self._demuxer.track.tick_s)
                self._sound.add_video(packet)
                yield from self._decoding.add(packet)
                if self._decoding.bad_run > MAX_BAD_PACKETS:
                    break
        except av.FFmpegError:
            self._unreadable = True
        yield from self._decoding.finish()

    def _hand_over(self, sound: Iterable[Packet]) -> None:
        for packet in sound:
            self._listener(packet)
