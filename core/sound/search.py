"""Finding a stretch of the output's sound in the source's signs, at any lag.

The score of a lag is sum(sign * wave) / sqrt(sum(wave ** 2)). Where the two are unrelated, Hoeffding's inequality
bounds the chance of a score over z by exp(-z ** 2 / 2), whatever the wave. So the threshold follows from the number of
lags tried and a stated rate of error. Tones and loops are related at many lags, and are told by their rivals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import cast

import cv2
import numpy as np

from core.features.flat_sound import TICK_RATE
from core.features.sound import BLOCK_S, BLOCK_TICKS, Signs
from core.media.picture import Flags, Floats
from core.sound.line import LagLine
from core.sound.memory import OutputSound, SourceSound

FALSE_MATCH_RATE = 1e-6  # in one search
LAGS_PER_SECOND = 4000  # that differ, for a band that ends at 2 kHz
OWN_PEAK_TICKS = 12  # 1.5 ms; a lag further off than this is a rival
# A rival this near the best may be the true lag. A loop's copies differ by how the ticks fall on them, which is up to
# an eighth, and by noise, which is 1 in every score.
RIVAL_SHARE, RIVAL_MARGIN = 0.75, 3.0
SEARCHED_CHANNELS = 2  # the loudest at each end
CROSSED = 0.65  # the worth of a fit between two channels that are not each other's
TOGETHER_TICKS = 16
CLIP = 2.5  # of the wave's usual size, so that no click carries a score
FFT_TICKS = 1 << 17


@dataclass(frozen=True)
class Peak:
    line: LagLine
    score: float
    alone: bool  # no other lag fits nearly as well
    whole: bool  # it explains two channels of the output


def threshold(trials: float, error_rate: float) -> float:
    """The size of score that the best of so many unrelated trials passes at this rate."""
    return math.sqrt(2 * math.log(2 * trials / error_rate))


def stands_alone(scores: Floats, best: int, margin: float = RIVAL_MARGIN) -> bool:
    """`scores` are sizes, a tick apart."""
    rivals = scores[: max(best - OWN_PEAK_TICKS, 0)], scores[best + OWN_PEAK_TICKS + 1 :]
    rival = max(side.max(initial=0) for side in rivals)
    return bool(rival <= min(RIVAL_SHARE * scores[best], scores[best] - margin))


def vertex(scores: Floats, best: int) -> float:
    """The peak's place between ticks, by a parabola."""
    if not 0 < best < len(scores) - 1:
        return best
    before, top, after = scores[best - 1 : best + 2].tolist()
    return best + float(np.clip((after - before) / (2 * (2 * top - before - after) + 1e-9), -0.5, 0.5))


def search(
    source: SourceSound,
    output: OutputSound,
    start_s: float,
    end_s: float,
    around: LagLine,
    reach_s: float,
    rows: Sequence[int] | None = None,
    searches: int = 1,
) -> Peak | None:
    """The lag within `reach_s` of a line at which this stretch of the output fits best, if any fits beyond chance.

    It is sought in the loudest of these source channels, or of all. It may be the best of so many `searches`.
    """
    first_s = max(around.source_s(start_s) - reach_s, source.start_s - (end_s - start_s))
    last_s = min(around.source_s(end_s) + reach_s, source.end_s + (end_s - start_s))
    span = source.span(first_s, last_s)
    if not span.signed(rows).any():
        return None
    wave, outputs = _at_source_pace(output, start_s, end_s, around.slope)
    length, held = span.power.shape[1] * BLOCK_TICKS, span.held(rows)
    if length <= wave.shape[1] or not wave.any():
        return None
    counts = np.count_nonzero(span.signs[held].reshape(len(held), span.power.shape[1], -1), axis=2)
    sources = _loudest(span.known_power[held] * (counts > 0))
    scattered = np.zeros((len(sources), length), np.int8)
    scattered[:, span.ticks - span.first_block * BLOCK_TICKS] = span.signs[held][sources]
    wave /= np.sqrt(np.maximum((wave**2).sum(axis=1, keepdims=True), BLOCK_TICKS / counts.max()))
    pairs = _correlations(scattered, wave)
    # The signs are a fair sample, so they meet their share of the wave's energy, and less where some are missing.
    pairs *= np.sqrt(BLOCK_TICKS / np.maximum(counts[sources].max(axis=1), 1)).repeat(len(wave))[:, None].astype("f4")
    needed = threshold(searches * pairs.size / TICK_RATE * LAGS_PER_SECOND, FALSE_MATCH_RATE)
    if (chosen := _likeliest(pairs, needed, np.equal.outer(sources, outputs))) is None:
        return None
    scores, best = pairs[chosen[0]], chosen[1]  # of one pair, since channels may differ in their lags
    lag_s = start_s - span.first_block * BLOCK_S - vertex(scores, best) / TICK_RATE
    middle_s = (start_s + end_s) / 2
    line = LagLine(middle_s, lag_s + around.slope * (middle_s - start_s), around.slope)
    explained = (_near(pairs, best).reshape(len(sources), -1) >= needed).any(axis=0)
    return Peak(line, float(scores[best]), stands_alone(scores, best), bool(explained.sum() > 1))


