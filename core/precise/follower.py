"""Keeping up with a link that has been found: its lag, and the geometry and levels under which it matches."""

from dataclasses import dataclass, replace

import numpy as np

from core.features.cells import visible_cells
from core.features.extraction import BATCH_S
from core.precise.geometry.pool import CHANGE_PIXELS, only_extrapolates, slightly_rescaled
from core.precise.lock.acquisition import MIN_MATCHED_SHARE, PLAIN_CORRELATION, Lock
from core.precise.lock.scan import MIN_OVERLAP_S, track_scan
from core.precise.matching.conversion import Conversion
from core.precise.matching.costs import match_costs
from core.precise.matching.following import REACH_S, Anchor, Following, fields_reversed, follow
from core.precise.matching.output_cells import Era
from core.precise.matching.proof import LinkNoise, proven
from core.precise.matching.speed import SpeedFit
from core.precise.matching.window import Window, Windows
from core.precise.pooling.measurements import Measurements, geometry_change
from core.precise.pooling.track_fit import track_fits
from core.precise.sampled_pairs import SampledPair
from core.precise.timeline.account import Account
from core.precise.timeline.steps import steps_of
from core.precise.warp import Warp
from core.results.result import Event

SAME_SPEED = 0.002  # a smaller change moves no row of a window to another line
FAR_S = 30.0  # a longer slide would have left the picture
MAX_HIDINGS = 3  # in one update; each may make the next batch match, and so show more that is hidden


@dataclass
class _Used:
    """The source time of the last features of each kind that were measured since the lock; None before any."""

    sampled_s: float | None = None
    probe_s: float | None = None
    tracks_s: float | None = None


