"""Shift and scale pooled over sampled frames."""

from dataclasses import dataclass

import numpy as np

from core.features.layout import layout_of
from core.maths.least_squares import median
from core.media.picture import Floats, VideoFormat
from core.precise.geometry.fit import DAMPING, GeometryFit, first_step, fit_geometry, unexplained_at
from core.precise.geometry.search import search_geometry
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import EDGE, Warp, edge_pixels

# Neighbouring samples share their coding error, so a fit's own covariance is too small by about this factor.
OPTIMISM = 4.0
SHARED_PIXELS = 0.015  # working pixels; coding moves an edge by this much in every frame alike
MAX_ERROR_PIXELS = 0.6  # working pixels at the edge of the picture, as one standard error
MAX_SCALE_ERROR = 0.0025
RIGHT_SCALE, RIGHT_PIXELS, SURE = 0.002, 0.5, 1.8  # so many standard errors must lie within what is right
CHANGE_PIXELS = 0.6
WITNESS_PIXELS = 3.0
SETTLED_PIXELS = 0.0005
CHANGE_SIGMAS = 3.0
SLIGHT_SCALE = 0.025
NARROW_DETAIL = 0.25  # of the edge's move; a change of scale moves evenly spread detail by 0.58 of it
POOR_FIT = 0.35  # unexplained share
SAME_PICTURE = 0.02  # the same; shrinking a picture may cost this much, however clean the link was
CLEARLY_BETTER = 0.6
REFUTED = 2.0  # as a ratio of unexplained shares
WORSE_THAN_USUAL, RECENT_FITS = 3.0, 5
UNSCALED_CHI_SQUARE = 9.2  # 99 % of two degrees of freedom
BORNE_OUT_CHI_SQUARE = 13.3  # and of four


@dataclass(frozen=True)
class Pooled:
    warp: Warp
    error_pixels: float
    covariance: Floats
    shared: Floats  # a further covariance, which more frames do not lessen

    @property
    def unscaled(self) -> bool:
        """Whether neither scale can be told from 1."""
        excess = self.warp.vector[::2] - np.sign(self.warp.vector[::2])
        return bool(excess @ np.linalg.solve((self.covariance + self.shared)[::2, ::2], excess) <= UNSCALED_CHI_SQUARE)

    def reported(self) -> Warp:
        """Most links do not scale. Where neither scale can be told from 1, both are 1, and the shifts follow suit."""
        if not self.unscaled:
            return self.warp
        excess, covariance = self.warp.vector[::2] - np.sign(self.warp.vector[::2]), self.covariance + self.shared
        return Warp.of(self.warp.vector - covariance[:, ::2] @ np.linalg.solve(covariance[::2, ::2], excess))

    def uncertainty(self, source: VideoFormat) -> float:
        """Of the reported warp, as a multiple of what is right. A scale of 1 is the likeliest, and needs less proof."""
        covariance = self.covariance + self.shared
        scale = np.sqrt(np.diag(covariance)[::2].max()) * (1 if self.unscaled else SURE) / RIGHT_SCALE
        if self.unscaled:
            covariance = covariance - covariance[:, ::2] @ np.linalg.solve(covariance[::2, ::2], covariance[::2])
        shifts = np.sqrt(np.abs(np.diag(covariance)[1::2])) * (source.width, source.height)
        return float(max(scale, SURE * shifts.max() / RIGHT_PIXELS))

    @property
    def scale_error(self) -> float:
        """The larger of the two, as one standard error."""
        return float(np.sqrt(np.diag(self.covariance)[::2].max()))

    def measured(self, source: VideoFormat) -> bool:
        sure_of_scale = self.scale_error <= MAX_SCALE_ERROR
        return bool(sure_of_scale and self.error_pixels <= MAX_ERROR_PIXELS * layout_of(source).factor_x)


def pool_fits(fits: list[GeometryFit], source: VideoFormat) -> Pooled:
    """Weigh each fit by its information, and less where it stands far from the rest."""
    vectors, informations = np.array([fit.warp.vector for fit in fits]), np.array([fit.information for fit in fits])
    centre = np.median(vectors, axis=0)
    for _ in range(5):
        distances = np.einsum("ni,nij,nj->n", vectors - centre, informations, vectors - centre) / 4
        optimism = max(median(distances), OPTIMISM)
        weighted = informations / (1 + distances / (2 * optimism))[:, None, None]
        total = weighted.sum(axis=0) + DAMPING * np.eye(4)
        step = np.linalg.solve(total, np.einsum("nij,nj->i", weighted, vectors - centre))
        centre = centre + step
        if edge_pixels(np.abs(step), source) < SETTLED_PIXELS:
            break
    covariance = np.linalg.inv(total) * optimism
    error_pixels = edge_pixels(np.sqrt(np.diag(covariance)), source)
    return Pooled(Warp.of(centre), error_pixels, covariance, _shared_error(total, source))


def _shared_error(information: Floats, source: VideoFormat) -> Floats:
    """The narrower the detail, the more scale a moved edge stands for: one line of lettering fixes no height."""
    covariance, whole = np.zeros((4, 4)), layout_of(source).whole
    for axis, size in ((slice(0, 2), whole.width), (slice(2, 4), whole.height)):
        own = information[axis, axis]
        covariance[axis, axis] = np.linalg.inv(own / own[1, 1]) * (SHARED_PIXELS / size) ** 2
    return covariance


