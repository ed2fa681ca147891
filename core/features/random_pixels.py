"""The seeded pixel positions of TR-08-433b, equations 17 and 18, from a generator that the protocol defines."""

import numpy as np

from core.media.picture import Ints

GOLDEN = 0x9E3779B9
_MASK = 0xFFFFFFFF


def pixel_positions(seed: int, frame_index: int, count: int, rows: int, columns: int) -> tuple[Ints, Ints]:
    """Rows and columns, 0-based. A smaller count gives the start of the same sequence."""
    base = mix(np.array([seed << 24 | frame_index & 0xFFFFFF], np.uint64))
    draws = mix((base + np.arange(1, 2 * count + 1, dtype=np.uint64) * GOLDEN) & _MASK).astype(np.int64)
    return draws[0::2] * rows >> 32, draws[1::2] * columns >> 32


def mix(words: Ints) -> Ints:
    """The 32-bit finaliser of MurmurHash3."""
    words = (words ^ words >> 16) * 0x85EBCA6B & _MASK
    words = (words ^ words >> 13) * 0xC2B2AE35 & _MASK
    return words ^ words >> 16
