"""What the source tells the destination about its sound: a coarse level, and the signs of a few flattened samples.

Signs at scattered places are a fair sample of the wave. The destination has all of its own wave, so it can try them
at every lag to an eighth of a millisecond, however few they are.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from core.features.flat_sound import HOP_TICKS, TICK_RATE, FlatSound, Flattener
from core.features.random_pixels import mix
from core.media.picture import Floats, Ints
from core.media.samples import Samples

BLOCK_HOPS = 2
BLOCK_TICKS = BLOCK_HOPS * HOP_TICKS
BLOCK_S = BLOCK_TICKS / TICK_RATE
SLOT_TICKS = 32  # one sign in each, so 250 a second
BLOCK_SLOTS = BLOCK_TICKS // SLOT_TICKS
SILENCE_DB = -100.0  # the lowest level; under what 16 bits can hold
# A band that is weaker than either of these holds only what a codec drops, so it gets no signs.
FAINTEST_BAND_DB, FAINTEST_SHARE_DB = -85.0, -45.0
LONGEST_WAIT_BLOCKS = 150  # for a picture to travel with; 12 s outlasts the slowest frame rate

Signs = NDArray[np.int8]


@dataclass(frozen=True)
class SoundFeatures:
    """Whole blocks of 80 ms. Block b begins at 0.08 b s of presentation time."""

    first_block: int
    channels: tuple[str, ...]
    levels_db: Floats  # by channel and block; 0 is a mean square of full scale
    signs: Signs  # by channel and slot: 1 or -1, and 0 where none was taken
    thinning: int = 1  # signs are taken in every slot, every second or every fourth

    @property
    def end_block(self) -> int:
        return self.first_block + int(self.levels_db.shape[1])

    def between(self, first_block: int, end_block: int) -> "SoundFeatures":
        start, stop = (
            min(max(b, self.first_block), self.end_block) - self.first_block for b in (first_block, end_block)
        )
        signs = self.signs[:, start * BLOCK_SLOTS : stop * BLOCK_SLOTS]
        return replace(self, first_block=self.first_block + start, levels_db=self.levels_db[:, start:stop], signs=signs)

    def thinned(self, thinning: int) -> "SoundFeatures":
        return replace(self, signs=self.signs * (np.arange(self.signs.shape[1]) % thinning == 0), thinning=thinning)


def sign_ticks(first_block: int, blocks: int) -> Ints:
    """The tick of each slot's sign. Even spacing would beat with the sound's own periods."""
    slots = first_block * BLOCK_SLOTS + np.arange(blocks * BLOCK_SLOTS, dtype=np.int64)
    return slots * SLOT_TICKS + (mix((slots & 0xFFFFFFFF).astype(np.uint64)) >> 27).astype(np.int64)


def decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, 10 ** (SILENCE_DB / 10)))


class SoundExtractor:
    """Holds the newest unbroken run of features until a message takes it."""

    def __init__(self) -> None:
        self._flattener = Flattener()
        self._odd_hop: FlatSound | None = None  # the first half of a block
        self._waiting: SoundFeatures | None = None

    def add(self, samples: Samples) -> None:
        for flat in self._flattener.add(samples):
            self._add_flat(flat)

    def ready_s(self) -> float:
        """Where the features that wait come to an end."""
        for flat in self._flattener.flush():
            self._add_flat(flat)
        return self._waiting.end_block * BLOCK_S if self._waiting and self._waiting.levels_db.size else -np.inf

    def take(self, start_s: float, end_s: float) -> SoundFeatures | None:
        """What is ready of this stretch. Older features are dropped, and newer ones wait."""
        if self.ready_s() == -np.inf or (waiting := self._waiting) is None:
            return None
        taken = waiting.between(int(np.floor(start_s / BLOCK_S)), int(np.ceil(end_s / BLOCK_S)))
        self._waiting = waiting.between(taken.end_block, waiting.end_block)
        return taken if taken.levels_db.size else None

    def _add_flat(self, flat: FlatSound) -> None:
        if (odd := self._odd_hop) and (odd.end_hop, odd.channels) == (flat.first_hop, flat.channels):
            pairs = (odd.wave, flat.wave), (odd.power, flat.power), (odd.band_power, flat.band_power)
            flat = FlatSound(odd.first_hop, flat.channels, *map(np.hstack, pairs))
        first_block, end_block = -(-flat.first_hop // BLOCK_HOPS), flat.end_hop // BLOCK_HOPS
        self._odd_hop = _hops(flat, flat.end_hop - 1, flat.end_hop) if flat.end_hop % BLOCK_HOPS else None
        if end_block <= first_block:
            return
        new, old = _features(_hops(flat, first_block * BLOCK_HOPS, end_block * BLOCK_HOPS)), self._waiting
        if old and (old.end_block, old.channels) == (new.first_block, new.channels):
            levels_db, signs = np.hstack([old.levels_db, new.levels_db]), np.hstack([old.signs, new.signs])
            new = replace(old, levels_db=levels_db, signs=signs)
        self._waiting = new.between(new.end_block - LONGEST_WAIT_BLOCKS, new.end_block)


def _hops(flat: FlatSound, first_hop: int, end_hop: int) -> FlatSound:
    start, stop = first_hop - flat.first_hop, end_hop - flat.first_hop
    wave = flat.wave[:, start * HOP_TICKS : stop * HOP_TICKS]
    return FlatSound(first_hop, flat.channels, wave, flat.power[:, start:stop], flat.band_power[:, start:stop])


def _features(flat: FlatSound) -> SoundFeatures:
    first_block, shape = flat.first_hop // BLOCK_HOPS, (len(flat.channels), -1, BLOCK_HOPS)
    levels_db, band_db = (decibels(power.reshape(shape).mean(axis=2)) for power in (flat.power, flat.band_power))
    worthy = (band_db > np.maximum(FAINTEST_BAND_DB, levels_db + FAINTEST_SHARE_DB)) & (levels_db > SILENCE_DB)
    values = flat.wave[:, sign_ticks(first_block, levels_db.shape[1]) - first_block * BLOCK_TICKS]
    signs = np.where(values < 0, -1, 1) * worthy.repeat(BLOCK_SLOTS, axis=1)
    return SoundFeatures(first_block, flat.channels, levels_db, signs.astype(np.int8))