def departs(fit: GeometryFit, pooled: Pooled, source: VideoFormat) -> bool:
    """Whether one fit says that the geometry is no longer the pool's."""
    apart = fit.warp.pixels_from(pooled.warp, source)
    if apart <= CHANGE_PIXELS * layout_of(source).factor_x:
        return False
    error_pixels = float(np.hypot(pool_fits([fit], source).error_pixels, pooled.error_pixels))
    return apart > CHANGE_SIGMAS * error_pixels or _moves_detail(fit, pooled, source)


def _moves_detail(fit: GeometryFit, pooled: Pooled, source: VideoFormat) -> bool:
    """One line of lettering says nothing of the picture's edges, but it does show where it lies itself."""
    apart = fit.warp.vector - pooled.warp.vector
    for axis, size in ((slice(0, 2), source.width), (slice(2, 4), source.height)):
        information = fit.information[axis, axis] + DAMPING * np.eye(2)
        centre = information[1] / information[1, 1]  # gives the move at the middle of the detail
        error = np.sqrt(OPTIMISM / information[1, 1] + centre @ pooled.covariance[axis, axis] @ centre)
        if abs(centre @ apart[axis]) > max(CHANGE_PIXELS * layout_of(source).factor_x / size, CHANGE_SIGMAS * error):
            return True
    return False


def slightly_rescaled(warp: Warp, other: Warp, source: VideoFormat) -> bool:
    """Whether the two agree somewhere in the picture, and differ in scale by little.

    That is how coding misleads a fit on a soft or still scene. A link that changes moves everything, or scales by more.
    """
    scales, shifts = np.abs(warp.vector - other.vector).reshape(2, 2).T
    nearest_pixels = (shifts - EDGE * scales) * (source.width, source.height)
    return bool(scales.max() < SLIGHT_SCALE and nearest_pixels.max() < CHANGE_PIXELS * layout_of(source).factor_x / 2)


def only_extrapolates(fit: GeometryFit, warp: Warp, source: VideoFormat) -> bool:
    """Whether a fit agrees with `warp` wherever its pictures have detail, and parts from it only far from there.

    One line of lettering that comes out half a pixel taller asks for a scale that would move the edges by ten.
    """
    apart, moves = fit.warp.vector - warp.vector, []
    for axis, size in ((slice(0, 2), source.width), (slice(2, 4), source.height)):
        # Divided by the shift's own information, this gives the mean square move, weighed by detail.
        information = fit.information[axis, axis]
        moves.append(size * np.sqrt(max(apart[axis] @ information @ apart[axis], 0) / (information[1, 1] + DAMPING)))
    least = min(CHANGE_PIXELS * layout_of(source).factor_x, NARROW_DETAIL * fit.warp.pixels_from(warp, source))
    return bool(max(moves) < least)


def refutes(fit: GeometryFit, pair: SampledPair, warp: Warp, earlier: list[GeometryFit]) -> bool:
    """Whether a sampled frame that fits elsewhere also fails to fit at `warp`. A title card fits many warps."""
    if only_extrapolates(fit, warp, pair.sampled.format):
        return False
    return unexplained_at([pair], warp) > REFUTED * max(fit.unexplained, _usual(earlier))


def as_good_as_usual(fit: GeometryFit, earlier: list[GeometryFit]) -> bool:
    return fit.unexplained < min(POOR_FIT, WORSE_THAN_USUAL * _usual(earlier))


def witnesses(fit: GeometryFit, earlier: list[GeometryFit], source: VideoFormat) -> bool:
    """Whether it shows the picture to be the right one, in place. A card less its lettering would fit any other."""
    placed = pool_fits([fit], source).error_pixels < WITNESS_PIXELS * layout_of(source).factor_x
    return placed and as_good_as_usual(fit, earlier)


def shows_source(fit: GeometryFit, earlier: list[GeometryFit]) -> bool:
    """Whether a sampled frame that the tracks did not match is the source's all the same."""
    return fit.unexplained < SAME_PICTURE or as_good_as_usual(fit, earlier)


def _usual(earlier: list[GeometryFit]) -> float:
    return median(np.array([each.unexplained for each in earlier[-RECENT_FITS:]])) if earlier else 1.0


def bears_out(pair: SampledPair, warp: Warp, earlier: list[GeometryFit]) -> GeometryFit | None:
    """The fit of a sampled frame that asks for no other geometry, at less cost than finding one."""
    fit, source = first_step([pair], warp), pair.sampled.format
    apart = fit.warp.vector - warp.vector
    near = fit.warp.pixels_from(warp, source) < CHANGE_PIXELS * layout_of(source).factor_x
    within_noise = apart @ fit.information @ apart < OPTIMISM * BORNE_OUT_CHI_SQUARE
    return fit if near and within_noise and shows_source(fit, earlier) else None


def fit_sampled(pair: SampledPair, expected: list[Warp], earlier: list[GeometryFit]) -> GeometryFit:
    """Start from the expected warps, and search afresh only if they fit worse than usual."""
    near = min((fit_geometry([pair], warp) for warp in expected), key=lambda fit: fit.unexplained)
    if as_good_as_usual(near, earlier):
        return near
    far = fit_geometry([pair], search_geometry([pair]).warp, rough=True)
    return far if far.unexplained < min(CLEARLY_BETTER * near.unexplained, POOR_FIT) else near
