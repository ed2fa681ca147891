"""Every lag in a range, tried as a constant delay. The work grows in step with the range."""

from dataclasses import dataclass

import numpy as np

from core.history.processed import Instant
from core.history.source import SourceHistory, SourceSlots
from core.maths.correlation import sliding_correlation
from core.media.picture import Floats, Ints
from core.precise.matching.costs import match_costs
from core.precise.matching.following import Following
from core.precise.matching.output_cells import OutputCells, agreement
from core.results.result import Level

SCAN_ROWS = 48
MIN_OVERLAP_S = 1.0
PEAK_WIDTH_S = 0.2
RIVAL_COST = 0.4  # for each row, over the path's own
RIVALS_LISTED, RIVALS_TRIED = 128, 3


@dataclass(frozen=True)
class LagScores:
    lags_s: Floats  # falling
    scores: Floats  # lower is better; infinite where the videos overlap too little

    def best(self, count: int) -> list[int]:
        """The places of the lowest separate minima."""
        scores = self.scores.copy()
        found: list[int] = []
        while len(found) < count and np.isfinite(scores.min(initial=np.inf)):
            found.append(int(scores.argmin()))
            scores[np.abs(self.lags_s - self.lags_s[found[-1]]) < PEAK_WIDTH_S] = np.inf
        return found

    def best_lags_s(self, count: int) -> list[float]:
        return [float(self.lags_s[at]) for at in self.best(count)]


def motion_scan(instants: list[Instant], source: SourceHistory, low_s: float, high_s: float) -> LagScores:
    """By TI2, TI10 and Ymean, which need no geometry."""
    times_s = np.array([instant.time_s for instant in instants])
    slots = _slots(source, times_s, low_s, high_s)
    even_s = np.arange(times_s[0], times_s[-1] + slots.period_s / 2, slots.period_s)
    at = np.minimum(np.searchsorted(times_s + instants[-1].format.instant_s / 2, even_s), len(times_s) - 1)
    ti2, _, ti10, ymean = np.array([instant.motion for instant in instants])[at].T
    source_s = np.arange(slots.times_s[0], slots.times_s[-1] + slots.period_s / 2, slots.period_s)
    if len(source_s) < len(even_s):
        return LagScores(np.zeros(0), np.zeros(0))
    even = slots.nearest(source_s)  # a variable rate leaves the slots uneven
    sent = _streams(*(slots.feature(name)[even] for name in ("ti2", "ti10", "ymean")))
    min_pairs = round(MIN_OVERLAP_S / slots.period_s * 0.7)
    r = np.array([sliding_correlation(a, b, min_pairs) for a, b in zip(sent, _streams(ti2, ti10, ymean), strict=True)])
    # A high correlation over a short overlap is often chance, so weigh it as a test statistic would.
    overlap = np.correlate(slots.known[even].astype(float), np.ones(len(even_s))) / len(even_s)
    scores = -np.arctanh(np.clip(np.nan_to_num(r), -0.5, 0.98)).mean(axis=0) * np.sqrt(overlap)
    return LagScores(times_s[0] - source_s[: len(scores)], np.where(np.isfinite(r).any(axis=0), scores, np.inf))


def track_scan(
    output: OutputCells, source: SourceHistory, level: Level | None, low_s: float, high_s: float
) -> LagScores:
    """By the tracks, which need the geometry."""
    buckets = np.array_split(np.arange(len(output)), min(SCAN_ROWS, len(output)))
    energies = output.energies
    busiest = output.rows(np.array([rows[energies[rows].argmax()] for rows in buckets]))
    slots = _slots(source, busiest.times_s, low_s, high_s)
    costs = match_costs(busiest, slots, level)
    columns = _diagonals(slots, busiest.times_s)
    relative = np.where(costs.known, costs.level + costs.advance - costs.hold[:, None], np.nan)
    along = relative[np.arange(len(busiest)), columns]
    typical = np.nanmedian(along) if np.isfinite(along).any() else 0
    pairs = np.isfinite(along).sum(axis=1)
    scores = np.nansum(along - typical, axis=1) / np.sqrt(np.maximum(pairs, 1))
    enough = pairs >= _rows_in_overlap(busiest.times_s)
    return LagScores(busiest.times_s[0] - slots.times_s[: len(scores)], np.where(enough, scores, np.inf))


