"""A link's geometry, levels and valid region: pooled over scenes, and begun again when they really change."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from core.history.aim import Aim
from core.maths.least_squares import median
from core.media.picture import VideoFormat
from core.precise.geometry import region
from core.precise.geometry.fit import GeometryFit
from core.precise.geometry.pool import (
    POOR_FIT,
    Pooled,
    bears_out,
    departs,
    fit_sampled,
    pool_fits,
    refutes,
    shows_source,
    slightly_rescaled,
    witnesses,
)
from core.precise.levels.fit import block_pairs
from core.precise.pooling.cover import HiddenBands, OverlayWatch
from core.precise.pooling.levels import PooledLevels
from core.precise.pooling.pool import MAX_SAMPLED, Pool
from core.precise.pooling.track_fit import TrackFit
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results import notices
from core.results.reading import Measurement, Part
from core.results.result import Event, EventKind, Geometry, Notice, Region

YOUNG_FRAMES = 16  # so few may all be of one scene, and share its error
STEADY_S = 60.0
STEADY_REFINES_EVERY = 5  # sampled frames; it shares no factor with the phases at which they are taken
STEADY_LEVELS = 0.4  # how far the blocks' luma may lie to one side of its line


@dataclass(frozen=True)
class Shape:
    """The geometry's figures, and the warnings that go with them."""

    geometry: Geometry | None = None
    valid_region: Region | None = None
    warnings: tuple[Notice, ...] = ()
    uncertainty: float = 0.0  # of the geometry, as a multiple of the error that is still right

    @property
    def measurements(self) -> dict[Part, Measurement]:
        return {Part.SCALE: Measurement(uncertainty=self.uncertainty, cause="uncertain_geometry")}


