"""The sound of both ends as the destination remembers it."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from core.features.batch import FeatureBatch
from core.features.flat_sound import BATCH_HOPS, HOP_S, HOP_TICKS, TICK_RATE, FlatSound, Flattener
from core.features.sound import BLOCK_S, BLOCK_SLOTS, Signs, SoundFeatures, sign_ticks
from core.media.picture import Floats, Ints
from core.media.samples import Samples

MAX_PIECES_PER_SECOND = 2  # bounds memory against a source that sends tiny messages
LIVE_BATCH_HOPS = 2  # a whole batch's arrays would stay resident until the next update: 2.7 MB for stereo


@dataclass(frozen=True)
class SourceSpan:
    """Whole blocks of the source. Where its layout changed, channels go by their places."""

    first_block: int
    channels: tuple[str, ...]  # empty where nothing is known, or there is more than one layout
    power: Floats  # by channel and block; NaN where no features came
    signs: Signs

    @property
    def ticks(self) -> Ints:
        return sign_ticks(self.first_block, self.power.shape[1])

    @property
    def starts_s(self) -> Floats:
        return (self.first_block + np.arange(self.power.shape[1])) * BLOCK_S

    @property
    def known_share(self) -> float:
        return float(np.isfinite(self.power[0]).mean()) if self.power.size else 0.0


class SourceSound:
    def __init__(self, keep_s: float) -> None:
        self.instant_s = 0.0  # of the source's pictures
        self.absent_s = math.inf  # how much video has come since the last message with sound
        self._keep_s = keep_s
        self._pieces: deque[SoundFeatures] = deque(maxlen=round(keep_s * MAX_PIECES_PER_SECOND))

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def start_s(self) -> float:
        return self._pieces[0].first_block * BLOCK_S

    @property
    def end_s(self) -> float:
        return self._pieces[-1].end_block * BLOCK_S

    def add(self, batch: FeatureBatch) -> None:
        self.instant_s = batch.format.instant_s
        if (features := batch.sound) is None:
            self.absent_s += batch.end_s - batch.start_s
            return
        self.absent_s = 0.0
        while self._pieces and self._pieces[-1].first_block >= features.first_block:
            self._pieces.pop()  # the timeline went back, so what is newer than this is void
        self._pieces.append(features)
        while self._pieces[0].end_block * BLOCK_S < self.end_s - self._keep_s:
            self._pieces.popleft()

    def span(self, start_s: float, end_s: float) -> SourceSpan:
        """The blocks that end after `start_s` and by `end_s`, so that spans in a row share none."""
        first, end = (math.floor(time_s / BLOCK_S + 1e-6) for time_s in (start_s, max(start_s, end_s)))
        pieces = [p.between(first, end) for p in self._pieces if p.first_block < end and first < p.end_block]
        layouts = {piece.channels for piece in pieces}
        count = max(map(len, layouts), default=1)
        power, signs = np.full((count, end - first), np.nan), np.zeros((count, end - first, BLOCK_SLOTS), np.int8)
        for piece in pieces:
            rows, blocks = len(piece.channels), slice(piece.first_block - first, piece.end_block - first)
            power[:, blocks] = 0
            power[:rows, blocks] = 10 ** (piece.levels_db / 10)
            signs[:rows, blocks] = piece.signs.reshape(rows, -1, BLOCK_SLOTS)
        return SourceSpan(first, layouts.pop() if len(layouts) == 1 else (), power, signs.reshape(count, -1))


@dataclass(frozen=True)
class OutputSpan:
    """Whole hops of the output, silent where no samples came."""

    first_hop: int
    channels: tuple[str, ...]  # as in SourceSpan
    wave: Floats
    power: Floats

    @property
    def first_tick(self) -> int:
        return self.first_hop * HOP_TICKS

    def wave_at(self, times_s: Floats) -> Floats:
        ticks = np.arange(self.wave.shape[1])
        return np.array([np.interp(times_s * TICK_RATE - self.first_tick, ticks, row) for row in self.wave], np.float32)

    def mean_power(self, starts_s: Floats, length_s: float) -> Floats:
        """By channel, over each stretch."""
        edges_s = (self.first_hop + np.arange(self.power.shape[1] + 1)) * HOP_S
        energies = np.pad(self.power.cumsum(axis=1, dtype=np.float64), ((0, 0), (1, 0))) * HOP_S
        within = [np.interp(starts_s + length_s, edges_s, row) - np.interp(starts_s, edges_s, row) for row in energies]
        return np.array(np.divide(within, length_s))


class OutputSound:
    def __init__(self, keep_s: float, *, live: bool = False) -> None:
        self.keep_s = keep_s
        self._flattener = Flattener(LIVE_BATCH_HOPS if live else BATCH_HOPS)
        self._pieces: deque[FlatSound] = deque()

    @property
    def end_s(self) -> float | None:
        return self._pieces[-1].end_hop * HOP_S if self._pieces else None

    def add(self, samples: Samples) -> None:
        self._keep(self._flattener.add(samples))

    def flush(self) -> None:
        self._keep(self._flattener.flush())

    def span(self, start_s: float, end_s: float) -> OutputSpan:
        """It covers at least these times."""
        first, end = math.floor(start_s / HOP_S), math.floor(end_s / HOP_S) + 1
        pieces = [piece for piece in self._pieces if piece.first_hop < end and first < piece.end_hop]
        layouts = {piece.channels for piece in pieces}
        count = max(map(len, layouts), default=1)
        wave, power = np.zeros((count, end - first, HOP_TICKS), np.float32), np.zeros((count, end - first), np.float32)
        for piece in pieces:
            start, stop, rows = max(first, piece.first_hop), min(end, piece.end_hop), len(piece.channels)
            here, there = slice(start - first, stop - first), slice(start - piece.first_hop, stop - piece.first_hop)
            wave[:rows, here] = piece.wave.reshape(rows, -1, HOP_TICKS)[:, there]
            power[:rows, here] = piece.power[:, there]
        return OutputSpan(first, layouts.pop() if len(layouts) == 1 else (), wave.reshape(count, -1), power)

    def _keep(self, pieces: list[FlatSound]) -> None:
        for piece in pieces:
            while self._pieces and self._pieces[-1].first_hop >= piece.first_hop:
                self._pieces.pop()  # the timeline went back
            self._pieces.append(piece)
            while (piece.end_hop - self._pieces[0].end_hop) * HOP_S > self.keep_s:
                self._pieces.popleft()