def nearest_rival_s(
    found: Following, source: SourceHistory, level: Level | None, low_s: float, high_s: float
) -> float | None:
    """How far off the nearest other lag in the range is that explains the same rows about as well: a loop's length."""
    fresh = np.flatnonzero(found.fresh)
    rows = fresh[:: -(-len(fresh) // SCAN_ROWS)] if len(fresh) else fresh
    if len(rows) < 2:
        return None
    output, shows_s = found.output.rows(rows), found.shows_s[rows]
    # A rival has the path's own shape, so it is the path moved along the source.
    lag_s = float(np.median(output.times_s - shows_s))
    slots = _slots(source, shows_s + lag_s, low_s, high_s)
    columns, every_row = _diagonals(slots, shows_s), np.arange(len(rows))
    if not len(columns):
        return None
    costs, own = match_costs(output, slots, level), found.costs.error[rows, found.path.columns[rows]]
    ratios = (costs.error[every_row, columns] + own + 1e-3) / (2 * own + 1e-3)  # uncoded pictures have no error at all
    dearer = np.where(costs.known[columns], np.log(ratios), np.nan)
    pairs, moved_s = np.isfinite(dearer).sum(axis=1), shows_s[0] - slots.times_s[: len(columns)]
    possible = (pairs >= _rows_in_overlap(output.times_s)) & (np.abs(moved_s) > PEAK_WIDTH_S)
    scan = LagScores(lag_s + moved_s, np.where(possible, np.nansum(dearer, axis=1) / np.maximum(pairs, 1), np.inf))
    near_best = [at for at in scan.best(RIVALS_LISTED) if scan.scores[at] < RIVAL_COST]
    nearest = sorted(near_best, key=lambda at: abs(moved_s[at]))
    for at in (at for at in nearest if at in near_best[:RIVALS_TRIED] + nearest[:RIVALS_TRIED]):
        overlap = costs.known[columns[at]]
        ours = agreement(output, found.slots, found.path.columns[rows], overlap).correlation
        theirs = agreement(output, slots, columns[at], overlap).correlation
        if ours > 0.5 and theirs > 1 - (1 - ours) * 1.5 - 0.02:
            return abs(float(moved_s[at]))
    return None


def _slots(source: SourceHistory, times_s: Floats, low_s: float, high_s: float) -> SourceSlots:
    """For the lags in the range at which these times meet any of the source."""
    low_s, high_s = max(low_s, times_s[0] - source.end_s), min(high_s, times_s[-1] - source.start_s)
    return source.slots(times_s[0] - high_s, max(times_s[-1] - low_s, times_s[0] - high_s))


def _diagonals(slots: SourceSlots, times_s: Floats) -> Ints:
    """By lag and row: the slot that the row would show."""
    offsets_s = times_s - times_s[0]
    starts_s = slots.times_s[slots.times_s + offsets_s.max() < slots.times_s[-1] + slots.period_s / 2]
    return slots.nearest(starts_s[:, None] + offsets_s)


def _rows_in_overlap(times_s: Floats) -> float:
    return len(times_s) * min(MIN_OVERLAP_S / max(float(np.ptp(times_s)), 1e-3), 0.8)


def _streams(ti2: Floats, ti10: Floats, ymean: Floats) -> list[Floats]:
    """Roots keep a scene cut from drowning the rest. Differences sharpen what drifts slowly."""
    return [np.sqrt(ti2), np.sqrt(ti10), ymean, _slope(np.sqrt(ti10)), np.cbrt(_slope(ymean))]


def _slope(stream: Floats) -> Floats:
    apart = 3  # outlasts the repeats of a link at a third of the rate
    return np.r_[[np.nan] * apart, stream[apart:] - stream[:-apart]][: len(stream)]  # type: ignore[no-any-return]
