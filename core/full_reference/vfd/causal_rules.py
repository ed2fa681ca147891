"""Stages 3 to 5 (TM-10-463, 2.3 to 2.5): a match that never goes back in time, by the paper's rules."""

import math
from collections.abc import Sequence

import numpy as np

from core.full_reference.vfd.surface import Candidates, Surface
from core.media.picture import Floats, Ints

CJUMP = 2  # frames
MIN_LENGTH = 2


def causal_by_rules(surface: Surface, candidates: Sequence[Candidates]) -> Ints:
    """The source instant for each row."""
    causal = place_segments(surface, normal_segments(surface))
    if np.isnan(causal).all():  # nothing to anchor on but the one closest match
        anchor = surface.at(surface.best).argmin()
        causal[anchor] = surface.best[anchor]
    for hole in _holes(causal):
        rest = _close_from_both_ends(causal, hole, surface)
        if rest:
            causal[rest] = _fill(causal, rest, surface, candidates)
    return causal.astype(int)


def normal_segments(surface: Surface) -> list[range]:
    """Steps 8 and 9: runs of rows whose best matches advance naturally, longest first."""
    jumps = np.diff(surface.best)
    # A link that lowers the frame rate jumps further by nature.
    limit = CJUMP * np.maximum(1 + surface.backward, np.rint(surface.steps[1:]))
    joined = (jumps >= -surface.backward) & (jumps <= limit) & ~surface.edge[1:] & ~surface.edge[:-1]
    starts = [0, *(np.flatnonzero(~joined) + 1).tolist()]
    runs = map(range, starts, [*starts[1:], len(surface.best)])
    return sorted((run for run in runs if not surface.edge[run.start]), key=len, reverse=True)


def place_segments(surface: Surface, segments: Sequence[range]) -> Floats:
    """Step 10: take each segment that is causal with the longer ones. Holes are NaN."""
    causal = np.full(len(surface.best), np.nan)
    for run in segments:
        before, after = _neighbours(causal, run)
        starts_well = surface.best[run[0]] >= before - surface.backward
        ends_well = surface.best[run[-1]] <= after + surface.backward
        if len(run) >= MIN_LENGTH and starts_well and ends_well:
            causal[run] = surface.best[run]
    return causal


def _neighbours(causal: Floats, rows: range) -> tuple[float, float]:
    """The nearest matches already made on either side; infinite at the ends of the clip."""
    before, after = causal[: rows.start], causal[rows.stop :]
    before, after = before[~np.isnan(before)], after[~np.isnan(after)]
    return before[-1] if len(before) else -math.inf, after[0] if len(after) else math.inf


def _holes(causal: Floats) -> list[range]:
    bounds = np.flatnonzero(np.diff(np.isnan(causal), prepend=False, append=False)).tolist()
    return list(map(range, bounds[::2], bounds[1::2]))


def _close_from_both_ends(causal: Floats, hole: range, surface: Surface) -> range:
    """Step 11, first part: take best matches at the hole's two ends in turn. Returns what is left."""
    length = None
    while len(hole) != length:
        length = len(hole)
        for end, rest in ((0, slice(1, None)), (-1, slice(None, -1))):
            before, after = _neighbours(causal, hole)
            if hole and before - surface.backward <= surface.best[hole[end]] <= after + surface.backward:
                causal[hole[end]] = surface.best[hole[end]]
                hole = hole[rest]
    return hole


def _fill(causal: Floats, hole: range, surface: Surface, candidates: Sequence[Candidates]) -> Floats:
    """Step 11, second part: next best matches or a straight line, whichever stays nearer the best matches."""
    before, after = _neighbours(causal, hole)
    ends = (after if math.isinf(before) else before), (before if math.isinf(after) else after)
    line = np.floor(np.linspace(*ends, len(hole) + 2)[1:-1] + 0.5)
    next_best = []
    for row, on_line in zip(hole, line, strict=True):
        allowed = (c for c in candidates[row] if before - surface.backward <= c <= after + surface.backward)
        before = next(allowed, max(on_line, before))
        next_best.append(before)
    return min(line, np.array(next_best), key=lambda fill: float(np.sum((fill - surface.best[hole]) ** 2)))
