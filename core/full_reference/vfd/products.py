"""The costly part of stage 1 (TM-10-463, 2.1), as matrix products over a sliding window of the source.

The videos are compared on pixels that are registered, reduced, and inside the region of interest.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from core.full_reference.resampling import instant_planes, on_source_grid, resized
from core.media.picture import Floats, Ints, Picture, Plane, VideoFormat
from core.results.result import Geometry, Region

BLOCK = 24  # processed instants in one product
LEAST_WEIGHT = 1e-3  # of a pixel that did not change; where none did, all count alike

MAX_PIXELS = 140_000  # of one instant
MAX_WINDOW_PIXELS = 30_000_000  # of all the instants that are held, at eight bytes each


@dataclass(frozen=True)
class Query:
    """A processed instant, and where in the source to look for it."""

    views: tuple[Plane, ...]  # one for each vertical position to try
    change: Plane  # how much each pixel differs from the frame before
    centre: int  # never less than that of the query before
    step: float  # source instants that pass since the query before, on a link without faults


@dataclass(frozen=True)
class Moments:
    """All that an error needs, whatever the gain and offset turn out to be. NaN where the source has no instant."""

    covariance: Floats  # by view and source instant
    source_mean: Floats  # by source instant
    source_variance: Floats
    processed_mean: Floats  # by view
    processed_variance: Floats


@dataclass(frozen=True)
class ProductRow:
    """One processed instant against the source instants from `first` on."""

    first: int
    step: float
    whole: Moments
    fresh: Moments  # with each pixel weighted by its change


def window_instants(reach: int) -> int:
    """How many source instants are held at once."""
    return 2 * reach + BLOCK


def sliding_rows(source: Iterable[Plane], queries: Iterable[Query], reach: int) -> Iterator[ProductRow]:
    """Compare each query with the source instants within `reach` of its centre."""
    window, remaining = None, iter(source)
    for block in _blocks(queries):
        window = window or _Window(reach, block[0])
        while window.count <= block[-1].centre + reach and (plane := next(remaining, None)) is not None:
            window.add(plane)
        yield from window.compare(block)


def _blocks(queries: Iterable[Query]) -> Iterator[list[Query]]:
    """Runs of queries that one filling of the window serves."""
    block: list[Query] = []
    for query in queries:
        if block and (len(block) == BLOCK or query.centre - block[0].centre >= BLOCK):
            yield block
            block = []
        block.append(query)
    if block:
        yield block


class _Window:
    """The latest source instants as a ring of matrix rows, each less its mean so that single precision is enough."""

    def __init__(self, reach: int, example: Query) -> None:
        self.count = 0
        self._reach, self._views, pixels = reach, len(example.views), example.change.size
        self._pixels = np.zeros((window_instants(reach), pixels), np.float32)
        self._squares = np.zeros_like(self._pixels)
        self._mean, self._variance = np.zeros((2, len(self._pixels)))
        # For each query: its views, its views times its weights, and its weights.
        self._factors = np.zeros((BLOCK, 2 * self._views + 1, pixels), np.float32)

    def add(self, plane: Plane) -> None:
        slot = self.count % len(self._pixels)
        self._mean[slot], self._variance[slot] = _centre(plane, self._pixels[slot])
        np.square(self._pixels[slot], out=self._squares[slot])
        self.count += 1

    def compare(self, block: Sequence[Query]) -> Iterator[ProductRow]:
        factors = self._factors[: len(block)]
        own = [_fill_factors(query, rows) for query, rows in zip(block, factors, strict=True)]
        products = (factors.reshape(-1, factors.shape[2]) @ self._pixels.T).reshape(*factors.shape[:2], -1)
        weighted_squares = factors[:, -1] @ self._squares.T
        for query, statistics, product, squares in zip(block, own, products, weighted_squares, strict=True):
            wanted = np.arange(query.centre - self._reach, query.centre + self._reach + 1)
            whole, fresh = self._moments(wanted, statistics, product, squares)
            yield ProductRow(int(wanted[0]), query.step, whole, fresh)

    def _moments(self, wanted: Ints, own: Floats, products: Floats, squares: Floats) -> tuple[Moments, Moments]:
        slots = wanted % len(self._pixels)
        absent = np.where((wanted >= 0) & (wanted < self.count), 0.0, np.nan)
        products, source_mean = products[:, slots] + absent, self._mean[slots] + absent
        plain, weighted, source_excess = products[: self._views], products[self._views : -1], products[-1]
        mean, variance, excess, square = own
        whole = Moments(plain / self._pixels.shape[1], source_mean, self._variance[slots] + absent, mean, variance)
        fresh = Moments(
            covariance=weighted - np.outer(excess, source_excess),
            source_mean=source_mean + source_excess,
            source_variance=squares[slots] - source_excess**2,
            processed_mean=mean + excess,
            processed_variance=square - excess**2,
        )
        return whole, fresh


def _fill_factors(query: Query, factors: Floats) -> Floats:
    """Returns, by view: the mean, the variance, and the weighted mean and mean square about that mean."""
    weights = factors[-1]
    np.add(query.change, np.float32(LEAST_WEIGHT), out=weights.reshape(query.change.shape))
    weights /= cv2.sumElems(query.change)[0] + LEAST_WEIGHT * weights.size
    own = []
    for view, plain, weighted in zip(query.views, factors, factors[len(query.views) :], strict=False):
        mean, variance = _centre(view, plain)
        np.multiply(plain, weights, out=weighted)
        own.append((mean, variance, float(weights @ plain), float(weighted @ plain)))
    return np.array(own).T


def _centre(plane: Plane, out: Floats) -> tuple[float, float]:
    mean, deviation = (value.item() for value in cv2.meanStdDev(plane))
    np.subtract(plane, np.float32(mean), out=out.reshape(plane.shape))
    return mean, deviation**2


@dataclass(frozen=True)
class ComparedPixels:
    source: VideoFormat
    shape: tuple[int, int]  # of the whole reduced frame
    crop: tuple[slice, slice]

    @classmethod
    def covering(cls, source: VideoFormat, region: Region, reach: int) -> "ComparedPixels":
        allowed = min(MAX_PIXELS, MAX_WINDOW_PIXELS // window_instants(reach)) * source.instants_per_frame
        factor = 1
        while region.height * region.width > allowed * factor**2:
            factor *= 2
        rows = slice(math.ceil(region.top / factor), region.bottom // factor)
        columns = slice(math.ceil(region.left / factor), region.right // factor)
        return cls(source, (source.height // factor, source.width // factor), (rows, columns))

    def views(self, picture: Picture, geometry: Geometry) -> list[Plane]:
        """Each instant of a picture from either video, earlier first."""
        planes = instant_planes(picture.y, picture.format)
        views = [on_source_grid(plane, geometry, self.source, self.shape)[self.crop] for plane in planes]
        if self.source.interlaced:  # half the lines hold all that a field has
            return [resized(view[: len(view) // 2 * 2], (len(view) // 2, view.shape[1])) for view in views]
        return views
