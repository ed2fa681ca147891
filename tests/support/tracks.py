"""Tracks and output cells made from arrays, so that the matching can be tried on known answers without pictures."""

from fractions import Fraction

import numpy as np

from core.features.batch import FeatureBatch, Tracks
from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.history.source import SourceHistory
from core.media.picture import VideoFormat
from core.precise.matching.following import follow
from core.precise.matching.output_cells import OutputCells
from core.precise.warp import Warp

CELLS = tuple(range(20 * CELL_COLUMNS + 10, 20 * CELL_COLUMNS + 42, 2))


def wandering(frames, step=8.0, seed=0):
    """By frame and track: levels that move by about `step` in each frame, or by each frame's own step."""
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, 1, (frames, len(CELLS))) * np.reshape(step, (-1, 1))
    return rng.uniform(60, 180, len(CELLS)) + np.cumsum(moves, axis=0)


def history(levels, rate=25):
    source, video = SourceHistory(1000), VideoFormat(640, 360, Fraction(rate))
    for first in range(0, len(levels), rate):
        frames = np.arange(first, min(first + rate, len(levels)))
        tracks = Tracks(CELLS, 1.0, levels[np.r_[max(first - 1, 0), frames]].T)
        source.add(FeatureBatch(video, first, frames / rate, *3 * [np.zeros(len(frames))], tracks=tracks))
    return source


def output_of(levels, rate=25, noise=0.5):
    means = np.full((len(levels), CELL_ROWS * CELL_COLUMNS), 100.0)
    means[:, CELLS] = levels + np.random.default_rng(1).normal(0, noise, levels.shape)
    changes, times_s = np.diff(means, axis=0, prepend=means[:1]), np.arange(len(levels)) / rate
    energies = (changes**2).mean(axis=1)
    return OutputCells(
        times_s=times_s,
        means=means,
        changes=changes,
        spans_s=np.diff(times_s, prepend=0),
        energies=energies,
        showings=np.ones(len(levels), int),
        blank=np.ptp(levels, axis=1) == 0,
        standing=energies < 1,
        visible=np.ones(means.shape[1], bool),
        format=VideoFormat(640, 360, Fraction(rate)),
        warp=Warp(),
    )


def followed(levels, frames, rate=25, source_rate=25, noise=0.5):
    """The path for an output that shows these frames in turn, from the true lag of the first."""
    output = output_of(levels[frames], rate, noise)
    return follow(output, history(levels, source_rate), -frames[0] / source_rate, None)


def frames_of(found):
    return found.slots.frame_indices()[found.path.columns].tolist()
