"""Stage 1 (TM-10-463, 2.1): the error between every processed instant and the source instants near it.

From it, stages 2 and 6 (2.2 and 2.6) give the likely source instants for each processed one, best first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.full_reference.vfd.products import Moments, ProductRow
from core.media.picture import Flags, Floats, Ints
from core.results.result import Level

FLAT_VARIANCE = 1e-3

THRESHOLD = 0.005
RANK = 0.95

Candidates = tuple[int, ...]


@dataclass(frozen=True)
class Surface:
    """Equation 3, in squared source levels. A row is a processed instant; column 0 is source instant `first`."""

    errors: Floats  # infinite where the source has no such instant
    fresh_errors: Floats  # the same, over the pixels that the processed video has just changed
    first: Ints
    steps: Floats  # source instants that each row should advance by
    source_variance: Floats  # of the picture behind each error
    backward: int = 0  # instants that a causal match may go back: one field, since frames get repeated

    @cached_property
    def best(self) -> Ints:
        """The source instant with the least error, for each row."""
        return np.asarray(self.first + self.errors.argmin(axis=1))

    @cached_property
    def edge(self) -> Flags:
        """Equation 5 and footnote 5: the best match is the first or last that could be searched."""
        return ~np.isfinite(self.at(self.best - 1) + self.at(self.best + 1))

    def at(self, path: Ints) -> Floats:
        """The error of one source instant for each row; infinite outside the search."""
        columns = path - self.first
        inside = np.clip(columns, 0, self.errors.shape[1] - 1)
        return np.where(columns == inside, self.errors[np.arange(len(path)), inside], np.inf)

    def not_before(self, instant: int) -> "Surface":
        """The same surface with earlier source instants ruled out."""
        instants = self.first[:, None] + np.arange(self.errors.shape[1])
        return replace(self, errors=np.where(instants < instant, np.inf, self.errors))


def normalised_surface(rows: Sequence[ProductRow], backward: int, pairs: Ints | None = None) -> Surface:
    """Steps 1 to 3: the errors once both videos have the same mean and variance.

    Those statistics come from each row and the source instant in `pairs`, by default the centre of its window.
    A row whose pair is outside the source takes no part in them.
    """
    first = np.array([row.first for row in rows])
    width = len(rows[0].whole.source_mean)
    columns = np.full(len(rows), width // 2) if pairs is None else pairs - first
    level = _equalising_level([row.whole for row in rows], columns)
    return Surface(
        errors=np.array([_errors(row.whole, level) for row in rows]),
        fresh_errors=np.array([_errors(row.fresh, level) for row in rows]),
        first=first,
        steps=np.array([row.step for row in rows]),
        source_variance=np.nan_to_num([row.whole.source_variance for row in rows]),
        backward=backward,
    )


def _equalising_level(moments: Sequence[Moments], columns: Ints) -> Level:
    """Equations 1 and 2, as the one gain and offset that they amount to."""
    paired = [
        (m.source_mean[column], m.processed_mean[0], m.source_variance[column], m.processed_variance[0])
        for m, column in zip(moments, columns, strict=True)
        if 0 <= column < len(m.source_mean) and np.isfinite(m.source_mean[column])
    ]
    if not paired:
        return Level(gain=1, offset=0)
    means, variances = np.split(np.array(paired), 2, axis=1)
    source_spread, spread = np.sqrt(np.maximum(variances.mean(axis=0) + means.var(axis=0), FLAT_VARIANCE))
    gain = spread / source_spread
    return Level(gain=gain, offset=means[:, 1].mean() - gain * means[:, 0].mean())


def _errors(moments: Moments, level: Level) -> Floats:
    """Equation 3, at the best of the processed instant's vertical positions."""
    bias = (moments.processed_mean[:, None] - level.offset) / level.gain - moments.source_mean
    variance = moments.processed_variance[:, None] / level.gain**2 + moments.source_variance
    errors = (variance - 2 * moments.covariance / level.gain + bias**2).min(axis=0)
    return np.where(np.isnan(errors), np.inf, np.maximum(errors, 0))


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
