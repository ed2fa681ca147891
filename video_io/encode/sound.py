"""Sound into AC-3 frames, each timed by the first sample that a decoder makes of it."""

from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from core.media.samples import Samples

RATE = 48_000
LAYOUTS = ("mono", "stereo", "3.0", "quad", "5.0", "5.1")  # by the number of channels


@dataclass(frozen=True)
class CodedSound:
    time_s: float  # earlier than the sound that went in, by the encoder's priming
    data: bytes


class SoundEncoder:
    """Takes any rate, and keeps the first six channels. A gap or a change of form starts a new run."""

    def __init__(self) -> None:
        self._encoder: av.AudioCodecContext | None = None
        self._expected = (0, 0, 0)  # the rate, the number of channels and the next sample's number

    def add(self, samples: Samples) -> list[CodedSound]:
        values = np.ascontiguousarray(samples.values[: len(LAYOUTS)])
        first, layout = round(samples.time_s * samples.rate), LAYOUTS[len(values) - 1]
        ended = self.finish() if (samples.rate, len(values), first) != self._expected else []
        self._expected = samples.rate, len(values), first + values.shape[1]
        frame = av.AudioFrame.from_ndarray(values, "fltp", layout)
        frame.rate, frame.time_base, frame.pts = samples.rate, Fraction(1, samples.rate), first
        self._encoder = self._encoder or _encoder(layout)
        return ended + _coded(self._encoder, frame)

    def finish(self) -> list[CodedSound]:
        encoder, self._encoder = self._encoder, None
        return _coded(encoder, None) if encoder else []


def _encoder(layout: str) -> av.AudioCodecContext:
    encoder = av.CodecContext.create("ac3", "w")
    assert isinstance(encoder, av.AudioCodecContext)
    encoder.sample_rate, encoder.layout, encoder.format, encoder.time_base = RATE, layout, "fltp", Fraction(1, RATE)
    return encoder


def _coded(encoder: av.AudioCodecContext, frame: av.AudioFrame | None) -> list[CodedSound]:
    return [CodedSound((packet.pts or 0) / RATE, bytes(packet)) for packet in encoder.encode(frame)]