class Follower:
    def __init__(self, lock: Lock, window: Window) -> None:
        self.lag_s = lock.lag_s
        self.measurements = Measurements(lock.warp, window.source_format(lock.lag_s))
        self.pace = SpeedFit()
        self.conversion = Conversion()
        self._noise = LinkNoise()
        self._beat = lock.following.lines.cadence.beat
        self._eras: list[Era] = []
        self._used = _Used()

    def relock(self, lock: Lock, window: Window, account: Account, lost_s: float | None) -> list[Event]:
        """Go on from a new search, keeping what was measured unless the geometry is another."""
        self.lag_s, self._used, self._beat = lock.lag_s, _Used(), lock.following.lines.cadence.beat
        source = window.source_format(lock.lag_s)
        if lock.warp.pixels_from(self.measurements.warp, source) <= 3 * CHANGE_PIXELS:
            return []
        before, was_measured = self.measurements.warp, self.measurements.shape().geometry is not None
        if was_measured and only_extrapolates(lock.fit, before, source):
            return []
        self.measurements.restart_geometry(lock.warp)
        if not was_measured or slightly_rescaled(lock.warp, before, source):
            # The last lock was mistaken, and the link has not changed.
            account.disown()
            return []
        if lost_s is not None:
            self._end_era(before, lost_s)
        return [geometry_change(lock.warp, source, float(window.times_s[0]))]

    def follow(self, windows: Windows, account: Account) -> tuple[Following, list[Event]]:
        """Match the output that the account has not settled, measure its new sampled frames, and revise the account.

        Gives the match, and the changes of geometry or levels that were seen.
        """
        measured, anchor = self.measurements, account.anchor
        window = windows.since(account.settled_s)
        self._eras = [era for era in self._eras if era.until_s > window.times_s[0]]
        likeliest, found = self._match(window, anchor)
        if fields_reversed(likeliest, window.instants):
            windows.fields_swapped = not windows.fields_swapped
            likeliest, found = self._match(window := windows.since(account.settled_s), anchor)
        if self._finds_tone(window, found):
            likeliest, found = self._match(window, anchor)
        had_luma = measured.levels.luma
        changes = self._measure_sampled(window, found)
        moved = measured.warp.pixels_from(found.output.warp, window.source_format(self.lag_s)) > CHANGE_PIXELS
        if changes or moved or (measured.levels.luma and not had_luma):
            likeliest, found = self._match(window, anchor)
            changes += self._measure_sampled(window, found)
        for _ in range(MAX_HIDINGS):
            if measured.levels.tone is found.output.tone and not self._hides_more(window, likeliest):
                break
            likeliest, found = self._match(window, anchor)
            changes += self._measure_sampled(window, found)
        if measured.resting and found.fresh.any():
            self._used.tracks_s = float(np.nanmax(found.shows_s)) - BATCH_S
        elif fits := track_fits(found, window.instants, self._used.tracks_s):
            self._used.tracks_s = fits[-1].source_s
            measured.refine([fit for fit in fits if fit.time_s >= self._era_began_s])
        self.conversion.add(found)
        speed, shown_s = self.pace.speed.figure or 1.0, self.conversion.shown_s(found)
        account.revise(window.instants, steps_of(found, likeliest, window.instants, self._noise.usual, speed, shown_s))
        if found.fresh.any():
            self.lag_s = float((window.times_s - found.line_s)[found.fresh][-1])
        return found, changes

    def _match(self, window: Window, anchor: Anchor | None) -> tuple[Following, Following]:
        """The likeliest path, and what of it is proven."""
        anchor = anchor if anchor and anchor.time_s == window.times_s[0] else None
        output = window.output(self.measurements.warp, self.lag_s, self._eras, self.measurements.levels.tone)
        output = output.without(self.measurements.overlay.lasting)
        visible = output.visible & ~self.measurements.hidden.at(float(window.times_s[-1]))

        def run(lag_s: float) -> Following:
            paced = replace(output, speed=self.pace.speed.of_lines, visible=visible, beat=self._beat)
            return follow(paced, window.source, lag_s, self.measurements.levels.luma, anchor, self._noise.usual)

        likeliest = run(self.lag_s)
        drifted = self.pace.speed.drifts
        self.pace.add(likeliest)
        if self.pace.speed.drifts != drifted or abs(self.pace.speed.of_lines - likeliest.output.speed) > SAME_SPEED:
            likeliest = run(self.lag_s)
            if not likeliest.anchor and likeliest.fresh.any():
                likeliest = run(likeliest.surest_lag_s())
            self.pace.add(likeliest)
        self._noise.add(likeliest)
        self._beat = likeliest.lines.cadence.beat
        return likeliest, proven(likeliest, self._noise.usual)

    def _finds_tone(self, window: Window, found: Following) -> bool:
        """Between HDR and SDR, whole scenes do not match without it, and their sampled frames would be passed over."""
        levels = self.measurements.levels
        if levels.tone or window.source_format(self.lag_s).hdr == found.output.format.hdr:
            return False
        for pair in window.pairs(found.source_s, self._used.sampled_s):
            levels.add_pixels(pair, self.measurements.warp)
        levels.refit(0)
        return levels.tone is not None

    def _hides_more(self, window: Window, found: Following) -> bool:
        measured = self.measurements
        if measured.fits.outlier or measured.levels.blocks.outlier or self._eras:
            return False
        shown = visible_cells(*found.output.warp.cell_grids())
        measured.hidden.add(found, shown, measured.levels.luma, measured.witnessed_s)
        return bool((measured.hidden.at(float(window.times_s[-1])) & found.output.visible).any())

    def _measure_sampled(self, window: Window, found: Following) -> list[Event]:
        """Those that the tracks did not match are tried on the line too, since a new geometry also breaks the match."""
        used, measured = self._used, self.measurements
        present = window.times_s >= self._era_began_s  # an earlier sampled frame would bring back the old geometry
        matched = window.pairs(np.where(present, found.shows_s, np.nan), used.sampled_s)
        tried_s = max((time_s for time_s in (used.sampled_s, used.probe_s) if time_s is not None), default=None)
        taken_s = {pair.sampled.time_s for pair in matched}
        on_line = [] if found.matched.all() else window.pairs(np.where(present, found.source_s, np.nan), tried_s)
        probes = [pair for pair in on_line if pair.sampled.time_s not in taken_s]
        used.sampled_s = matched[-1].sampled.time_s if matched else used.sampled_s
        used.probe_s = probes[-1].sampled.time_s if probes else used.probe_s
        changes = []
        for pair in sorted([*matched, *probes], key=lambda pair: pair.sampled.time_s):
            if pair.sampled.time_s not in taken_s and measured.fits.outlier and self._plays_elsewhere(window, found):
                continue
            if tried_s is None or pair.sampled.time_s > tried_s or not measured.fits.outlier:
                changes += self._measure_geometry(window, found, pair, matched=pair.sampled.time_s in taken_s)
                measured.levels.add_pixels(pair, measured.warp)
        return changes + measured.add_pictures(matched)

    def _plays_elsewhere(self, window: Window, found: Following) -> bool:
        """Whether the unmatched rows fit this geometry at a far lag. In a sliding picture, a skip is a shift too."""
        unmatched = np.flatnonzero(~found.matched & found.costs.known[found.path.columns])
        if len(unmatched) * found.output.format.instant_s < MIN_OVERLAP_S:
            return False
        output, luma = found.output.rows(slice(unmatched[0], unmatched[-1] + 1)), self.measurements.levels.luma
        scan = track_scan(output, window.source, luma, self.lag_s - FAR_S, self.lag_s + FAR_S)
        tried = (follow(output, window.source, s, luma) for s in scan.best_lags_s(1) if abs(s - self.lag_s) > REACH_S)
        return any(each.matched.mean() > MIN_MATCHED_SHARE and each.correlation > PLAIN_CORRELATION for each in tried)

    def _measure_geometry(self, window: Window, found: Following, pair: SampledPair, *, matched: bool) -> list[Event]:
        before = self.measurements.warp
        if (change := self.measurements.add_geometry(pair, matched=matched)) is None:
            return []
        began_s = self._changed_at_s(window, found, before, change.time_s)
        self._end_era(before, began_s)
        return [change.model_copy(update={"time_s": began_s})]

    def _changed_at_s(self, window: Window, found: Following, before: Warp, seen_s: float) -> float:
        """Sampled frames come a second apart, so the tracks say at which row the new geometry took over."""
        levels = self.measurements.levels
        errors = (
            match_costs(window.output(warp, self.lag_s, (), levels.tone), found.slots, levels.luma).error
            for warp in (before, self.measurements.warp)
        )
        old, new = (np.log1p(np.nan_to_num(e[np.arange(len(e)), found.path.columns], posinf=0)) for e in errors)
        rows = (window.times_s <= seen_s) & (window.times_s >= self._era_began_s)
        if not rows.any():
            return seen_s
        worse_so_far = np.cumsum(np.append(0, (old - new)[rows][:-1]))
        return float(window.times_s[rows][worse_so_far.argmin()])

    @property
    def _era_began_s(self) -> float:
        """The processed time from which the present geometry holds, as far as the open rows go back."""
        return self._eras[-1].until_s if self._eras else 0.0

    def _end_era(self, warp: Warp, until_s: float) -> None:
        self._eras = [*(era for era in self._eras if era.until_s < until_s), Era(warp, until_s)]
