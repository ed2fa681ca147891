"""Which source channel each output channel carries, which way up, and how loud.

Channels are often nearly alike, so two sources are compared only on the signs in which they differ. A channel is
taken to carry its own source, or the one that it last carried, until another fits better beyond chance.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from core.features.sound import decibels
from core.media.picture import Floats
from core.results import notices
from core.results.result import Notice, SoundChannel
from core.sound.fit import SKEW_TICKS, SoundFit, Sums
from core.sound.search import threshold

FALSE_VERDICT_RATE = 1e-6  # for one channel in one look
SURE = threshold(1, FALSE_VERDICT_RATE)
LEAST_LIKENESS = 0.15  # under this the source is a thirtieth of the channel's power, which is crosstalk
LOPSIDED = 0.03  # codecs and a rumble filter leave up to 0.025; telephone bands and phase rotators 0.055 or more
ODD_NOISE = 3.0  # what noise adds to that, times the square of the score
FINE_LAGS = 2048
AUDIBLE_DB, DEAD_DB = -55.0, -35.0  # a channel's level, and its gain against the programme's
MASKED_DB = -30.0  # a codec may spend no bits on a channel this far under the loudest
UNLIKE, FOLDED, FOLD_SIGNS = 0.6, 1.05, 700  # sources this unlike give 1.24 times the fit straight as crossed
UNEVEN_DB, EVEN_DB = 3.0, 1.0
RECENT_S = 4.0
GAIN_FITS = 4  # of half a second each; in fewer, one loud block may put the gain out by 1 dB
EDGE_SHARE = 0.1  # of the recent energy; a hop with more, half in and half out, may move the gain by 0.5 dB
LASTING_S = 2.0  # while the recent sums span a change, they may show a fault that never was


@dataclass(frozen=True)
class ChannelMap:
    gain_db: float
    channels: tuple[SoundChannel, ...]
    warnings: tuple[Notice, ...]
    brief: bool = False  # it rests on too little sound for its gains


class ChannelWatch:
    """The map over the last few seconds, with the warnings that have lasted."""

    def __init__(self) -> None:
        self.map: ChannelMap | None = None
        self._recent: deque[tuple[float, Sums, float]] = deque()
        self._carried: dict[int, int] = {}
        self._since_s: dict[Notice, float] = {}

    def add(self, found: SoundFit) -> None:
        if found.sums is None or (self._recent and self._recent[-1][1].layouts != found.sums.layouts):
            self.map, self._recent, self._carried, self._since_s = None, deque(), {}, {}
        if found.sums is None:
            return
        self._recent.append((found.end_s, found.sums, found.edge_energy[0]))
        while self._recent[0][0] <= found.end_s - RECENT_S:
            self._recent.popleft()
        recent = reduce(add, (sums for _, sums, _ in self._recent))
        brief = len(self._recent) < GAIN_FITS
        if self.map and max(self._recent[0][2], found.edge_energy[1]) > EDGE_SHARE * recent.output_energy.sum():
            self.map = replace(self.map, brief=brief or self.map.brief)
            return  # loud sound just outside has leaked into faint sound within
        now = channel_map(recent, self._carried)
        self._carried |= {at: channel.source for at, channel in enumerate(now.channels) if channel.source is not None}
        self._since_s = {notice: self._since_s.get(notice, found.end_s) for notice in now.warnings}
        lasting = tuple(notice for notice, since_s in self._since_s.items() if found.end_s - since_s >= LASTING_S)
        self.map = ChannelMap(now.gain_db, now.channels, lasting, brief)


def programme_gain_db(source_energy: float, output_energy: float) -> float:
    """Of the power of all channels together, which is how loudness adds them."""
    return float(10 * np.log10(max(output_energy, 1e-30) / max(source_energy, 1e-30)))


def channel_map(sums: Sums, carried: dict[int, int] | None = None) -> ChannelMap:
    """`carried` gives the source that each output channel was last seen to carry."""
    own = _own_sources(sums)
    expected = {0: 1, 1: 0} if _levels_cross(sums) else own | (carried or {})
    channels = tuple(_channel(sums, at, expected.get(at)) for at in range(len(sums.output_channels)))
    gain_db = programme_gain_db(sums.source_energy.sum(), sums.output_energy.sum())
    same_count = len(sums.source_channels) == len(channels)
    faults = {
        notices.SWAPPED_CHANNELS: _swapped(channels, own, same_count),
        notices.INVERTED_POLARITY: any(channel.inverted for channel in channels),
        notices.DEAD_CHANNEL: _dead(sums, channels, own, gain_db),
        notices.CHANNELS_DIFFER: not same_count or _folded(sums),
    }
    return ChannelMap(gain_db, channels, tuple(notice for notice, present in faults.items() if present))


def _own_sources(sums: Sums) -> dict[int, int]:
    """By place where the counts agree, since codecs name the surround channels differently; otherwise by name."""
    sources, outputs = sums.layouts
    if len(sources) == len(outputs):
        return {at: at for at in range(len(outputs))}
    return {at: sources.index(name) for at, name in enumerate(outputs) if name and name in sources}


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
    whole_db = programme_gain_db(sums.source_energy.sum(), sums.output_energy.sum())
    if scores[source] < needed[source] or gain_db < whole_db + DEAD_DB:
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
    in_step = np.fft.irfft(spectrum, FINE_LAGS).max() / np.fft.irfft(np.abs(spectrum), FINE_LAGS)[0]
    allowed = LOPSIDED + (ODD_NOISE / upright**2 if upright > inverted else 0.0)  # a fault gets no benefit of doubt
    return inverted > upright if 1 - in_step < allowed else None


def _levels_cross(sums: Sums) -> bool:
    """One sound panned between two channels has the same signs in both, so only its levels can show a swap."""
    if not len(sums.source_energy) == len(sums.output_energy) == 2:
        return False
    source_db, output_db = (programme_gain_db(*energy) for energy in (sums.source_energy, sums.output_energy))
    return abs(source_db) > UNEVEN_DB and abs(source_db + output_db) < EVEN_DB


def _swapped(channels: tuple[SoundChannel, ...], own: dict[int, int], same_count: bool) -> bool:
    """A source has left its own channel for another's. In a mix, only an exchange shows that."""
    homes = {source: output for output, source in own.items()}
    for output, source in own.items():
        moved = channels[output].source
        if moved is not None and moved != source and moved in homes:
            at_home = channels[homes[moved]].source
            if at_home == source or (same_count and at_home != moved):
                return True
    return False


