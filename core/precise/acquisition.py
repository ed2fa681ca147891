"""Finding lag and geometry together from nothing, and refusing what only looks like a match."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from core import notices
from core.picture import Floats
from core.precise.confidence import MIN_MARGIN
from core.precise.following import Following, follow
from core.precise.geometry_fit import fit_geometry
from core.precise.geometry_search import search_geometry
from core.precise.levels import BlockPairs, block_pairs, fit_levels
from core.precise.pairs import KeyPair
from core.precise.scan import has_rival, motion_scan, track_scan
from core.precise.warp import Warp
from core.precise.window import Window
from core.result import Level, Notice
from core.search_range import SearchRange

CANDIDATES = 4
MAX_PAIRS = 4
MIN_PROFILE_SCORE = 0.35
NEARBY_S = 1.0
MIN_MATCHED_S = 0.8
MIN_MATCHED_SHARE = 0.5
MIN_CORRELATION = 0.6
MAX_CLIMB = 6
PAN_PIXELS = 0.3
CLEARLY_LOWER = 0.05  # in the mean logarithm of the tracks' error


@dataclass(frozen=True)
class Lock:
    lag_s: float
    warp: Warp
    level: Level | None
    following: Following


def acquire(window: Window, search: SearchRange, known: Warp | None) -> Lock | Notice | None:
    """A lock, or the reason to refuse a match that was found, or None if none was. `known` is an earlier geometry."""
    refusal = None
    for lag_s, warp in _candidates(window, search, known):
        lock = _try(window, lag_s, warp)
        if lock and _verified(lock.following):
            verdict = _judged(window, lock, search)
            if verdict is not notices.EDGE_OF_SEARCH:
                return verdict
            refusal = verdict
    return refusal


def _candidates(window: Window, search: SearchRange, known: Warp | None) -> Iterator[tuple[float, Warp]]:
    def by_tracks(warp: Warp, low_s: float, high_s: float) -> list[float]:
        return track_scan(window.output(warp, search.origin_s), window.source, None, low_s, high_s).best_lags_s(1)

    def with_geometry(lags_s: list[float]) -> Iterator[tuple[float, Warp]]:
        for lag_s in lags_s:
            if warp := _rough_warp(window.pairs(window.times_s - lag_s)):
                yield from ((near_s, warp) for near_s in by_tracks(warp, lag_s - NEARBY_S, lag_s + NEARBY_S))

    if known:
        yield from ((lag_s, known) for lag_s in by_tracks(known, search.low_s, search.high_s))
    scan = motion_scan(window.instants, window.source, search.low_s, search.high_s)
    yield from with_geometry(scan.best_lags_s(CANDIDATES))
    if not known:  # even motion leaves the whole-picture features flat
        yield from with_geometry(by_tracks(Warp(), search.low_s, search.high_s))


def _rough_warp(pairs: list[KeyPair]) -> Warp | None:
    if not pairs:
        return None
    pairs = _some(pairs)
    found = search_geometry(pairs)
    return fit_geometry(pairs, found.warp, rough=True).warp if max(found.scores) > MIN_PROFILE_SCORE else None


def _try(window: Window, lag_s: float, warp: Warp) -> Lock | None:
    """Follow the tracks, fit geometry and gain to the frames that they matched, and follow again."""
    first = follow(window.output(warp, lag_s), window.source, lag_s, None)
    return _refitted(window, first.shows_s, warp)


def _refitted(window: Window, shows_s: Floats, warp: Warp) -> Lock | None:
    pairs = _some(window.pairs(shows_s))
    if not pairs:
        return None
    warp = fit_geometry(pairs, warp, rough=True).warp
    level = fit_levels(BlockPairs.joined([block_pairs(pair, warp) for pair in pairs])).levels.y
    level = level if level and level.gain > 0 else None
    lag_s = float(np.nanmedian(window.times_s - shows_s))
    found = follow(window.output(warp, lag_s), window.source, lag_s, level)
    return Lock(float(np.median(found.lags_s)), warp, level, found) if found.fresh.any() else None


def _verified(found: Following) -> bool:
    known = found.costs.known[found.path.columns]
    long_enough = found.matched.sum() * found.output.format.instant_s >= MIN_MATCHED_S
    return bool(long_enough and found.matched[known].mean() > MIN_MATCHED_SHARE and found.correlation > MIN_CORRELATION)


def _judged(window: Window, lock: Lock, search: SearchRange) -> Lock | Notice:
    settled = _apart_from_pan(window, lock)
    if not search.holds((settled or lock).lag_s, lock.following.slots.period_s / 2):
        return notices.EDGE_OF_SEARCH
    if settled is None:
        return notices.EVEN_PAN
    if settled.following.margins().sum(axis=0).max() < MIN_MARGIN:
        return notices.WEAK_MOTION
    if has_rival(settled.following, window.source, settled.level, search.low_s, search.high_s):
        return notices.PERIODIC
    return settled


def _apart_from_pan(window: Window, lock: Lock) -> Lock | None:
    """In a pan, a wrong delay and a wrong shift cover for each other. Walk to the pair that fits best.

    None where two of them fit equally, as in a pan of perfectly even speed.
    """
    tied = False
    for direction in (-1, 1):
        for _ in range(MAX_CLIMB):
            shows_s = lock.following.shows_s + direction * lock.following.slots.period_s
            pairs, source = _some(window.pairs(shows_s)), window.source_format(lock.lag_s)
            if not pairs or fit_geometry(pairs, lock.warp).warp.pixels_from(lock.warp, source) < PAN_PIXELS:
                break
            beside = _refitted(window, shows_s, lock.warp)
            if beside is None or (beside.lag_s - lock.lag_s) * -direction < lock.following.slots.period_s / 2:
                break
            gain = _log_error(lock.following, beside.following) - _log_error(beside.following, lock.following)
            tied = abs(gain) < CLEARLY_LOWER or (tied and gain < 0)
            if gain < CLEARLY_LOWER:
                break
            lock = beside
    return None if tied else lock


def _log_error(found: Following, other: Following) -> float:
    """Over the rows that both know."""
    rows = np.flatnonzero(found.costs.known[found.path.columns] & other.costs.known[other.path.columns])
    return float(np.log(found.costs.error[rows, found.path.columns[rows]] + 0.1).sum() / max(len(rows), 1))


def _some(pairs: list[KeyPair]) -> list[KeyPair]:
    """The newest few, and exact ones first."""
    return sorted(pairs, key=lambda pair: pair.exact)[-MAX_PAIRS:]
