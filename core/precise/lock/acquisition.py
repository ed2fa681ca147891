"""Finding lag and geometry together from nothing, and refusing what only looks like a match."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from core.media.picture import Floats
from core.precise.geometry.fit import GeometryFit, fit_geometry
from core.precise.geometry.pool import pool_fits
from core.precise.geometry.search import search_geometry
from core.precise.levels.fit import BlockPairs, block_pairs, fit_levels
from core.precise.lock.scan import motion_scan, nearest_rival_s, track_scan
from core.precise.matching.following import MIN_MARGIN, Following, follow
from core.precise.matching.proof import rules_out_trailing
from core.precise.matching.window import Window
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results import notices
from core.results.result import Level, Notice
from core.timing.lag_range import LagRange

CANDIDATES = 4
MAX_PAIRS = 8  # a fixed camera's scene may be bare for seconds, and then fixes nothing along its edges
MIN_PROFILE_SCORE = 0.35
NEARBY_S, FAR_S = 1.0, 6.0
SAME_PIXELS = 1.5
PLAIN_CORRELATION, PLAIN_UNEXPLAINED = 0.95, 0.05  # a fit this good ends the search
USUAL_WARP = 0.07  # of the picture; a larger shift or scaling must be borne out by a sampled frame
GOOD_FIT = 0.1
MIN_MATCHED_S = 0.8
MIN_MATCHED_SHARE = 0.75
MIN_CORRELATION = 0.6
WORTH_WAITING_S = 2.5
FAR_MOVED, FIRST_MOVED_S = 0.0075, 1.9  # of the picture; two messages
MAX_CLIMB = 6
PAN_PIXELS = 0.3
NO_PAN = 3.0  # sampled frames that fit this many times worse a frame away show more than a pan
CLEARLY_SURER = 1.5  # as a ratio of margins
CLEARLY_LOWER = 0.05  # in the mean logarithm of the tracks' error
# The same. In a pan or a zoom, a shift and a scale that are free to fit also take up some of the coding error.
FREE_FIT, REALLY_MOVED = 0.15, 0.7
SLIGHTLY_MOVED_PIXELS = 0.5


@dataclass(frozen=True)
class Lock:
    lag_s: float
    fit: GeometryFit  # of the sampled frames
    level: Level | None
    following: Following
    geometry_is_sure: bool

    @property
    def warp(self) -> Warp:
        return self.fit.warp


def acquire(window: Window, search: LagRange, known: Warp | None, *, can_wait: bool) -> Lock | Notice | None:
    """A lock, or the reason to refuse a match that was found, or None if none was. `known` is an earlier geometry.

    Lag and geometry each need the other. Whole-picture motion needs no geometry, so it proposes lags; sampled frames
    at each give a geometry; and the tracks under that geometry confirm the lag to the frame. `can_wait` says that
    more video will come.
    """
    if not window.moves(known or Warp()):
        return None
    # At first only the shortest delays can be tried, and in credits or a zoom a moved picture fits one of them.
    seen_s = min(window.span_s, window.source.end_s - window.source.start_s)
    too_soon = can_wait and known is None and seen_s < FIRST_MOVED_S
    if too_soon and not _fits_in_place(window, search):
        return None  # a whole search could find only what must wait, and would hold up the next
    best: Lock | None = None
    tried: list[tuple[float, Warp]] = []
    for lag_s, warp in _candidates(window, search, known):
        source = window.source_format(lag_s)
        if any(abs(lag_s - s) < source.frame_s / 2 and warp.pixels_from(w, source) < SAME_PIXELS for s, w in tried):
            continue
        lock = _try(window, lag_s, warp)
        tried += [(lag_s, warp), (lock.lag_s, lock.warp)] if lock else [(lag_s, warp)]
        # One object crossing a plain background fits many pairs of delay and shift, so the first fit is not enough.
        if lock and _verified(lock) and (best is None or _better(lock.following, best.following)):
            best = lock
            plain = lock.following.correlation > PLAIN_CORRELATION and lock.fit.unexplained < PLAIN_UNEXPLAINED
            if plain and not _shift_may_be_delay(window, lock, known):
                break
    if best is None or (can_wait and window.span_s < WORTH_WAITING_S and _shift_may_be_delay(window, best, known)):
        return None
    if too_soon and _far_moved(window, best):
        return None
    if known is None and _pixels_moved(window, best) > SLIGHTLY_MOVED_PIXELS:
        best = _or_unmoved(window, best, search)
    return _judged(window, best, search, known) if best else notices.EVEN_PAN


def _fits_in_place(window: Window, search: LagRange) -> bool:
    """Whether the picture matches about where it was."""
    locks = (_try(window, lag_s, Warp()) for lag_s in _unmoved_lags_s(window, search))
    return any(lock and _verified(lock) and not _far_moved(window, lock) for lock in locks)


def _unmoved_lags_s(window: Window, search: LagRange) -> list[float]:
    scan = track_scan(window.output(Warp(), search.origin_s), window.source, None, search.low_s, search.high_s)
    return scan.best_lags_s(1)


def _or_unmoved(window: Window, lock: Lock, search: LagRange) -> Lock | None:
    """A window may hold one pan and nothing else. Most links move nothing, so that is tried at its own lag.

    None where it fits too well to be ruled out, and too badly to be taken.
    """
    for lag_s in _unmoved_lags_s(window, search):
        if lock.geometry_is_sure and abs(lag_s - lock.lag_s) < lock.following.slots.period_s / 2:
            break  # the same sampled frames would be paired, and they have fixed the geometry
        other = _try(window, lag_s, Warp())
        if other and _verified(other) and _less_moved(window, other, lock):
            worse = _log_error(other.following, lock.following) - _log_error(lock.following, other.following)
            rival = abs(other.lag_s - lock.lag_s) > lock.following.slots.period_s / 2
            return other if worse < FREE_FIT else None if rival and worse < REALLY_MOVED else lock
    return lock


def _pixels_moved(window: Window, lock: Lock) -> float:
    return lock.warp.pixels_from(Warp(), window.source_format(lock.lag_s))


def _less_moved(window: Window, lock: Lock, other: Lock) -> bool:
    """Whether the one is about in place, and the other is clearly less so."""
    return _pixels_moved(window, lock) < min(SAME_PIXELS, _pixels_moved(window, other) / 2)


def _moved(window: Window, lock: Lock, known: Warp | None) -> bool:
    return lock.warp.pixels_from(known or Warp(), window.source_format(lock.lag_s)) > SAME_PIXELS


def _far_moved(window: Window, lock: Lock) -> bool:
    return _moved(window, lock, None) and bool(np.abs(lock.warp.vector - Warp().vector).max() > FAR_MOVED)


def _shift_may_be_delay(window: Window, lock: Lock, known: Warp | None) -> bool:
    """In one shot's pan, a shift that the sampled frames cannot fix may be standing in for some frames of delay."""
    return _moved(window, lock, known) and not lock.geometry_is_sure