def _dead(sums: Sums, channels: tuple[SoundChannel, ...], own: dict[int, int], gain_db: float) -> bool:
    source_db, output_db = (
        decibels(energy / max(sums.blocks, 1)) for energy in (sums.source_energy, sums.output_energy)
    )
    if all(channels[output].source is None for output in own) and len(channels) > len(source_db):
        return False  # an upmix may put everything in its new channels
    elsewhere = {channel.source for channel in channels}
    faintest_db = max(AUDIBLE_DB, AUDIBLE_DB - gain_db, source_db.max() + MASKED_DB)
    return any(
        source_db[source] > faintest_db
        and output_db[output] < source_db[source] + gain_db + DEAD_DB
        and source not in elsewhere
        for output, source in own.items()
    )


def _folded(sums: Sums) -> bool:
    """Left and right differ at the source, and are one sound at the output."""
    if len(sums.signs) < 2 or sums.signs[:2].min() < FOLD_SIGNS:
        return False
    fits, energies = np.abs(sums.products[:2, :2, SKEW_TICKS]), sums.energies[:2, :2, :2].sum(axis=0)
    straight, crossed = fits.trace(), fits[::-1].trace()
    unlike = abs(energies[0, 1]) < UNLIKE * energies.diagonal().min()
    present = (fits.max(axis=1) > LEAST_LIKENESS * sums.signs[:2].max()).all()
    return bool(unlike and present and max(straight, crossed) < FOLDED * min(straight, crossed))
