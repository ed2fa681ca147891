"""What it costs to say that a processed instant shows a source instant.

Two terms, each a logarithm so that neither needs to know the link's noise and no outlier can dominate:

- level: how far the output's cells lie from the source's tracks. Coding error is large here and lasts many frames.
- change: how much of the output's change since the last frame the tracks' change leaves unexplained. Lasting error
  cancels in it. It is counted against the busiest tracks in reach, so a quiet second of source cannot win by default.
"""

import math
from dataclasses import dataclass

import numpy as np

from core.features.batch import FeatureBatch
from core.history.source import SourceSlots
from core.maths.least_squares import median
from core.media.picture import Flags, Floats, Ints
from core.precise.matching.output_cells import OutputCells
from core.results.result import Level

CHANGE_WEIGHT = 0.8  # beside the level term
MAX_LEVEL_COST = 3.0
CHANGE_NOISE = 0.05  # levels squared, beside the quantiser's
NOISE_SPREAD = 8.0  # how much noisier than the best match in reach a batch's own tracks may be
USUAL_NOISE = 4.0  # levels squared; coding may leave this much on any batch, however well another fits
MIN_NOISE = 0.1
MAX_NOISE = 80.0  # levels squared; a worse best match is no match, and must not pass for the link's noise
GAIN_SLACK = 1.4  # the link's gain may have just changed by this much
OFFSET_SLACK = 45.0
JUMP_UNEXPLAINED = 0.4  # the tracks cannot say what change a jump brings
UNKNOWN_UNEXPLAINED = 0.8
UNKNOWN_LEVEL_COST = 0.25
MIN_VISIBLE_TRACKS = 4
MISMATCH_SHARE = 0.3  # of the tracks' own variance
MISMATCH_FLOOR = 16.0  # levels squared
MISMATCH_NOISES = 2.0  # or this many times the link's noise, where a lens or a curve leaves more than that


@dataclass(frozen=True)
class Costs:
    """Rows are processed instants and columns are source slots."""

    error: Floats  # in levels squared
    level: Floats
    advance: Floats  # the change term, if the output moved on as the source did
    hold: Floats  # by row: the change term, if the output stood still
    jump: Floats  # by row
    known: Flags  # by column
    plausible: Flags  # whether the two are pictures of the same thing at all
    motion: Floats  # by column: the tracks' mean squared change over one processed frame
    slot_motion: Floats  # the same, over one slot


@dataclass(frozen=True)
class _Comparison:
    error: Floats
    contrast: Floats  # by column
    explained: Floats
    energy: Floats  # by row
    motion: Floats  # by column
    slot_motion: Floats
    step: float


def match_costs(output: OutputCells, slots: SourceSlots, level: Level | None, link_noise: float = 0.0) -> Costs:
    """Set every row of output against every source slot, over the cells that the slot's batch tracks.

    `level` is the link's luma gain and offset, if they are known. The terms are in natural logarithms of a ratio of
    squared errors: 0 is as good as the best match in reach, so they add up along a path as likelihoods would.
    """
    shape = len(output), len(slots.times_s)
    error, explained = np.full(shape, np.inf, np.float32), np.zeros(shape, np.float32)
    contrast, motion, known = np.zeros(shape[1]), np.zeros(shape[1]), np.zeros(shape[1], bool)
    own_noise, slot_motion = np.full(shape[1], MAX_NOISE), np.zeros(shape[1])
    energy, steps = np.zeros(shape[0]), [2.0]
    for batch, columns in slots.runs():
        if seen := _compare(output, batch, slots, columns, level or Level(gain=1, offset=0)):
            error[:, columns], explained[:, columns], known[columns] = seen.error, seen.explained, True
            contrast[columns], motion[columns], energy = seen.contrast, seen.motion, np.maximum(energy, seen.energy)
            own_noise[columns], slot_motion[columns] = median(seen.error.min(axis=0)), seen.slot_motion
            steps.append(seen.step)

    noise = np.clip(_running_median(error.min(axis=1), output.times_s), MIN_NOISE, MAX_NOISE)[:, None]
    # Tracks on moving edges are noisier than tracks on a still wall, so each batch is judged by its own noise.
    usual = np.clip(own_noise, noise, np.maximum(NOISE_SPREAD * noise, USUAL_NOISE))
    level_cost = np.clip(np.log((error + usual) / (2 * usual)), 0, MAX_LEVEL_COST)
    floor = CHANGE_NOISE + min(steps) ** 2 / 6 + noise

    def change_cost(unexplained: Floats) -> Floats:
        return np.asarray(CHANGE_WEIGHT * np.log1p(np.maximum(unexplained, 0) / floor))

    explained[:, ~known] = (energy * (1 - UNKNOWN_UNEXPLAINED))[:, None]
    hold = change_cost(energy[:, None])
    # An encoder need not send a change that is small beside its error, and that is no freeze.
    unsent = hold + CHANGE_WEIGHT * np.log1p((motion / noise) ** 2)
    return Costs(
        error=error,
        level=np.where(known, level_cost, UNKNOWN_LEVEL_COST),
        advance=np.minimum(change_cost(energy[:, None] - explained), np.where(known, unsent, np.inf))
        * (output.spans_s > 0)[:, None],
        hold=hold[:, 0],
        jump=change_cost(energy[:, None] * JUMP_UNEXPLAINED)[:, 0],
        known=known,
        plausible=error < MISMATCH_SHARE * contrast + max(MISMATCH_FLOOR, MISMATCH_NOISES * min(link_noise, MAX_NOISE)),
        motion=motion,
        slot_motion=slot_motion,
    )


