"""Loudness and true peak by ITU-R BS.1770-4, as far as each end takes them by itself: in steps of 100 ms."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import cv2
import numpy as np
from numpy.typing import NDArray

from core.media.picture import Floats
from core.media.samples import Samples

STEPS_PER_SECOND = 10
MAX_STEPS = 255  # that wait for a message
OFFSET_LU = -0.691  # equation 2
# Tables 1 and 2: the numerator and denominator of each stage, at 48 kHz.
K_RATE = 48_000
K_STAGES = (
    ((1.53512485958697, -2.69169618940638, 1.19839281085285), (1.0, -1.69065929318241, 0.73248077421585)),
    ((1.0, -2.0, 1.0), (1.0, -1.99004745483398, 0.99007225036621)),
)
K_MEMORY_S = 0.05  # by then the filter's response has fallen by 80 dB
SURROUND_WEIGHT = 1.41
OVERSAMPLING, TAPS = 4, 24  # annex 2 asks for four times, and has 12 taps for each
MOST_CHANNELS = 8  # a stream of more is a bundle of programmes, whose first pair is taken
MOST_TRACKS = 6
STRAGGLES_STEPS = 20  # a mono track that is further behind the first has stopped


@dataclass(frozen=True)
class LoudnessSteps:
    """Step k begins at 0.1 k s of presentation time."""

    first_step: int
    power: Floats  # K-weighted, and summed over the channels by their weights; NaN where there were no samples
    true_peak: float  # of them all; full scale is 1


class LoudnessMeter:
    """Of the first programme: the first sound stream, or the mono tracks that make one."""

    def __init__(self) -> None:
        self._streams: dict[int, _StreamMeter] = {}

    def add(self, samples: Samples) -> None:
        mono, named = len(samples.values) == 1, samples.channels not in ((), ("",))
        if samples.stream == 0 or (mono and samples.stream < (MOST_TRACKS if named else 2)):
            self._streams.setdefault(samples.stream, _StreamMeter()).add(samples)

    def take(self, end_s: float = math.inf) -> LoudnessSteps | None:
        """The whole steps until then that have not been taken."""
        if not (members := self._programme()):
            return None
        first, newest = members[0], members[0].end_step
        ready = min(member.end_step for member in members if member.end_step > newest - STRAGGLES_STEPS)
        end = int(min(ready, end_s * STEPS_PER_SECOND))
        steps = range(max(min(first.steps, default=end), end - MAX_STEPS), end)
        powers = np.array([[member.power(step) for step in steps] for member in members])
        peak = max((member.steps[step][2] for member in members for step in steps if step in member.steps), default=0)
        for meter in self._streams.values():
            meter.steps = {step: sums for step, sums in meter.steps.items() if step >= end}
        return LoudnessSteps(steps.start, powers[0] + np.nansum(powers[1:], axis=0), peak) if steps else None

    def _programme(self) -> list["_StreamMeter"]:
        """Mono tracks that are labelled from left onwards go together. With no labels, two are left and right."""
        if (first := self._streams.get(0)) is None:
            return []
        members, labelled = [first], first.channels == ("FL",)
        while len(first.channels) == 1 and len(members) < (MOST_TRACKS if labelled else 2):
            track = self._streams.get(len(members))
            if not track or track.language != first.language:
                break
            if labelled and track.channels in [member.channels for member in members]:
                break
            members.append(track)
        return members


class _StreamMeter:
    def __init__(self) -> None:
        self.channels: tuple[str, ...] = ()
        self.language = ""
        self.steps: dict[int, tuple[float, float, float]] = {}  # energy, the seconds that it is of, and true peak
        self.end_step = 0
        self._before: Samples | None = None  # what the filters remember

    def power(self, step: int) -> float:
        energy, length_s, _ = self.steps.get(step, (0.0, 0.0, 0.0))
        return energy / length_s if length_s * STEPS_PER_SECOND > 0.5 else math.nan

    def add(self, samples: Samples) -> None:
        count, rate, before = len(samples.values), samples.rate, self._before
        values = samples.values[: 2 if count > MOST_CHANNELS else count]
        channels = (samples.channels or ("",) * count)[: len(values)]
        length, follows = values.shape[1], before and abs(samples.time_s - before.end_s) < K_MEMORY_S / 4
        if before and follows and (before.rate, before.channels) == (rate, channels):
            values = np.hstack([before.values, values])
        kept = values[:, -round(K_MEMORY_S * rate) :].copy()
        self._before = Samples(kept, rate, samples.end_s - kept.shape[1] / rate, channels)
        self.channels, self.language = channels, samples.language
        energies = _weights(channels) @ _k_weighted(values, rate, length) ** 2
        peak = _true_peak(values[:, -length - TAPS :])
        first, self.end_step = (math.floor(at_s * STEPS_PER_SECOND + 1e-6) for at_s in (samples.time_s, samples.end_s))
        for step in range(first, self.end_step + 1):
            start, stop = (max(round((at / STEPS_PER_SECOND - samples.time_s) * rate), 0) for at in (step, step + 1))
            if (part := energies[start:stop]).size:
                energy, length_s, highest = self.steps.get(step, (0.0, 0.0, 0.0))
                self.steps[step] = energy + float(part.sum()) / rate, length_s + part.size / rate, max(highest, peak)
        while len(self.steps) > 2 * MAX_STEPS:
            del self.steps[next(iter(self.steps))]


def _weights(channels: tuple[str, ...]) -> NDArray[np.float32]:
    """Tables 3 and 4. FFmpeg calls the surrounds of 5.1 either side or back; beside side channels, back is behind."""
    surrounds = ("SL", "SR") if "SL" in channels else ("BL", "BR")
    weights = [0 if name.startswith("LFE") else SURROUND_WEIGHT if name in surrounds else 1 for name in channels]
    return np.array(weights, np.float32)


def _k_weighted(values: Floats, rate: int, length: int) -> Floats:
    """The last `length` samples. By FFT, since numpy has no recursive filter; the end wraps round to before them."""
    padded = np.zeros((len(values), 1 << (length + round(K_MEMORY_S * rate)).bit_length()), np.float32)
    padded[:, : values.shape[1]] = values
    spectra = cv2.mulSpectrums(cv2.dft(padded, flags=cv2.DFT_ROWS), _k_response(rate, padded.shape), cv2.DFT_ROWS)
    weighted = cast(Floats, cv2.idft(spectra, flags=cv2.DFT_ROWS | cv2.DFT_REAL_OUTPUT))
    return weighted[:, values.shape[1] - length : values.shape[1]]


@lru_cache(maxsize=8)
def _k_response(rate: int, shape: tuple[int, int]) -> NDArray[np.float32]:
    """At any rate, the response that the tables give at 48 kHz, packed by channel as OpenCV's spectra are."""
    channels, size = shape
    z = np.exp(2j * np.pi * np.minimum(np.fft.rfftfreq(size, K_RATE / rate), 0.5))
    response = np.array(math.prod(np.polyval(top, z) / np.polyval(bottom, z) for top, bottom in K_STAGES), np.complex64)
    return np.tile(np.delete(response.view(np.float32), [1, size + 1]) / np.float32(size), (channels, 1))


def _true_peak(values: Floats) -> float:
    """Between samples, only where the whole filter lies on them: a cut edge would ring."""
    values = np.ascontiguousarray(values, np.float32)
    between = (cv2.filter2D(values, -1, taps, anchor=(0, 0))[:, : 1 - TAPS] for taps in _interpolators())
    return max(cv2.norm(phase, cv2.NORM_INF) for phase in (values, *between) if phase.size)


@lru_cache(maxsize=1)
def _interpolators() -> list[NDArray[np.float32]]:
    half = OVERSAMPLING * TAPS // 2
    taps = np.sinc(np.arange(-half, half + 1) / OVERSAMPLING) * np.kaiser(2 * half + 1, 6)
    return [np.array([taps[phase::OVERSAMPLING]], np.float32) for phase in range(1, OVERSAMPLING)]


def lufs(power: Floats) -> Floats:
    levels: Floats = OFFSET_LU + 10 * np.log10(np.maximum(power, 1e-20))
    return levels
