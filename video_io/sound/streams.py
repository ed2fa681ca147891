"""The packets of all an input's sound streams into Samples on the pictures' timeline."""

from dataclasses import dataclass, replace

from core.media.samples import Samples
from video_io.inputs.demuxer import Packet, SoundTrack
from video_io.sound.decoding import SoundDecoding
from video_io.sound.placing import SoundPlacer


@dataclass
class _Stream:
    placer: SoundPlacer
    decoding: SoundDecoding | None = None
    shift_s: float = 0.0

    def hear(self, packet: "Packet | None") -> bool:
        blocks = self.decoding.add(packet) if self.decoding else []
        for block in blocks:
            self.placer.add_sound(replace(block, time_s=block.time_s + self.shift_s))
        return bool(blocks)


class SoundStreams:
    def __init__(self, *, across_jumps: bool) -> None:
        self._streams = {0: _Stream(SoundPlacer(across_jumps=across_jumps))}  # by place

    @property
    def decodings(self) -> list[SoundDecoding]:
        """Of the streams of which a packet has come."""
        return [stream.decoding for stream in self._streams.values() if stream.decoding]

    def add_picture(self, time_s: float, stamp_s: float | None, *, jumped: bool) -> None:
        for stream in self._streams.values():
            stream.placer.add_picture(time_s, stamp_s, jumped=jumped)

    def add_packet(self, packet: Packet, track: SoundTrack, shift_s: float = 0.0) -> bool:
        """Whether it completed a block of samples. `shift_s` is added to its timestamp."""
        if track.place not in self._streams:
            self._streams[track.place] = _Stream(self._streams[0].placer.twin())
        stream = self._streams[track.place]
        if stream.decoding is None or stream.decoding.track is not track:
            stream.hear(None)
            stream.decoding = SoundDecoding(track)
        stream.shift_s = shift_s
        return stream.hear(packet)

    def end(self) -> None:
        """No more packets will come."""
        for stream in self._streams.values():
            stream.hear(None)

    def forget_decoders(self) -> None:
        for stream in self._streams.values():
            stream.decoding = None

    def take(self, *, final: bool = False) -> list[Samples]:
        """What the pictures have reached. With `final`, no more of those will come."""
        return [block for stream in self._streams.values() for block in stream.placer.take(final=final)]


def undecoded_words(places: list[int], *, some: bool) -> str:
    """What follows the input's name. With `some`, its other streams are read."""
    which = f", and is not measured: stream {', '.join(str(place + 1) for place in sorted(places))}" if some else ""
    return f"has sound that cannot be decoded{which}."