def _candidates(window: Window, search: LagRange, known: Warp | None) -> Iterator[tuple[float, Warp]]:
    def by_tracks(warp: Warp, low_s: float, high_s: float) -> list[tuple[float, Warp]]:
        scan = track_scan(window.output(warp, search.origin_s), window.source, None, low_s, high_s)
        return [(lag_s, warp) for lag_s in scan.best_lags_s(1)]

    def with_geometry(lag_s: float, reach_s: float) -> list[tuple[float, Warp]]:
        warp = _rough_warp(window.pairs(window.times_s - lag_s))
        low_s, high_s = max(lag_s - reach_s, search.low_s - NEARBY_S), min(lag_s + reach_s, search.high_s + NEARBY_S)
        return by_tracks(warp, low_s, high_s) if warp else []

    if known:
        yield from by_tracks(known, search.low_s, search.high_s)
    for lag_s in motion_scan(window.instants, window.source, search.low_s, search.high_s).best_lags_s(CANDIDATES):
        # A fixed camera gives its geometry even at a wrong lag, so the tracks look well beyond it.
        yield from with_geometry(lag_s, FAR_S)
    if not known:  # even motion leaves the whole-picture features flat
        for lag_s, warp in by_tracks(Warp(), search.low_s, search.high_s):
            yield lag_s, warp
            yield from with_geometry(lag_s, NEARBY_S)


def _rough_warp(pairs: list[SampledPair]) -> Warp | None:
    if not pairs:
        return None
    pairs = _some(pairs)
    found = search_geometry(pairs)
    return fit_geometry(pairs, found.warp, rough=True).warp if max(found.scores) > MIN_PROFILE_SCORE else None


def _try(window: Window, lag_s: float, warp: Warp) -> Lock | None:
    """Follow the tracks, fit geometry and gain to the frames that they matched, and follow again."""
    first = follow(window.output(warp, lag_s), window.source, lag_s, None)
    return _refitted(window, first.shows_s, first.surest_lag_s(), warp) if first.fresh.any() else None


def _refitted(window: Window, shows_s: Floats, lag_s: float, warp: Warp) -> Lock | None:
    pairs = _some(window.pairs(shows_s))
    if not pairs:
        return None
    fit = fit_geometry(pairs, warp, rough=True)
    warp = fit.warp
    level = fit_levels(BlockPairs.joined([block_pairs(pair, warp) for pair in pairs])).levels.y
    level = level if level and level.gain > 0 else None
    found = follow(window.output(warp, lag_s), window.source, lag_s, level)
    if not found.fresh.any():
        return None
    sure = pool_fits([fit], pairs[0].sampled.format).measured(pairs[0].sampled.format)
    return Lock(found.surest_lag_s(), fit, level, found, sure)


