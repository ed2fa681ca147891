"""From the statistics of a few frames' details to VMAF. `python -m vmaf_fit` writes model.json.

It has VMAF's own two stages. A small network gives ADM and the four scales of VIF, and a polynomial fuses those with
motion as libvmaf's regressor does. So the network never sees motion, by which it could tell its few contents apart.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import combinations_with_replacement

import numpy as np

from core.media.picture import Floats

GROUP_FRAMES = 8
MOST_MOTION = 30.0  # VMAF has levelled off by then, and a polynomial would not stay level
STANDARD_ERRORS = 1.8
SCORE_KNOTS = (20, 50, 70, 85, 97)
# ADM, the scales of VIF, and motion: a usual value and a spread, which keep the polynomial well conditioned.
_USUAL, _SPREAD = (0.9, 0.5, 0.8, 0.85, 0.9, 6), (0.1, 0.3, 0.3, 0.3, 0.3, 10)
_CUBIC = np.array(list(combinations_with_replacement(range(len(_USUAL) + 1), 3)))


def fusion_terms(elementary: Floats, motion: Floats) -> Floats:
    """The last axis of `elementary` holds ADM and VIF. Its others are broadcast with those of `motion`."""
    features = np.broadcast_arrays(*np.moveaxis(elementary, -1, 0), np.minimum(motion, MOST_MOTION))
    scaled = [(each - usual) / spread for each, usual, spread in zip(features, _USUAL, _SPREAD, strict=True)]
    return np.asarray(np.stack([np.ones_like(scaled[0]), *scaled], axis=-1)[..., _CUBIC].prod(axis=-1))


@dataclass(frozen=True)
class EstimateModel:
    centre: Floats  # of each input, over the links that it was fitted on
    spread: Floats
    hidden: Floats  # the network's weights; the last row of each is its bias
    output: Floats  # from the hidden units, and then straight from the inputs
    fusion: Floats
    axes: Floats  # by input and axis: the main ones along which those links' inputs lay
    # From contents that were left out of a fit.
    strangest: Floats
    bounds: Floats  # of the error that more samples would not lessen, at SCORE_KNOTS and a strangeness of 1
    scatters: Floats  # of one group's score

    def scores(self, inputs: Floats, motion: Floats) -> Floats:
        """By group and frame, from inputs by group, and motion by group and frame."""
        standard = (inputs - self.centre) / self.spread
        units = np.tanh(standard @ self.hidden[:-1] + self.hidden[-1])
        elementary = np.concatenate([units, standard], axis=-1) @ self.output[:-1] + self.output[-1]
        return np.asarray((fusion_terms(elementary[..., None, :], motion) @ self.fusion).clip(0, 100))

    def strangeness(self, inputs: Floats) -> Floats:
        """By group: a Mahalanobis distance from the links that it was fitted on, where 1 is too far."""
        return np.asarray(np.linalg.norm((inputs - self.centre) / self.spread @ self.axes, axis=-1) / self.strangest)

    def uncertainty(self, score: float, frames: int, strangeness: float) -> float:
        bound, scatter = (np.interp(score, SCORE_KNOTS, each) for each in (self.bounds, self.scatters))
        return float(np.hypot(bound * strangeness, STANDARD_ERRORS * scatter * np.sqrt(GROUP_FRAMES / frames)))


@cache
def shipped_model() -> EstimateModel:
    stored = json.loads(files(__package__).joinpath("model.json").read_bytes())
    return EstimateModel(**{name: np.array(values) for name, values in stored.items()})
