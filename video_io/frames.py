"""A stored stream's frames, decoded packet by packet so that a bad packet costs only itself."""

from collections.abc import Iterator
from contextlib import suppress

import av

from video_io.demuxer import Demuxer

MAX_BAD_PACKETS = 1000  # in a row


class Frames:
    """Iterating goes on from wherever the demuxer stands."""

    def __init__(self, demuxer: Demuxer) -> None:
        self._demuxer = demuxer
        self.faults = 0
        self.last_duration_s = 0.0

    def __iter__(self) -> Iterator[av.VideoFrame]:
        track, bad_run, started = self._demuxer.track, 0, False
        try:
            for packet in self._demuxer.container.demux(self._demuxer.stream):
                if not packet.size:  # an empty packet would end the decoder
                    continue
                try:
                    frames, bad_run = track.decoder.decode(packet), 0
                except av.FFmpegError:
                    frames, bad_run = [], bad_run + 1
                # A stream that was joined midway starts with packets that cannot be decoded, and is none the worse.
                started = started or bool(frames)
                self.faults += bool(bad_run and started)
                self.last_duration_s = float((packet.duration or 0) * track.tick_s)
                yield from self._counted(frames)
                if bad_run > MAX_BAD_PACKETS:
                    break
        except av.FFmpegError:
            self.faults += 1
        with suppress(av.FFmpegError):
            yield from self._counted(track.decoder.decode(None))

    def _counted(self, frames: list[av.VideoFrame]) -> list[av.VideoFrame]:
        self.faults += sum(frame.is_corrupt for frame in frames)
        return frames
