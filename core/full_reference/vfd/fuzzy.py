"""Stages 2 and 6 (TM-10-463, 2.2 and 2.6): the likely source instants for each processed one, best first."""

import numpy as np

from core.full_reference.vfd.surface import Surface
from core.media.picture import Floats

THRESHOLD = 0.005
RANK = 0.95

Candidates = tuple[int, ...]


def fuzzy_candidates(surface: Surface) -> list[Candidates]:
    """Steps 6 and 7: every instant under the threshold of equation 6, and all that lie between them."""
    found = []
    for errors, first in zip(surface.errors, surface.first, strict=True):
        ranked = np.sort(errors[np.isfinite(errors)])
        if not len(ranked):
            found.append(Candidates())
            continue
        limit = ranked[0] + THRESHOLD * ranked[max(int(RANK * len(ranked)) - 1, 0)]
        close = first + np.flatnonzero(errors <= limit)
        found.append(_ranked(errors, first, close[0], close[-1]))
    return found


def with_causal(surface: Surface, row: int, candidates: Candidates, causal: int) -> Candidates:
    """Step 12: stretch a row's candidates to reach its causal match, and put that first."""
    reached = (*candidates, causal)
    ranked = _ranked(surface.errors[row], surface.first[row], min(reached), max(reached))
    return (causal, *(instant for instant in ranked if instant != causal))


def _ranked(errors: Floats, first: int, earliest: int, latest: int) -> Candidates:
    columns = np.arange(max(earliest - first, 0), min(latest - first + 1, len(errors)))
    return tuple((first + columns[np.argsort(errors[columns], kind="stable")]).tolist())
