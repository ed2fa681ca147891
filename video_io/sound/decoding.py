"""Sound packets into blocks of samples, timed by the stream's own timestamps."""

import math
from functools import lru_cache
from statistics import median
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from core.media.samples import Samples
from video_io.decode.timing import WRAP_S
from video_io.inputs.demuxer import Packet, SoundTrack

MAX_CHANNELS = 64  # as in MADI; more than are measured, so that those left out can be named
USUAL_ORDERS = 8  # past 7.1, a stream that names no channels is a bundle of tracks
LOWEST_RATE, HIGHEST_RATE = 4000, 384_000  # a rate outside these is a damaged header
BLOCK_S = 0.2
GAP_S = 0.015  # a lost frame is longer, and the rounding of a timestamp shorter
FINEST_STEP_S = 0.0002  # the count of samples is put right once it is this far from the timestamps
ROUNDING_TICKS = 0.75
BAD_RUN = 50  # packets
LOUDEST = 16.0  # floating-point sound may pass full scale, but not by 24 dB


class SoundDecoding:
    """Each block's `time_s` is its timestamp in seconds. A bad packet costs only itself.

    Samples are counted, so that coarse or unsteady timestamps do not shake them. The count is moved only when the
    timestamps of a whole block agree that it is out, or at a gap.
    """

    def __init__(self, track: SoundTrack) -> None:
        self.track = track
        self._bad_run = 0
        self._decoded_any = False
        self._look = 0, "", ""  # rate, layout and sample format
        self._frames = av.AudioFifo()  # FFmpeg joins them far faster than numpy can take each one
        self._errors_s: list[float] = []  # each frame's timestamp, less its counted time
        self._start_s: float | None = None  # of the block being gathered
        self._length_s = 0.0
        self._settled = False  # whether `_start_s` rests on more than one timestamp

    @property
    def undecodable(self) -> bool:
        return self.track.decoder is None or self._bad_run >= BAD_RUN

    @property
    def gave_nothing(self) -> bool:
        """Whether packets came, and none gave sound."""
        return self._bad_run > 0 and not self._decoded_any

    def add(self, packet: "Packet | None") -> list[Samples]:
        """None ends the stream."""
        self._bad_run += packet is not None
        try:
            frames = self.track.decoder.decode(packet) if self.track.decoder else []
        except (av.FFmpegError, ValueError):
            frames = []
        blocks = [block for frame in frames for block in self._gather(frame)]
        return blocks + self._block() if packet is None else blocks

    def _gather(self, frame: av.AudioFrame) -> list[Samples]:
        if not (frame.samples and frame.layout.nb_channels and LOWEST_RATE <= frame.sample_rate <= HIGHEST_RATE):
            return []
        look, blocks = (frame.sample_rate, frame.layout.name, frame.format.name), []
        stamp_s = None if frame.pts is None else frame.pts * self.track.tick_s
        if look != self._look or abs(self._error_s(stamp_s)) > GAP_S:
            blocks = self._block()
            self._look, self._frames, self._start_s, self._settled = look, av.AudioFifo(), None, False
        if self._start_s is None:
            if stamp_s is None:
                return blocks
            self._start_s = stamp_s
        if stamp_s is not None:
            self._errors_s.append(self._error_s(stamp_s))
        frame.pts = None  # or the queue would insist that they follow on exactly
        self._frames.write(frame)
        self._length_s += frame.samples / frame.sample_rate
        self._bad_run, self._decoded_any = 0, True
        return blocks + self._block() if self._length_s >= BLOCK_S else blocks

    def _error_s(self, stamp_s: float | None) -> float:
        if stamp_s is None or self._start_s is None:
            return 0.0
        return math.remainder(stamp_s - self._start_s - self._length_s, WRAP_S)

    def _block(self) -> list[Samples]:
        if self._start_s is None or (joined := self._frames.read()) is None:
            return []
        errors_s = self._errors_s or [0.0]
        error_s, spread_s = median(errors_s), max(errors_s) - min(errors_s)
        if not self._settled or abs(error_s) > max(FINEST_STEP_S, ROUNDING_TICKS * self.track.tick_s, spread_s):
            self._start_s += error_s
        track, channels = self.track, _channel_names(joined.layout.name, joined.layout.nb_channels)
        block = Samples(_values(joined), joined.sample_rate, self._start_s, channels, track.place, track.language)
        self._errors_s, self._start_s, self._length_s, self._settled = [], block.end_s, 0.0, True
        return [block]


def _values(frame: av.AudioFrame) -> NDArray[np.float32]:
    coded: NDArray[Any]
    if frame.format.name.startswith("s64"):  # PyAV makes no array of these
        coded = np.vstack([np.frombuffer(memoryview(plane), np.int64) for plane in frame.planes])
        coded = coded[:, : frame.samples * frame.layout.nb_channels // len(coded)]
    else:
        coded = frame.to_ndarray()
    coded = (coded if frame.format.is_planar else coded.reshape(frame.samples, -1).T)[:MAX_CHANNELS]
    if coded.dtype.kind == "f":
        values: NDArray[np.float32] = np.where(np.abs(coded) <= LOUDEST, coded, 0).astype(np.float32, copy=False)
        return values
    full_scale = 2.0 ** (frame.format.bits - 1)
    return coded.astype(np.float32) / np.float32(full_scale) - np.float32(coded.dtype.kind == "u")


@lru_cache(maxsize=16)
def _channel_names(layout: str, count: int) -> tuple[str, ...]:
    """Channels that the stream does not name are taken to be in the usual order for their number."""
    for name in (layout, f"{count}c")[: 1 + (count <= USUAL_ORDERS)]:
        try:
            names = tuple(channel.name for channel in av.AudioLayout(name).channels)
        except ValueError:
            continue
        if len(set(names) - {"NONE", "UNK"}) == count:
            return names[:MAX_CHANNELS]
    return ("",) * min(count, MAX_CHANNELS)
