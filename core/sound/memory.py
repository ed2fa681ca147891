"""The sound of both ends as the destination remembers it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from core.features.batch import FeatureBatch
from core.features.flat_sound import BATCH_HOPS, HOP_S, HOP_TICKS, TICK_RATE, FlatSound, Flattener
from core.features.sound import BLOCK_S, BLOCK_SLOTS, Signs, sign_ticks
from core.features.sound_streams import LEADING_CHANNELS, MoreSound, SoundPart
from core.media.picture import Flags, Floats, Ints
from core.media.samples import Samples
from core.sound.layout import Channel, Layout

MAX_PIECES_PER_SECOND = 2  # bounds memory against a source that sends tiny messages
TRAILING_S = 3.0  # a stream's features are waited for while they are no further behind the newest
LIVE_BATCH_HOPS = 20  # more than come between two updates, each of which takes what there is


@dataclass(frozen=True)
class SourceSpan:
    """Whole blocks of the source. Where its layout changed, channels go by their places."""

    first_block: int
    channels: Layout  # empty where nothing is known, or there is more than one layout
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
        return float(np.isfinite(self.power).any(axis=0).mean()) if self.power.size else 0.0

    @property
    def known_power(self) -> Floats:
        """0 where no features came."""
        return np.fmax(self.power, 0)

    def total(self, rows: Sequence[int] | None) -> Floats:
        """By block, the power of these channels together, or of all."""
        return np.asarray(self.known_power[self.held(rows)].sum(axis=0))

    def signed(self, rows: Sequence[int] | None) -> Flags:
        """By block, whether any of these channels has signs."""
        return np.asarray(self.signs[self.held(rows), ::BLOCK_SLOTS].any(axis=0))

    def held(self, rows: Sequence[int] | None) -> list[int]:
        return [row for row in (range(len(self.power)) if rows is None else rows) if row < len(self.power)]


class SourceLayout(NamedTuple):
    channels: Layout  # those that have features
    total: int | None  # of all that the source has; None from an agent that sends six and does not say


class _Piece(NamedTuple):
    """The sound of one message."""

    first_block: int
    end_block: int
    layout: SourceLayout
    parts: tuple[SoundPart, ...]


class SourceSound:
    def __init__(self, keep_s: float) -> None:
        self.instant_s = 0.0  # of the source's pictures
        self.absent_s = math.inf  # how much video has come since the last message with sound
        self._keep_s = keep_s
        self.sparse = False  # whether it has so many channels that a fit needs longer
        self._pieces: deque[_Piece] = deque(maxlen=round(keep_s * MAX_PIECES_PER_SECOND))
        self._names: dict[int, str] = {}  # by channel, as last sent
        self._ends: dict[int, int] = {}  # by channel, the block at which its features end

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def start_s(self) -> float:
        return self._pieces[0].first_block * BLOCK_S

    @property
    def end_s(self) -> float:
        return self._pieces[-1].end_block * BLOCK_S

    @property
    def whole_s(self) -> float:
        """Up to where every channel is known."""
        ends_s = (block * BLOCK_S for block in self._ends.values())
        return min((end_s for end_s in ends_s if end_s > self.end_s - TRAILING_S), default=self.end_s)

    def layout_at(self, time_s: float) -> SourceLayout:
        block = time_s / BLOCK_S
        return next((piece for piece in reversed(self._pieces) if piece.first_block <= block), self._pieces[0]).layout

    def add(self, batch: FeatureBatch) -> None:
        self.instant_s, more = batch.format.instant_s, batch.more_sound
        parts = (*([SoundPart(0, batch.sound)] if batch.sound else ()), *(more.parts if more else ()))
        if not parts:
            self.absent_s += batch.end_s - batch.start_s
            return
        self.absent_s = 0.0
        first_block, end_block = min(p.features.first_block for p in parts), max(p.features.end_block for p in parts)
        while self._pieces and self._pieces[-1].first_block >= end_block + (TRAILING_S / BLOCK_S if more else 0):
            self._pieces.pop()  # the timeline went back, so what is newer than this is void
        for first, features in parts:
            self._names |= enumerate(features.channels, first)
            self._ends |= dict.fromkeys(range(first, first + len(features.channels)), features.end_block)
        layout = self._layout(len(parts[0].features.channels), more)
        self._ends = {row: block for row, block in self._ends.items() if row < len(layout.channels)}
        self.sparse = len(layout.channels) > LEADING_CHANNELS or bool(more and more.parts)
        self._pieces.append(_Piece(first_block, end_block, layout, parts))
        while self._pieces[0].end_block * BLOCK_S < self.end_s - self._keep_s:
            self._pieces.popleft()

    def span(self, start_s: float, end_s: float) -> SourceSpan:
        """The blocks that end after `start_s` and by `end_s`, so that spans in a row share none."""
        first, end = (math.floor(time_s / BLOCK_S + 1e-6) for time_s in (start_s, max(start_s, end_s)))
        pieces = [piece for piece in self._pieces if piece.first_block < end and first < piece.end_block]
        layouts = {piece.layout.channels for piece in pieces}
        count = max(map(len, layouts), default=1)
        power, signs = np.full((count, end - first), np.nan), np.zeros((count, end - first, BLOCK_SLOTS), np.int8)
        for row, part in (part for piece in pieces for part in piece.parts):
            if (start := max(first, part.first_block)) < (stop := min(end, part.end_block)):
                rows, there = len(part.channels), slice(start - part.first_block, stop - part.first_block)
                here = slice(row, row + rows), slice(start - first, stop - first)
                power[here] = 10 ** (part.levels_db[:, there] / 10)
                signs[here] = part.signs.reshape(rows, -1, BLOCK_SLOTS)[:, there]
        return SourceSpan(first, layouts.pop() if len(layouts) == 1 else (), power, signs.reshape(count, -1))

    def _layout(self, leading: int, more: MoreSound | None) -> SourceLayout:
        if more is None:
            channels = tuple(Channel(self._names[row]) for row in range(leading))
            return SourceLayout(channels, leading if leading < LEADING_CHANNELS else None)
        every = [(place, stream.language) for place, stream in enumerate(more.streams) for _ in range(stream.channels)]
        channels = tuple(Channel(self._names.get(row, ""), *each) for row, each in enumerate(every[: more.sent]))
        return SourceLayout(channels, len(every))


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
        energies = np.zeros((len(self.power), len(edges_s)))
        energies[:, 1:] = self.power.cumsum(axis=1, dtype=np.float64) * HOP_S
        within = [np.interp(starts_s + length_s, edges_s, row) - np.interp(starts_s, edges_s, row) for row in energies]
        return np.array(np.divide(within, length_s))


class OutputSound:
    def __init__(self, keep_s: float, *, live: bool = False) -> None:
        self.keep_s = keep_s
        self._flattener = Flattener(LIVE_BATCH_HOPS if live else BATCH_HOPS)
        self._pieces: deque[FlatSound] = deque()

    @property
    def start_s(self) -> float:
        return self._pieces[0].first_hop * HOP_S if self._pieces else math.inf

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
        recent = takewhile(lambda piece: first < piece.end_hop, reversed(self._pieces))
        pieces = [piece for piece in recent if piece.first_hop < end][::-1]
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