def _compare(
    output: OutputCells, batch: FeatureBatch, slots: SourceSlots, columns: slice, level: Level
) -> _Comparison | None:
    if batch.tracks is None:
        return None
    cells = np.array(batch.tracks.cells)
    visible = output.visible[cells]
    if visible.sum() < MIN_VISIBLE_TRACKS:
        return None
    tracks = batch.tracks.values[visible].T.astype(float) * level.gain + level.offset
    lead, instants = batch.format.instants_per_frame, slots.instant[columns]
    sent = tracks[instants + lead]
    seen, seen_change = (each.take(cells[visible], axis=1).astype(float) for each in (output.means, output.changes))

    weights = np.full(len(sent.T), 1 / len(sent.T))
    # A track under a logo, a caption or clipping fits badly even where the rest fit best.
    misfit = ((seen[_level_error(seen, sent, weights)[0].argmin(axis=0)] - sent) ** 2).mean(axis=0)
    weights = 1 / (misfit + 2 * median(misfit) + 0.5)
    weights /= weights.sum()
    error, contrast = _level_error(seen, sent, weights)

    def explained_over(apart: int) -> tuple[Floats, Floats]:
        sent_change = _track_change(tracks, instants, lead, apart)
        energy = sent_change**2 @ weights
        return 2 * (seen_change * weights) @ sent_change.T - energy, energy

    per_frame = output.speed * output.format.frame_s / slots.period_s
    usual = max(round(per_frame), 1)
    explained, motion = explained_over(usual)
    for frames in {1, *output.showings.tolist()}:  # a new picture brings the change of those that were dropped
        rows = (output.showings == frames)[:, None] | (frames == 1)
        for apart in _whole_slots(frames * per_frame) - {0, usual}:
            np.maximum(explained, explained_over(apart)[0], out=explained, where=rows)
    slot_motion = motion if usual == 1 else _track_change(tracks, instants, lead, 1) ** 2 @ weights
    return _Comparison(error, contrast, explained, seen_change**2 @ weights, motion, slot_motion, batch.tracks.step)


def _whole_slots(slots: float) -> set[int]:
    """Between unlike rates, an output frame moves on by the whole number below or by the one above."""
    return {round(slots)} if abs(slots - round(slots)) < 0.01 else {math.floor(slots), math.ceil(slots)}


def _track_change(tracks: Floats, instants: Ints, lead: int, apart: int) -> Floats:
    """By slot, since `apart` slots before. Where that is before the batch, the nearest change stands in."""
    earlier = np.concatenate([np.arange(-apart, 0), instants])[: len(instants)]
    change = tracks[instants + lead] - tracks[np.maximum(earlier + lead, 0)]
    return np.asarray(change * np.where(earlier + lead < 0, apart / (instants + lead), 1)[:, None])


def _level_error(seen: Floats, sent: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The mean squared difference at the known gain, or at a near one if that is far better; and sent's variance."""
    seen_mean, sent_mean = seen @ weights, sent @ weights
    seen, sent = seen - seen_mean[:, None], sent - sent_mean[:, None]
    seen_variance, sent_variance = (seen**2 @ weights)[:, None], sent**2 @ weights
    covariance, apart = (seen * weights) @ sent.T, np.abs(seen_mean[:, None] - sent_mean)
    fixed = seen_variance + sent_variance - 2 * covariance + apart**2
    gain = np.minimum(np.maximum(covariance / (sent_variance + 1e-9), 1 / GAIN_SLACK), GAIN_SLACK)
    free = seen_variance + gain**2 * sent_variance - 2 * gain * covariance + np.maximum(apart - OFFSET_SLACK, 0) ** 2
    return np.maximum(np.minimum(fixed, 1.5 * free + 0.5), 0), sent_variance


def _running_median(values: Floats, times_s: Floats) -> Floats:
    """Over about a second."""
    half = int(np.searchsorted(times_s, times_s[0] + 0.5))
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, half, mode="symmetric"), 2 * half + 1)
    return np.partition(windows, half, axis=1)[:, half]
