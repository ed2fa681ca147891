"""The six stages in order (TM-10-463, section 2), a passage at a time so that memory does not grow."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from core.choices import Causality
from core.full_reference.vfd import verdict
from core.full_reference.vfd.best_path import best_causal_path
from core.full_reference.vfd.causal_rules import causal_by_rules
from core.full_reference.vfd.products import ProductRow
from core.full_reference.vfd.surface import Candidates, Surface, fuzzy_candidates, normalised_surface, with_causal
from core.media.picture import Ints

PASSAGE = 900  # instants: the paper's longest clip, 15 s, at 60 fields a second
LOOK_AHEAD = 300


@dataclass(frozen=True, slots=True)
class InstantMatch:
    source: int | None
    raw: int | None  # the least error, without causality
    candidates: Candidates  # `source` first
    at_search_limit: bool
    still: bool  # every source instant in reach fits alike
    error: float = 0.0  # against `source`, in squared source levels


UNMATCHED = InstantMatch(None, None, (), at_search_limit=False, still=False)


def match_instants(
    compared: Iterable[ProductRow], causality: Causality, interlaced: bool, usual_error: float = np.inf
) -> Iterator[InstantMatch]:
    """One match for each processed instant, in order."""
    backward, remaining, latest = int(interlaced), iter(compared), 0
    rows = list(islice(remaining, PASSAGE + LOOK_AHEAD))
    while rows:
        following = list(islice(remaining, PASSAGE))
        settled = PASSAGE if following else len(rows)
        surface = _surface(rows, causality, backward)
        path = _path(surface, causality, earliest=latest - backward)
        for match in islice(_matches(surface, path, causality, usual_error), settled):
            latest = max(latest, match.source or 0)
            yield match
        rows = rows[settled:] + following


def _surface(rows: Sequence[ProductRow], causality: Causality, backward: int) -> Surface:
    surface = normalised_surface(rows, backward)
    if causality is Causality.PAPER:
        return surface
    # Freezes and other content bias the paper's normalisation, so repeat it on pictures that truly pair up.
    pairs = np.array([_most_correlated(row) for row in rows])
    return normalised_surface(rows, backward, pairs) if (pairs >= 0).any() else surface


def _most_correlated(row: ProductRow) -> int:
    """The source instant most like the row whatever the levels, or -1 if none is like it."""
    spread = np.sqrt(row.whole.source_variance * row.whole.processed_variance[0]) + verdict.NOISE_FLOOR
    correlation = np.nan_to_num(row.whole.covariance[0] / spread)
    return row.first + int(correlation.argmax()) if correlation.max() > 1 - verdict.FOREIGN_SHARE / 2 else -1


def _path(surface: Surface, causality: Causality, earliest: int) -> Ints:
    if causality is Causality.NONE:
        return surface.best
    surface = surface.not_before(earliest)
    if causality is Causality.PAPER:
        return causal_by_rules(surface, fuzzy_candidates(surface))
    return verdict.within_source(surface, best_causal_path(surface))


def _matches(surface: Surface, path: Ints, causality: Causality, usual_error: float) -> Iterator[InstantMatch]:
    candidates = fuzzy_candidates(surface)
    believed = verdict.believable(surface, path, causality is Causality.BEST_PATH, usual_error)
    still = verdict.resembles(surface, path) & ~verdict.shows_motion(surface)
    limited = verdict.resembles(surface, path) & verdict.at_search_limit(surface, path) & ~still
    errors = surface.at(path).tolist()
    for row, instant in enumerate(path.tolist()):
        if believed[row]:
            ranked = with_causal(surface, row, candidates[row], instant)
            yield InstantMatch(instant, int(surface.best[row]), ranked, False, bool(still[row]), errors[row])
        else:
            yield InstantMatch(None, None, (), bool(limited[row]), bool(still[row]))
