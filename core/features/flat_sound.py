"""Sound at any rate to one band at 8 kHz, with a flat spectrum and an even level. Both ends of a link do this.

Programme sound is mostly a few low notes, which fit themselves again a period later. With every frequency at one
strength, it fits itself only within half a millisecond, and a link's equaliser, compressor or added tone changes
little. The filter has no phase, so it moves nothing in time.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from statistics import fmean

import cv2
import numpy as np

from core.media.picture import Floats
from core.media.samples import Samples

TICK_RATE = 8000  # tick n is at n / 8000 s of presentation time
HOP_TICKS = 320
HOP_S = HOP_TICKS / TICK_RATE  # a whole number of samples at every usual rate
FRAME_TICKS = 2 * HOP_TICKS
BAND = slice(24, 161)  # in bins of 12.5 Hz: 300 to 2,000 Hz, which a telephone passes and no codec replaces by noise
SMOOTHING_BINS = 5
FLOOR = 1e-4  # of the band's mean power; what is weaker does not survive coding, so it is not raised
MAX_CHANNELS = 16
MIN_RATE, MAX_RATE = 4400, 384_000  # the lower one just holds the band
LOUDEST = 8.0  # full scales; floating-point sound can hold anything
JUMP_S = 0.015  # a timestamp further out than this is a gap or an overlap; Vorbis in WebM strays by up to 11 ms
LONGEST_GAP_S = 1.0  # after a longer one, the sound begins anew
BATCH_HOPS = 8  # taken together, since a call costs more than its arithmetic

RECENT_S = 1.0  # a drift of 200 ppm moves the mean of this much by 0.1 ms
ROUNDING_S = 0.001  # Matroska and FLV keep whole milliseconds
MAX_STAMPS = 256


class SampleClock:
    """When each sample is presented, from timestamps that containers round and clocks let drift."""

    def __init__(self, rate: int, time_s: float) -> None:
        self.rate = rate
        self.count = 0  # samples so far
        self.first_s = time_s  # when sample 0 would be presented, by the recent timestamps
        self._stamps: deque[tuple[int, float]] = deque(maxlen=MAX_STAMPS)

    @property
    def end_s(self) -> float:
        return self.first_s + self.count / self.rate

    def stamp(self, time_s: float) -> None:
        """The next sample is presented at this time."""
        self._stamps.append((self.count, time_s - self.count / self.rate))
        while self._stamps[0][0] < self.count - RECENT_S * self.rate:
            self._stamps.popleft()

    def settle(self) -> None:
        """Go by what most recent timestamps say, so that a stray one moves nothing and a lasting change is followed."""
        if firsts_s := sorted(first_s for _, first_s in self._stamps):
            middle_s = firsts_s[len(firsts_s) // 2]
            self.first_s = fmean(first_s for first_s in firsts_s if abs(first_s - middle_s) <= ROUNDING_S)


@dataclass(frozen=True)
class FlatSound:
    """Whole hops of 40 ms. Hop h begins at tick 320 h. Powers are mean squares, with 1 for full scale."""

    first_hop: int
    channels: tuple[str, ...]
    wave: Floats  # by channel and tick, with a mean square near 1
    power: Floats  # by channel and hop, of the sound as it came
    band_power: Floats  # the part of that which is in the band

    @property
    def end_hop(self) -> int:
        return self.first_hop + int(self.power.shape[1])


class Flattener:
    """Takes samples in pieces of any size. A short gap becomes silence, as a player would make it."""

    def __init__(self, batch_hops: int = BATCH_HOPS) -> None:
        self._batch_hops = batch_hops
        self._run: _UnbrokenSound | None = None

    def add(self, samples: Samples) -> list[FlatSound]:
        values, channels = samples.values[:MAX_CHANNELS], samples.channels[:MAX_CHANNELS]
        if not (values.size and MIN_RATE <= samples.rate <= MAX_RATE):
            return []
        run, ended = self._run, []
        same = run and (run.clock.rate, run.channels) == (samples.rate, channels)
        if not (run and same and abs(samples.time_s - run.clock.end_s) <= LONGEST_GAP_S):
            ended = self.flush()
            run = self._run = _UnbrokenSound(samples.rate, samples.time_s, channels)
        run.add(values, samples.time_s)
        return ended + run.take(self._batch_hops)

    def flush(self) -> list[FlatSound]:
        """All that can be given before more samples come."""
        return self._run.take(1) if self._run else []


class _UnbrokenSound:
    """Sound of one rate and layout. Frame k covers hops k and k + 1, so a hop needs the frame before it too."""

    def __init__(self, rate: int, time_s: float, channels: tuple[str, ...]) -> None:
        self.channels = channels
        self.clock = SampleClock(rate, time_s)
        self._hop_samples = round(rate * HOP_S)
        self._window = _sine_window(2 * self._hop_samples)
        self._next_frame = int(np.floor(time_s / HOP_S)) - 1
        self._held = [np.zeros((len(channels), 3 * self._hop_samples), np.float32)]  # silence, for the first frames
        self._overlap: Floats | None = None  # the later half of the last frame

    def add(self, values: Floats, time_s: float) -> None:
        late_s = time_s - self.clock.end_s
        missing = round(late_s * self.clock.rate) if abs(late_s) > JUMP_S else 0
        if missing > 0:
            self._hold(np.zeros((len(values), missing), np.float32))
        if (repeated := max(-missing, 0)) < values.shape[1]:
            self.clock.stamp(time_s + repeated / self.clock.rate)
            self._hold(values[:, repeated:])

    def take(self, least_hops: int) -> list[FlatSound]:
        if self._frames_ready() < least_hops:
            return []
        self.clock.settle()
        if (count := self._frames_ready()) < 1:
            return []
        held = np.concatenate(self._held, axis=1)
        if not -LOUDEST <= held.min() <= held.max() <= LOUDEST:  # nor is a NaN within these
            held = np.clip(np.nan_to_num(held), -LOUDEST, LOUDEST)
        times_s = (self._next_frame + np.arange(count)) * HOP_S
        places = (times_s - self.clock.first_s) * self.clock.rate - (self.clock.count - held.shape[1])
        starts = np.clip(np.rint(places), 0, held.shape[1] - len(self._window)).astype(int)
        frames = np.lib.stride_tricks.sliding_window_view(held, len(self._window), axis=1)[:, starts]
        halves, band_power = self._flattened(frames, places - starts)
        earlier = halves[:, :1, 1] * 0 if self._overlap is None else self._overlap
        wave = halves[:, :, 0] + np.concatenate([earlier, halves[:, :-1, 1]], axis=1)
        power = frames[:, :, : self._hop_samples].var(axis=2)
        flat = FlatSound(self._next_frame, self.channels, wave.reshape(len(wave), -1), power, band_power)
        self._next_frame, self._overlap, self._held = flat.end_hop, halves[:, -1:, 1], [held[:, starts[-1] :]]
        return [flat]

    def _hold(self, values: Floats) -> None:
        self._held.append(np.array(values, np.float32))  # a copy, since a decoder uses its memory again
        self.clock.count += values.shape[1]

    def _frames_ready(self) -> int:
        return int(np.floor(self.clock.end_s / HOP_S)) - 1 - self._next_frame

    def _flattened(self, frames: Floats, early_samples: Floats) -> tuple[Floats, Floats]:
        """The two halves of each frame at 8 kHz, and its power in the band. A frame was cut `early_samples` early."""
        length = frames.shape[2]
        band = np.fft.rfft((frames - frames.mean(axis=2, keepdims=True)) * self._window, norm="forward")[:, :, BAND]
        band = band * np.exp(2j * np.pi * early_samples[:, None] * np.arange(BAND.start, BAND.stop) / length)
        power = np.abs(band) ** 2
        smooth = cv2.blur(power.reshape(-1, power.shape[2]), (SMOOTHING_BINS, 1), borderType=cv2.BORDER_REPLICATE)
        strength = smooth.reshape(power.shape) + FLOOR * power.mean(axis=2, keepdims=True) + 1e-20
        spectrum = np.zeros((*band.shape[:2], FRAME_TICKS // 2 + 1), np.complex64)
        spectrum[:, :, BAND] = band / np.sqrt(4 * band.shape[2] * strength)
        wave = np.fft.irfft(spectrum, norm="forward") * _sine_window(FRAME_TICKS)
        # The window halves the power, and the negative frequencies hold half of what is left.
        return wave.reshape(*band.shape[:2], 2, HOP_TICKS), 4 * power.sum(axis=2)


@lru_cache(maxsize=8)
def _sine_window(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)
