"""Checking the sound against a lag that is already known, which costs far less than a search."""

from dataclasses import dataclass

import numpy as np

from core.features.flat_sound import HOP_S, TICK_RATE
from core.features.sound import BLOCK_S, BLOCK_SLOTS, decibels
from core.media.picture import Flags, Floats
from core.sound.layout import Layout
from core.sound.line import LagLine
from core.sound.loss import DROP_DB, SILENT_DB
from core.sound.memory import OutputSound, SourceSound
from core.sound.search import CLIP, LAGS_PER_SECOND, stands_alone, threshold, vertex

FALSE_FIT_RATE = 1e-5  # in one check; a false fit only holds a figure half a second longer
NEAR_TICKS = 6  # how far the lag may have wandered: 0.75 ms
REACH_TICKS = 100  # a held note fits again within this, so it is no evidence
SKEW_TICKS = 16  # how far one channel's lag may be from another's: 2 ms
LOUDEST_SHARE = 2.0  # of the usual ratio of the two ends, so that no pause of the output carries a sum
MARGIN_S = BLOCK_S + REACH_TICKS / TICK_RATE + 0.01


@dataclass(frozen=True)
class Sums:
    """What is known of each output channel against each source channel. Stretches of one layout add up."""

    source_channels: Layout
    output_channels: tuple[str, ...]
    products: Floats  # of sign and wave: by output, source and lag, with the true lag in the middle
    energies: Floats  # of the wave times the signs of two sources: by output, source and source
    signs: Floats  # how many, by source channel
    blocks: int
    source_energy: Floats  # by channel, in power times blocks
    output_energy: Floats
    shares: Floats  # by source channel, the sum over its signs of its amplitude against the output's
    moments: Floats  # sums of products of the blocks' powers: each source channel's, and last the whole output's

    @property
    def layouts(self) -> tuple[Layout, tuple[str, ...]]:
        return self.source_channels, self.output_channels

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *self.layouts,
            self.products + other.products,
            self.energies + other.energies,
            self.signs + other.signs,
            self.blocks + other.blocks,
            self.source_energy + other.source_energy,
            self.output_energy + other.output_energy,
            self.shares + other.shares,
            self.moments + other.moments,
        )


@dataclass(frozen=True)
class SoundFit:
    """A stretch of the output that is the source's sound."""

    start_s: float
    end_s: float
    line: LagLine
    likeness: float  # the mean of sign times wave, over the wave's size: 0.8 for a perfect link
    sums: Sums | None  # None across a change of layout
    edge_energy: tuple[float, float] = (0.0, 0.0)  # of the output's hops that lie across its first and last edges


def fit(source: SourceSound, output: OutputSound, start_s: float, end_s: float, line: LagLine) -> SoundFit | None:
    """None unless this stretch of the output fits the source near the line, beyond chance, and at no lag nearby."""
    span = source.span(line.source_s(start_s), line.source_s(end_s))
    used = span.signs.any(axis=0)
    if not used.any():
        return None
    heard = output.span(start_s - MARGIN_S, end_s + MARGIN_S)
    signs, times_s = span.signs[:, used].astype(np.float32), line.processed_s(span.ticks[used] / TICK_RATE)
    starts = np.rint(times_s * TICK_RATE).astype(int) - heard.first_tick - REACH_TICKS
    rounding_s = float(np.mean((starts + heard.first_tick + REACH_TICKS) / TICK_RATE - times_s))
    waves = np.lib.stride_tricks.sliding_window_view(heard.wave, 2 * REACH_TICKS + 1, axis=1)[:, starts]
    waves = np.clip(waves, -CLIP, CLIP)
    products = signs @ waves  # by output, source and lag
    scores = (np.abs(products) / np.sqrt(np.maximum(signs**2 @ waves**2, 1.0))).reshape(-1, waves.shape[2])

    near = scores[:, REACH_TICKS - NEAR_TICKS : REACH_TICKS + NEAR_TICKS + 1]
    pair = int(near.max(axis=1).argmax())
    best = int(scores[pair].argmax())
    needed = threshold(near.size / TICK_RATE * LAGS_PER_SECOND, FALSE_FIT_RATE)
    if abs(best - REACH_TICKS) > NEAR_TICKS or scores[pair, best] < needed or not stands_alone(scores[pair], best, 1):
        return None
    moved_s = rounding_s + (vertex(scores[pair], best) - REACH_TICKS) / TICK_RATE
    middle_s = float(times_s.mean())
    likeness = float(scores[pair, best] / np.sqrt(np.count_nonzero(signs[pair % len(signs)])))

    edges_s = line.processed_s(span.starts_s[[0, -1]] + (0, BLOCK_S))
    first, last = heard.mean_power(edges_s, 1 / TICK_RATE).sum(axis=0) * HOP_S / BLOCK_S
    sums = None
    if span.channels and heard.channels:
        finite = np.isfinite(span.power)
        known = finite[finite.any(axis=1)].all(axis=0)
        if not known.any():
            return None
        sent, came = (
            span.known_power[:, known],
            heard.mean_power(line.processed_s(span.starts_s[known]), BLOCK_S),
        )
        kept = ~_lost(sent.sum(axis=0), came.sum(axis=0))
        counts = (span.signs != 0).reshape(*span.power.shape, -1).sum(axis=2)
        # A channel that sends half as many signs has each count twice, so that channels can be compared.
        weights = (BLOCK_SLOTS / np.maximum(counts.max(axis=1), 1))[:, None]
        weighted, whole = signs * weights, came.sum(axis=0) + 1e-12
        powers = np.vstack([sent, whole]) / (sent.sum(axis=0) + 1e-12)
        sums = Sums(
            span.channels,
            heard.channels,
            products[:, :, best - SKEW_TICKS : best + SKEW_TICKS + 1] * weights,
            (weighted * waves[:, None, :, best] ** 2) @ weighted.T,
            np.abs(signs).sum(axis=1, dtype=np.float64),
            int(kept.sum()),
            sent[:, kept].sum(axis=1),
            came[:, kept].sum(axis=1),
            (counts[:, known] * np.sqrt(np.minimum(sent / whole, LOUDEST_SHARE * sent.sum() / whole.sum()))).sum(
                axis=1
            ),
            powers @ powers.T,
        )
    moved = LagLine(middle_s, line.lag_at(middle_s) + moved_s, line.slope)
    return SoundFit(start_s, end_s, moved, likeness, sums, (float(first), float(last)))


def _lost(sent: Floats, came: Floats) -> Flags:
    """Blocks that are silent, and far under the gain of the loudest. They say nothing of the link's gain."""
    came_db = decibels(came)
    gains_db = came_db - decibels(sent)
    return np.asarray((came_db < SILENT_DB) & (gains_db < gains_db[came.argmax()] - DROP_DB), bool)