class Measurements:
    def __init__(self, warp: Warp, source: VideoFormat) -> None:
        self.warp = self._reported = warp
        self.fits: Pool[GeometryFit] = Pool()
        self.levels = PooledLevels()
        self.had_bars = False  # before or after a change of them
        self.hidden = HiddenBands()
        self.witnessed_s: deque[float] = deque(maxlen=MAX_SAMPLED)  # sampled frames that fit where the tracks did not
        self.overlay = OverlayWatch()
        self._source = source
        self.extents: Pool[region.Extent] = Pool()
        self._track_fits: Pool[GeometryFit] = Pool()
        self._pooled: Pooled | None = None
        self._told_change = False  # then the pool's geometry is the link's, however rough it is
        self._borne_out = 0  # sampled frames running that have only confirmed a steady link's geometry and levels
        self._shape: Shape | None = None  # but for the overlay, until the evidence changes

    @property
    def steady(self) -> bool:
        pools = self.fits, self.levels.blocks, self.extents
        lasted = all(pool.span_s >= STEADY_S and not pool.outlier for pool in pools)
        return lasted and self._pooled is not None and self._pooled.measured(self._source)

    @property
    def resting(self) -> bool:
        """Every sampled frame checks a steady link's settings, and only a few refine them while none disagrees."""
        return self._borne_out % STEADY_REFINES_EVERY > 0

    @property
    def scale_error(self) -> float:
        return self._pooled.scale_error if self._pooled else np.inf

    def aim(self) -> Aim:
        """Under the geometry as it is reported, so that a picture that was not scaled is not interpolated."""
        return self._reported.aim(self._source)

    def shape(self) -> Shape:
        shape = self._shape = self._shape or self._pooled_shape()
        covered = shape.valid_region and self.overlay.seen
        return replace(shape, warnings=(*shape.warnings, notices.OVERLAY)) if covered else shape

    def _pooled_shape(self) -> Shape:
        if self._pooled is None:
            return Shape()
        if not self._pooled.measured(self._source):
            return Shape(warnings=(notices.NO_GEOMETRY,))
        warp, uncertainty = self._reported, self._pooled.uncertainty(self._source)
        if not self.extents.items:
            return Shape(warp.geometry(self._source), uncertainty=uncertainty)
        seen = self.extents.items, warp, self._source
        found = {
            notices.ADDED_BARS: region.has_added_bars(*seen),
            notices.CROPPED: region.is_cropped(*seen),
            notices.MIRRORED: min(warp.x.scale, warp.y.scale) < 0,
        }
        warnings = tuple(notice for notice, present in found.items() if present)
        return Shape(warp.geometry(self._source), region.valid_region(*seen), warnings, uncertainty)

    def add_pictures(self, pairs: list[SampledPair]) -> list[Event]:
        """Measure levels and valid region in matched sampled frames, oldest first, once their geometry is added."""
        outlier_s = self.fits.outlier[1] if self.fits.outlier else None
        usable = [pair for pair in pairs if pair.time_s >= self.fits.first_s and pair.time_s != outlier_s]
        blocks = [block_pairs(self._uncovered(pair), self.warp) for pair in usable]
        events = [e for pair, each in zip(usable, blocks, strict=True) for e in self.levels.add_sampled(pair, each)]
        self.levels.refit(len(pairs))
        for pair, each in zip(usable, blocks, strict=True):
            misfit, self._shape = self.levels.luma_misfit(each), None
            if len(misfit) and abs(median(misfit)) > STEADY_LEVELS:
                self._borne_out = 0
            extent = region.extent_of(pair, self.levels.black, each.places, misfit)
            events += self._add_extent(extent, pair.time_s)
            lit = (extent.rows, self.warp.y), (extent.columns, self.warp.x)  # a surround need not be black
            ends = [np.clip(shares, *np.sort(axis.forward(np.arange(2.0)))) for shares, axis in lit]
            self.overlay.add(each, misfit, np.concatenate(ends))
        return events

    def restart_geometry(self, warp: Warp) -> None:
        self.warp, self._reported, self._pooled = warp, warp, None
        self._told_change, self._borne_out, self._shape = False, 0, None
        self.fits, self._track_fits, self.extents = Pool(), Pool(), Pool()
        self.hidden, self.overlay = HiddenBands(), OverlayWatch()

    def refine(self, fits: list[TrackFit]) -> None:
        """Take in fits from the tracks, which sharpen the settings but never change them."""
        if self._pooled is None or self.fits.outlier:
            return
        agreeing = [fit for fit in fits if not departs(fit.geometry, self._pooled, self._source)]
        for fit in agreeing:
            self._track_fits.add(fit.geometry, fit.time_s)
        self._pool()
        self.levels.add_tracks(agreeing)

    def _pool(self) -> None:
        self._pooled, self._shape = pool_fits([*self.fits.items, *self._track_fits.items], self._source), None
        if self._pooled.measured(self._source):  # a featureless sampled frame would lead the next ones astray
            self.warp, self._reported = self._pooled.warp, self._pooled.reported()

    def add_geometry(self, pair: SampledPair, *, matched: bool) -> Event | None:
        """Gives the change that this sampled frame confirms. One that the tracks did not match can show no more."""
        if pair.sampled.format != self._source:
            self._source, self.extents, self._shape = pair.sampled.format, Pool(), None
        pair, source, before, change = self._uncovered(pair), self._source, self._pooled, None
        if matched and self.steady and (fit := bears_out(pair, self.warp, self.fits.items)):
            self.fits.add(fit, pair.time_s)
            self._borne_out += 1
            if not self.resting:
                self._pool()
            return None
        self._borne_out = 0
        expected = [self.warp, self.fits.outlier[0].warp] if self.fits.outlier else [self.warp]
        fit = fit_sampled(pair, expected, self.fits.items)
        trusted = pair.exact and (fit.unexplained < POOR_FIT if matched else shows_source(fit, self.fits.items))
        known = before and len(self.fits.items) > 1 and (self._told_change or before.measured(source))
        if not (before and known and departs(fit, before, source)):
            if not matched:
                self.witnessed_s.extend([pair.sampled.time_s] * witnesses(fit, self.fits.items, source))
                return None
            self.fits.add(fit, pair.time_s)
        elif matched and len(self.fits.items) < YOUNG_FRAMES and _slight(fit, before, source):
            self.fits.add(fit, pair.time_s)
        elif (
            trusted
            and refutes(fit, pair, before.warp, self.fits.items)
            and self.fits.dissent(fit, pair.time_s, lambda other: _same_geometry(fit, other, source))
        ):
            self._track_fits, warp = Pool(), pool_fits(self.fits.items, source).reported()
            if not slightly_rescaled(warp, before.warp, source):
                self.warp, self._reported, self._told_change = warp, warp, True
                self.extents, self.hidden, self.overlay = Pool(), HiddenBands(), OverlayWatch()
                change = geometry_change(warp, source, self.fits.first_s)
        self._pool()
        return change

    def _uncovered(self, pair: SampledPair) -> SampledPair:
        return replace(pair, ignored=pair.ignored | self.overlay.lasting) if self.overlay.lasting.boxes else pair

    def _add_extent(self, extent: region.Extent, time_s: float) -> list[Event]:
        if not region.bars_moved(extent, earlier := self.extents.items):
            self.extents.add(extent, time_s)
        elif self.extents.dissent(extent, time_s, lambda other: region.same_bars(extent, other)):
            self.had_bars |= any(region.has_added_bars(each, self.warp, self._source) for each in (earlier, [extent]))
            now = region.valid_region(self.extents.items, self.warp, self._source)
            message = (
                f"Black bars changed: the picture is now rows {now.top} to {now.bottom} "
                f"and columns {now.left} to {now.right} of the source."
            )
            return [Event(kind=EventKind.GEOMETRY_CHANGE, time_s=self.extents.first_s, duration_s=0, message=message)]
        return []


def geometry_change(warp: Warp, source: VideoFormat, time_s: float) -> Event:
    now = warp.geometry(source)
    message = (
        f"Geometry changed: shift is now {now.shift_x:+.1f}, {now.shift_y:+.1f} pixels "
        f"and scale {now.scale_x:.3f}, {now.scale_y:.3f}."
    )
    return Event(kind=EventKind.GEOMETRY_CHANGE, time_s=time_s, duration_s=0, message=message)


def _slight(fit: GeometryFit, pooled: Pooled, source: VideoFormat) -> bool:
    return slightly_rescaled(pool_fits([fit], source).reported(), pooled.warp, source)


def _same_geometry(first: GeometryFit, second: GeometryFit, source: VideoFormat) -> bool:
    return not departs(first, pool_fits([second], source), source)