def _likeliest(pairs: Floats, needed: float, straight: Flags) -> tuple[int, int] | None:
    """The pair and the place of the peak that explains most of the output. `straight` is by source and output.

    Where one channel is an echo of another, each fits the other at a false lag, and only the true lag explains both.
    """
    peaks = [(pair, at) for pair, at in enumerate(pairs.argmax(axis=1).tolist()) if pairs[pair, at] >= needed]

    def worth(peak: tuple[int, int]) -> float:
        near = _near(pairs, peak[1]).reshape(straight.shape)
        return float((near**2 * np.where(straight, 1, CROSSED)).max(axis=0).sum())

    if not peaks:
        return None
    at = max(peaks, key=worth)[1]
    return max((peak for peak in peaks if abs(peak[1] - at) <= TOGETHER_TICKS), key=lambda peak: float(pairs[peak]))


def _near(pairs: Floats, at: int) -> Floats:
    return np.asarray(pairs[:, max(at - TOGETHER_TICKS, 0) : at + TOGETHER_TICKS + 1].max(axis=1))


def _loudest(power: Floats) -> list[int]:
    return [int(channel) for channel in np.argsort(-power.sum(axis=1))[:SEARCHED_CHANNELS]]


def _at_source_pace(output: OutputSound, start_s: float, end_s: float, slope: float) -> tuple[Floats, list[int]]:
    """The wave of the loudest channels, and which they are."""
    span = output.span(start_s, end_s)
    times_s, loudest = np.arange(start_s, end_s, 1 / (TICK_RATE * (1 - slope))), _loudest(span.power)
    return np.clip(replace(span, wave=span.wave[loudest]).wave_at(times_s), -CLIP, CLIP), loudest


def _correlations(signs: Signs, waves: Floats) -> Floats:
    """By pair of channels, the size of the sum with the wave laid at each tick of the signs where it fits whole."""
    places = signs.shape[1] - waves.shape[1] + 1
    size = min(FFT_TICKS, 1 << signs.shape[1].bit_length())
    step, wave_spectra = size - waves.shape[1] + 1, _spectra(waves, size)
    sums = np.empty((len(signs) * len(waves), places), np.float32)
    for start in range(0, places, step):
        count = min(step, places - start)
        for pair, spectra in enumerate(product(_spectra(signs[:, start : start + size], size), wave_spectra)):
            both = cv2.mulSpectrums(*spectra, 0, conjB=True)
            sums[pair, start : start + count] = cv2.idft(both, flags=cv2.DFT_REAL_OUTPUT | cv2.DFT_SCALE)[0, :count]
    return np.abs(sums, out=sums)


def _spectra(rows: Signs | Floats, size: int) -> list[Floats]:
    """By OpenCV, whose transform takes a fifth of the time of numpy's."""
    padded = np.zeros((len(rows), 1, size), np.float32)
    padded[:, 0, : rows.shape[1]] = rows
    return [cast(Floats, cv2.dft(row)) for row in padded]
