"""When to search: again after a failure, and for a rival to a lag that is being followed."""

from core.features.extraction import BATCH_S
from core.history.source import SourceHistory
from core.precise.lock.scan import MIN_OVERLAP_S, nearest_rival_s
from core.precise.matching.following import Following
from core.results.result import Level
from core.timing.lag_range import LagRange

FIRST_RETRY_S, RETRY_GROWTH, LONGEST_RETRY_S = 0.25, 1.4, 2.9  # an acquisition costs as much as many updates


class Retries:
    """Searches that fail come further and further apart. Times are the processed video's."""

    def __init__(self) -> None:
        self._wait_s = FIRST_RETRY_S
        self._next_s: float | None = None
        self._features_s: float | None = None  # where they ended at the last search

    def due(self, now_s: float, features_s: float) -> bool:
        """At first, new features do not wait for a search that failed just before them."""
        fresh = features_s != self._features_s and self._wait_s < BATCH_S
        return self._next_s is None or now_s >= self._next_s or fresh

    def tried(self, now_s: float, features_s: float) -> None:
        self._features_s = features_s
        self._wait_s = min(self._wait_s * RETRY_GROWTH, LONGEST_RETRY_S)
        self._next_s = now_s + self._wait_s

    def hurry(self, *, at_once: bool = False) -> None:
        self._wait_s = FIRST_RETRY_S
        self._next_s = None if at_once else self._next_s


class RivalWatch:
    """On a live link, a loop shows itself only once the features reach back over its length."""

    def __init__(self, source: SourceHistory, search: LagRange, locked_at_s: float) -> None:
        self._source = source
        self._cleared_s = self._reach_s(locked_at_s, search)  # no rival lag lies below this

    def loop_s(self, found: Following, level: Level | None, search: LagRange) -> float | None:
        """The distance to a rival, among the lags that have come within reach since the last look."""
        if not found.fresh.any():
            return None
        low_s, high_s = self._cleared_s, self._reach_s(float(found.output.times_s[found.fresh][-1]), search)
        if high_s <= low_s + MIN_OVERLAP_S:
            return None
        self._cleared_s = high_s
        return nearest_rival_s(found, self._source, level, low_s - 0.1, high_s)

    def _reach_s(self, time_s: float, search: LagRange) -> float:
        return min(search.high_s, time_s - self._source.start_s - 2 * MIN_OVERLAP_S)