def _verified(lock: Lock) -> bool:
    found = lock.following
    first, last = np.flatnonzero(found.matched)[[0, -1]]
    between = found.matched[first : last + 1][found.costs.known[found.path.columns[first : last + 1]]]
    long_enough = len(between) * found.output.format.instant_s >= MIN_MATCHED_S
    credible = np.abs(lock.warp.vector - Warp().vector).max() < USUAL_WARP or lock.fit.best_unexplained < GOOD_FIT
    return bool(long_enough and between.mean() > MIN_MATCHED_SHARE and found.correlation > MIN_CORRELATION and credible)


def _better(found: Following, other: Following) -> bool:
    """By evidence first, since a wrong match can get a low error by dwelling on a quiet second of the source."""
    shared = found.costs.known[found.path.columns] & other.costs.known[other.path.columns]
    ours, theirs = found.margins.sum(), other.margins.sum()
    apart = shared.sum() * found.output.format.instant_s < MIN_MATCHED_S
    if apart or max(ours, theirs) > CLEARLY_SURER * min(ours, theirs):
        return bool(ours > theirs)
    return _log_error(found, other) < _log_error(other, found)


def _judged(window: Window, lock: Lock, search: LagRange, known: Warp | None) -> Lock | Notice:
    # A pan cannot tell delay from shift, but a link that has skipped has kept its geometry.
    settled = _apart_from_pan(window, lock) or (lock if known and not _moved(window, lock, known) else None)
    if not search.holds((settled or lock).lag_s, lock.following.slots.period_s / 2):
        return notices.EDGE_OF_SEARCH
    if settled is None:
        return notices.EVEN_PAN
    found = settled.following
    if found.margins.sum(axis=0).min() < MIN_MARGIN or found.lines.cadence.doubtful or not rules_out_trailing(found):
        return notices.WEAK_MOTION
    if loop_s := nearest_rival_s(settled.following, window.source, settled.level, search.low_s, search.high_s):
        return notices.periodic(loop_s, search.max_delay_within(loop_s))
    return settled


def _apart_from_pan(window: Window, lock: Lock) -> Lock | None:
    """In a pan, a wrong delay and a wrong shift cover for each other. Walk to the pair that fits best.

    None where two of them fit equally, as in a pan of perfectly even speed.
    """
    tied = False
    for direction in (-1, 1):
        for _ in range(MAX_CLIMB):
            shows_s = lock.following.shows_s + direction * lock.following.slots.period_s
            if not _may_be_pan(_some(window.pairs(shows_s)), lock):
                break
            beside = _refitted(window, shows_s, lock.lag_s - direction * lock.following.slots.period_s, lock.warp)
            if beside is None or (beside.lag_s - lock.lag_s) * -direction < lock.following.slots.period_s / 2:
                break
            gain = _log_error(lock.following, beside.following) - _log_error(beside.following, lock.following)
            doubt, needed = (FREE_FIT, REALLY_MOVED) if _less_moved(window, lock, beside) else (0, CLEARLY_LOWER)
            tied = abs(gain) < CLEARLY_LOWER or doubt < gain < needed or (tied and gain < 0)
            if gain < needed:
                break
            lock = beside
    return None if tied else lock


def _may_be_pan(pairs: list[SampledPair], lock: Lock) -> bool:
    """Whether these sampled frames, paired a frame away from the lock's, ask for another shift and could be right."""
    if not pairs:
        return False
    fit = fit_geometry(pairs, lock.warp)
    # A blend of two pictures fits badly at the true delay too, and so does a shift that is beyond the fit's reach.
    worse = all(pair.exact for pair in pairs) and NO_PAN * lock.fit.unexplained < fit.unexplained < GOOD_FIT
    return not worse and fit.warp.pixels_from(lock.warp, pairs[0].sampled.format) >= PAN_PIXELS


def _log_error(found: Following, other: Following) -> float:
    """Over the rows that both know."""
    rows = np.flatnonzero(found.costs.known[found.path.columns] & other.costs.known[other.path.columns])
    return float(np.log(found.costs.error[rows, found.path.columns[rows]] + 0.1).sum() / max(len(rows), 1))


def _some(pairs: list[SampledPair]) -> list[SampledPair]:
    """The newest few, and exact ones first."""
    return sorted(pairs, key=lambda pair: pair.exact)[-MAX_PAIRS:]
