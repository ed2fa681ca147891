"""Which source channel each output channel carries, which way up, and how loud.

Channels are often nearly alike, so two sources are compared only on the signs in which they differ. A channel is
taken to carry its own source, or the one that it last carried, until another fits better beyond chance.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from core.features.sound import BLOCK_S, decibels
from core.media.picture import Flags, Floats
from core.results.result import SoundChannel
from core.sound.dead import AUDIBLE_DB, DEAD_DB
from core.sound.fit import SKEW_TICKS, SoundFit, Sums
from core.sound.layout import Pairing, sources_of
from core.sound.search import threshold

FALSE_VERDICT_RATE = 1e-6  # for one channel in one look
SURE = threshold(1, FALSE_VERDICT_RATE)
LEAST_LIKENESS = 0.15  # under this the source is a thirtieth of the channel's power, which is crosstalk
LOPSIDED = 0.03  # codecs and a rumble filter leave up to 0.025; telephone bands and phase rotators 0.055 or more
ODD_NOISE = 3.0  # what noise adds to that, times the square of the score
FINE_LAGS = 2048
UNLIKE, FOLDED, FOLD_SIGNS = 0.6, 1.05, 700  # sources this unlike give 1.24 times the fit straight as crossed
UNEVEN_DB, EVEN_DB = 3.0, 1.0
RECENT_S = 4.0
GAIN_S, GAIN_FITS = 3.0, 4  # of half a second each; in fewer, one loud block may put the gain out by 1 dB
EDGE_SHARE = 0.1  # of the recent energy; a hop with more, half in and half out, may move the gain by 0.5 dB
LOST_S = 12.0  # a channel's absence takes longer to prove than its presence
FAINTEST_MIX = 0.4  # the least that a downmix gives a channel, against the strongest: -8 dB
DUE_SCORE, HEARD_SCORE, HEARD_SHARE = (
    8.0,
    4.5,
    0.2,
)  # what it would then score, and what it must not reach to be missing
MIXED_SHARE, MIXED_ERRORS = 0.1, 3.0  # of the link's gain in power, and in standard errors


@dataclass(frozen=True)
class ChannelMap:
    """Of one stream of the output."""

    gain_db: float
    channels: tuple[SoundChannel, ...]
    sums: Sums
    rows: list[int]  # the source channels that `gain_db` is over
    own: dict[int, int]
    folded: bool
    heard: frozenset[int] = frozenset()  # source channels of which it holds any trace
    missing: frozenset[int] = frozenset()  # those of which it holds none, and would if they were mixed in
    brief: bool = False  # it rests on too little sound for its gains

    def is_silent(self, source: int) -> bool:
        """Whether the channel in which that one belongs is far too weak to carry anything."""
        sent, came = self.sums.source_energy[source], self.sums.output_energy
        return any(
            row == source and programme_gain_db(sent, came[at]) < self.gain_db + DEAD_DB for at, row in self.own.items()
        )


class ChannelWatch:
    """The map over the last few seconds."""

    def __init__(self) -> None:
        self.map: ChannelMap | None = None
        self._fits: deque[tuple[float, Sums, float]] = deque()
        self._carried: dict[int, int] = {}

    def add(self, found: SoundFit, pairing: Pairing) -> None:
        changed = found.sums and self._fits and self._fits[-1][1].layouts != found.sums.layouts
        if found.sums is None or changed:
            self.map, self._fits, self._carried = None, deque(), {}
        if found.sums is None:
            return
        self._fits.append((found.end_s, found.sums, found.edge_energy[0]))
        while self._fits[0][0] <= found.end_s - LOST_S:
            self._fits.popleft()
        fits = [each for each in self._fits if each[0] > found.end_s - RECENT_S]
        recent = reduce(add, (sums for _, sums, _ in fits))
        brief = recent.blocks * BLOCK_S < GAIN_S and len(fits) < GAIN_FITS
        if self.map and max(fits[0][2], found.edge_energy[1]) > EDGE_SHARE * recent.output_energy.sum():
            self.map = replace(self.map, brief=brief or self.map.brief)
            return  # loud sound just outside has leaked into faint sound within
        now = channel_map(recent, pairing, self._carried)
        self._carried |= {at: channel.source for at, channel in enumerate(now.channels) if channel.source is not None}
        if len(now.heard | now.missing) < np.count_nonzero(recent.signs):
            heard, missing = _presence(reduce(add, (sums for _, sums, _ in self._fits)))
            now = replace(now, heard=now.heard | (heard - now.missing), missing=now.missing | (missing - now.heard))
        still_missing = self.map.missing - now.heard if self.map else frozenset()  # a quiet passage mends nothing
        self.map = replace(now, missing=now.missing | still_missing, brief=brief)


def programme_gain_db(source_energy: float, output_energy: float) -> float:
    """Of the power of all channels together, which is how loudness adds them."""
    return float(10 * np.log10(max(output_energy, 1e-30) / max(source_energy, 1e-30)))


def channel_map(sums: Sums, pairing: Pairing, carried: dict[int, int] | None = None) -> ChannelMap:
    """`carried` gives the source that each output channel was last seen to carry."""
    source, outputs = sums.source_channels, range(len(sums.output_channels))
    own = {at: row for at, row in pairing.own.items() if at in outputs and row < len(source)}
    pair = [own[0], own[1]] if 0 in own and 1 in own else []
    crossed = len(outputs) == len(pair) == len(sources_of(source, pair, pairing)) and _levels_cross(sums, pair)
    expected = dict(enumerate(pair[::-1])) if crossed else own | (carried or {})
    found = [_channel(sums, at, expected.get(at)) for at in outputs]
    sources = {channel.source for channel in found if channel.source is not None}
    rows = sources_of(source, own.values(), pairing)
    if not sources <= set(rows):  # it carries another stream's
        rows = sources_of(source, sources, Pairing(own) if len(found) > 1 else pairing)
    rows = rows or list(range(len(source)))
    gain_db = programme_gain_db(sums.source_energy[rows].sum(), sums.output_energy.sum())
    channels = tuple(SoundChannel() if (each.gain_db or 0) < gain_db + DEAD_DB else each for each in found)
    heard = frozenset(channel.source for channel in channels if channel.source is not None)
    missing: frozenset[int] = frozenset()
    if len(heard) < np.count_nonzero(sums.signs):
        traces, missing = _presence(sums)
        heard |= traces
    return ChannelMap(gain_db, channels, sums, rows, own, bool(pair) and _folded(sums, pair), heard, missing - heard)


def _presence(sums: Sums) -> tuple[frozenset[int], frozenset[int]]:
    """The source channels that are heard in the output, and those that are shown not to be.

    A channel's level says what it would score if it were mixed in, against what the strongest channel does score.
    """
    spreads = np.sqrt(np.maximum(sums.energies.diagonal(axis1=1, axis2=2), 1.0))
    scores = (np.abs(sums.products).max(axis=2) / spreads).max(axis=0)
    due = sums.shares / np.sqrt(np.maximum(sums.signs, 1))
    strongest = int((due * scores**2).argmax())
    due *= FAINTEST_MIX * scores[strongest] / max(due[strongest], 1e-9)
    heard = scores > np.maximum(HEARD_SCORE, HEARD_SHARE * np.minimum(due, np.sqrt(sums.signs)))
    audible = decibels(sums.source_energy / max(sums.blocks, 1)) > AUDIBLE_DB
    effects = np.array([channel.name == "LFE" for channel in sums.source_channels])  # a downmix leaves these out
    missing = ~heard & audible & ~effects & (np.minimum(due, np.sqrt(sums.signs) / 2) > DUE_SCORE)
    if missing.any():
        missing &= ~_mixed_in(sums)
    return frozenset(np.flatnonzero(heard).tolist()), frozenset(np.flatnonzero(missing).tolist())


def _mixed_in(sums: Sums) -> Flags:
    """By source channel, whether the output's power follows its own. A rumble shows there, and hardly in the signs."""
    sources, both, output = sums.moments[:-1, :-1], sums.moments[:-1, -1], sums.moments[-1, -1]
    inverse = np.linalg.inv(sources + 1e-6 * sources.trace() * np.eye(len(sources)))
    gains = inverse @ both
    errors = np.sqrt(max(output - gains @ both, 0) / max(sums.blocks - len(gains), 1) * inverse.diagonal())
    return np.asarray((gains > MIXED_SHARE * both.sum() / sources.sum()) & (gains > MIXED_ERRORS * errors))


