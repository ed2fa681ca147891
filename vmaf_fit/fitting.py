"""The model from observed links, with its uncertainty from contents that were left out of a fit."""

from dataclasses import dataclass, fields, replace

import numpy as np

from core.features.details import PROBES
from core.media.picture import Flags, Floats
from core.precise.quality.vmaf.model import GROUP_FRAMES, MOST_MOTION, SCORE_KNOTS, EstimateModel, fusion_terms
from core.precise.quality.vmaf.statistics import statistics
from vmaf_fit.network import averaged, train
from vmaf_fit.observations import Observed

NETWORKS = 4
BOUND_PERCENTILE = 90
KNOT_POINTS = 15  # the links within this of a knot set its uncertainty
LEAST_VARIANCE = 0.05  # along an axis of the inputs, so that one that hardly varied does not decide what is strange
STRANGE_PERCENTILE, STRANGE_MARGIN = 99.5, 1.2


@dataclass(frozen=True)
class Lessons:
    """By link."""

    inputs: Floats  # then by group
    motion: Floats  # then by group and frame
    scores: Floats  # then by scored frame, as Observed has them

    @classmethod
    def of(cls, links: list[Observed]) -> "Lessons":
        shape = len(links), -1, GROUP_FRAMES
        sent, seen = (np.reshape([getattr(e, name) for e in links], (*shape, len(PROBES))) for name in ("sent", "seen"))
        spacing = np.array([[each.spacing] * sent.shape[1] for each in links])
        motion = np.reshape([each.motion for each in links], shape)
        return cls(statistics(sent, seen, spacing), motion, np.array([each.scores for each in links]))

    def only(self, kept: Flags) -> "Lessons":
        return Lessons(*(getattr(self, each.name)[kept] for each in fields(self)))


@dataclass(frozen=True)
class HeldOut:
    """By link, from a model that was fitted without its content."""

    errors: Floats
    uncertainties: Floats
    withheld: Flags


def fit(links: list[Observed]) -> tuple[EstimateModel, HeldOut]:
    lessons, contents = Lessons.of(links), np.array([each.content for each in links])
    scores, distances = np.zeros(lessons.inputs.shape[:2]), np.zeros(len(links))
    for content in set(contents):
        out = contents == content
        model = _fitted(lessons.only(~out), networks=1)
        scores[out] = model.scores(lessons.inputs[out], lessons.motion[out]).mean(axis=-1)
        distances[out] = model.strangeness(lessons.inputs[out]).mean(axis=-1)
    estimates, strangest = scores.mean(axis=1), STRANGE_MARGIN * np.percentile(distances, STRANGE_PERCENTILE)
    errors = estimates - lessons.scores[..., -1].mean(axis=1)
    strangeness = distances / strangest  # errors grow in step with it
    near = [np.abs(estimates - knot) <= max(KNOT_POINTS, np.abs(estimates - knot).min()) for knot in SCORE_KNOTS]
    model = replace(
        _fitted(lessons, NETWORKS),
        strangest=np.array(strangest),
        bounds=np.array([np.percentile(np.abs(errors / strangeness)[each], BOUND_PERCENTILE) for each in near]),
        scatters=np.sqrt([scores[each].var(axis=1, ddof=1).mean() for each in near]),
    )
    uncertainties = np.vectorize(model.uncertainty)(estimates, lessons.motion[0].size, strangeness)
    return model, HeldOut(errors, uncertainties, strangeness > 1)


def _fitted(lessons: Lessons, networks: int) -> EstimateModel:
    """With no uncertainty yet."""
    fusion, means = _fusion(lessons.scores.reshape(-1, lessons.scores.shape[-1])), lessons.scores.mean(axis=1)
    elementary, motion = means[:, :-2], means[:, -2]
    usual, range_ = elementary.mean(axis=0), elementary.std(axis=0)
    nudged = fusion_terms(elementary[:, None] + 0.01 * np.diag(range_), motion[:, None])
    slopes = (nudged - fusion_terms(elementary, motion)[:, None]) @ fusion / 0.01
    centre, spread = lessons.inputs.mean(axis=(0, 1)), lessons.inputs.std(axis=(0, 1)) + 1e-6
    standard = (lessons.inputs - centre) / spread
    hidden, output = averaged([train(standard, (elementary - usual) / range_, slopes, s) for s in range(networks)])
    output *= range_
    output[-1] += usual
    variances, axes = np.linalg.eigh(np.cov(standard.reshape(-1, len(centre)).T))
    axes /= np.sqrt(variances + LEAST_VARIANCE)
    unknown = np.full(len(SCORE_KNOTS), np.inf)
    return EstimateModel(centre, spread, hidden, output, fusion, axes, np.array(1.0), unknown, unknown)


def _fusion(frames: Floats) -> Floats:
    """libvmaf holds its score between 0 and 100, which would bend the polynomial."""
    frames = frames[(frames[:, -1] > 0) & (frames[:, -1] < 100) & (frames[:, -2] < MOST_MOTION)]
    terms = fusion_terms(frames[:, :-2], frames[:, -2])
    return np.asarray(np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ frames[:, -1]))
