"""Endless stereo sound that never repeats: in each channel, its own run of breathy notes."""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from core.media.samples import Samples

RATE = 48_000
CHANNELS = ("FL", "FR")
BLOCK = 1600  # samples
NOTE_BLOCKS = (4, 15)
PITCH_HZ = (300, 2400)
RESONANCE_OCTAVES = 0.15
RESONANCE_GAIN = 3.0  # any more, and a note is near enough to a tone that several delays fit it
ROLL_OFF_HZ = 2500
LEVEL_DB = (-30, -20)  # RMS at a note's start, of full scale: room for a link's gain before it clips
DECAY_S = 0.3


def soundtrack(seed: int | None = None) -> Iterator[Samples]:
    """Without a seed it is new each time."""
    voices = [_voice(random) for random in np.random.default_rng(seed).spawn(len(CHANNELS))]
    for index in count():
        yield Samples(np.stack([next(voice) for voice in voices]), RATE, index * BLOCK / RATE, CHANNELS)


def _voice(random: np.random.Generator) -> Iterator[NDArray[np.float32]]:
    while True:
        yield from _note(BLOCK * int(random.integers(*NOTE_BLOCKS)), random).reshape(-1, BLOCK)


def _note(length: int, random: np.random.Generator) -> NDArray[np.float32]:
    """Noise with one resonance, struck and dying away."""
    hertz = np.fft.rfftfreq(length, 1 / RATE)[1:]
    octaves_off = np.log2(hertz) - random.uniform(*np.log2(PITCH_HZ))
    resonance = RESONANCE_GAIN * np.exp(-((octaves_off / RESONANCE_OCTAVES) ** 2))
    spectrum = (1 + resonance) / (1 + (hertz / ROLL_OFF_HZ) ** 2) * np.exp(2j * np.pi * random.random(len(hertz)))
    noise = np.fft.irfft(np.r_[0, spectrum], length)
    level = 10 ** (random.uniform(*LEVEL_DB) / 20) * np.exp(-np.arange(length) / (DECAY_S * RATE))
    note: NDArray[np.float32] = (noise / noise.std() * level).astype(np.float32)
    return note