def _channel(sums: Sums, output: int, expected: int | None) -> SoundChannel:
    curves, energies = sums.products[output], sums.energies[output]
    peaks = curves[np.arange(len(curves)), np.abs(curves).argmax(axis=1)]
    scores = np.abs(peaks) / np.sqrt(np.maximum(energies.diagonal(), 1.0))
    needed = np.maximum(threshold(SKEW_TICKS * len(peaks), FALSE_VERDICT_RATE), LEAST_LIKENESS * np.sqrt(sums.signs))
    source = int(np.abs(peaks).argmax())
    if expected is not None:
        shared = np.sign(peaks[source] * peaks[expected]) * energies[source, expected]
        spread = np.sqrt(max(energies[source, source] + energies[expected, expected] - 2 * shared, 1.0))
        source = source if abs(peaks[source]) - abs(peaks[expected]) > SURE * spread else expected
    gain_db = programme_gain_db(sums.source_energy[source], sums.output_energy[output])
    if scores[source] < needed[source]:
        return SoundChannel()
    inverted = _inverted(curves[source] / np.sqrt(energies[source, source]))
    return SoundChannel(source=source, gain_db=gain_db, inverted=inverted)


def _inverted(scores: Floats) -> bool | None:
    """From the scores about the lag. A plain or inverted copy leaves them even about their peak.

    A filter that turns the phase, as a telephone band or a phase rotator does, can make the largest peak negative.
    It also makes the scores lopsided, and then neither polarity describes the channel.
    """
    upright, inverted = float(scores.max()), float(-scores.min())
    if abs(upright - inverted) < SURE / np.sqrt(2):
        return None
    spectrum = np.fft.rfft(scores, 2 * len(scores))
    spectrum *= np.abs(spectrum) * np.sign(upright - inverted)
    # Every frequency is in step at one lag only if the scores are even about it.
    sizes = np.abs(spectrum)
    in_step = np.fft.irfft(spectrum, FINE_LAGS).max() * FINE_LAGS / (2 * sizes.sum() - sizes[0])
    allowed = LOPSIDED + (ODD_NOISE / upright**2 if upright > inverted else 0.0)  # a fault gets no benefit of doubt
    return inverted > upright if 1 - in_step < allowed else None


def _levels_cross(sums: Sums, pair: list[int]) -> bool:
    """One sound panned between two channels has the same signs in both, so only its levels can show a swap."""
    source_db, output_db = (programme_gain_db(*energy) for energy in (sums.source_energy[pair], sums.output_energy))
    return abs(source_db) > UNEVEN_DB and abs(source_db + output_db) < EVEN_DB


def _folded(sums: Sums, pair: list[int]) -> bool:
    """Left and right differ at the source, and are one sound at the output."""
    if sums.signs[pair].min() < FOLD_SIGNS:
        return False
    fits, energies = np.abs(sums.products[:2, pair, SKEW_TICKS]), sums.energies[:2].sum(axis=0)[np.ix_(pair, pair)]
    straight, crossed = fits.trace(), fits[::-1].trace()
    unlike = abs(energies[0, 1]) < UNLIKE * energies.diagonal().min()
    weight = np.sqrt(energies.trace() / (2 * sums.signs[pair].sum()))  # of a sign, near enough
    present = (fits.max(axis=1) > LEAST_LIKENESS * max(weight, 1) * sums.signs[pair].max()).all()
    return bool(unlike and present and max(straight, crossed) < FOLDED * min(straight, crossed))
