"""The randomised search for shift and scale (TR-08-433b, section 3.3)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import cast

import cv2
import numpy as np

from core.features.layout import Layout
from core.features.random_pixels import pixel_positions
from core.history.source import SampledFrame
from core.media.picture import Floats, Ints, Plane
from core.media.raster import line_means
from core.results.result import Geometry

TRIES = 15_000
STEP_SIGMA = 2

SearchPoint = tuple[int, int, int, int]  # hm, ha, vm, va


@dataclass(frozen=True)
class _SearchAxis:
    """One axis of the search. Positions count from 1 within the interior, in steps of the search."""

    length: int
    margin: int
    factor: int
    pixels: Ints
    original: Floats  # profiles, by frame
    processed: Floats

    def locate(self, positions: Ints, scale: int, shift: int) -> Ints:
        return processed_index(positions * self.factor, scale, shift, self.margin, self.length, self.factor)


def processed_index(positions: Ints, scale: int, shift: int, margin: int, length: int, factor: int = 1) -> Ints:
    """Equations 23 to 27, made 0-based. A positive `scale` means that the processed picture shrank."""
    stretch = scale / 1000
    place = positions / (stretch + 1) + shift + margin * factor + stretch / (stretch + 1) * length * factor / 2
    return cast(Ints, np.clip(np.floor(place + 0.5).astype(int) - factor, 0, (length + 2 * margin) * factor - 1))


def search(sampled_frames: list[SampledFrame], processed: list[Plane], layout: Layout) -> Geometry:
    """`processed` holds the working luma showing each sampled frame. The result is in the source's full-size pixels."""
    criterion = _Criterion(sampled_frames, processed, layout)
    limits = layout.limits
    bounds = np.array([limits.scale, limits.shift * layout.factor_x, limits.scale, limits.shift * layout.factor_y])
    random = np.random.default_rng(sampled_frames[0].features.seed)

    def rank(point: SearchPoint) -> tuple[float, int]:
        # Nearest-neighbour sampling makes a run of scales tie exactly, and the least scaling is the likeliest.
        return criterion.value(point), abs(point[0]) + abs(point[2])

    scattered = np.rint(random.uniform(-bounds, bounds, (TRIES // 10, 4))).astype(int)
    best = _refine(min(map(tuple, scattered.tolist()), key=rank), rank, bounds, random)
    # The paper's small steps can stall far from the narrow minimum of an unscaled link, so look there as well.
    near_x, near_y = (range(max(best[n] - 2, -bounds[n]), min(best[n] + 2, bounds[n]) + 1) for n in (1, 3))
    unscaled = min(((0, x, 0, y) for x in near_x for y in near_y), key=rank)
    hm, ha, vm, va = _refine(unscaled, rank, bounds, random) if rank(unscaled) < rank(best) else best
    return Geometry(shift_x=ha, shift_y=va, scale_x=1 / (1 + hm / 1000), scale_y=1 / (1 + vm / 1000))


def _refine(
    best: SearchPoint, rank: Callable[[SearchPoint], tuple[float, int]], bounds: Ints, random: np.random.Generator
) -> SearchPoint:
    """The second stage, equations 36 to 39. A point outside the range is drawn again."""
    max_hm, max_ha, max_vm, max_va = bounds.tolist()
    tries, lowest = TRIES - TRIES // 10, rank(best)
    while tries:
        for step in np.rint(STEP_SIGMA * random.standard_normal((tries, 4))).astype(int).tolist():
            hm, ha, vm, va = point = best[0] + step[0], best[1] + step[1], best[2] + step[2], best[3] + step[3]
            if abs(hm) <= max_hm and abs(ha) <= max_ha and abs(vm) <= max_vm and abs(va) <= max_va:
                tries -= 1
                if (value := rank(point)) < lowest:
                    best, lowest = point, value
    return best


class _Criterion:
    """V of equation 29, remembered for each point as W is."""

    def __init__(self, sampled_frames: list[SampledFrame], processed: list[Plane], layout: Layout) -> None:
        interior, border = layout.interior, layout.default_region
        images = np.array([_on_search_grid(plane[border.slices], layout) for plane in processed])
        drawn = [
            pixel_positions(k.features.seed, k.frame_index, len(k.features.pixels), interior.height, interior.width)
            for k in sampled_frames
        ]
        rows, columns = (np.concatenate(parts) + 1 for parts in zip(*drawn, strict=True))
        self._down = _SearchAxis(
            interior.height,
            interior.top - border.top,
            layout.factor_y,
            rows,
            np.array([sampled.features.row_profile for sampled in sampled_frames]),
            np.array([line_means(image, of_rows=True) for image in images]),
        )
        self._across = _SearchAxis(
            interior.width,
            interior.left - border.left,
            layout.factor_x,
            columns,
            np.array([sampled.features.column_profile for sampled in sampled_frames]),
            np.array([line_means(image, of_rows=False) for image in images]),
        )
        self._pixels = np.concatenate([sampled.features.pixels for sampled in sampled_frames]).astype(np.float32)
        self._image_starts = (
            np.repeat(np.arange(len(sampled_frames)), [len(rows) for rows, _ in drawn]) * images[0].size
        )
        self._row_length, self._images = images.shape[2], images.ravel()
        self._count = len(self._pixels) + self._down.original.size + self._across.original.size
        self.value = cache(self._value)
        self._terms = cache(self._axis_terms)

    def _value(self, point: SearchPoint) -> float:
        columns, column_sum, column_squares = self._terms(False, point[0], point[1])
        rows, row_sum, row_squares = self._terms(True, point[2], point[3])
        difference = self._pixels - self._images.take(rows + columns)
        total = float(difference.sum()) + row_sum + column_sum
        squares = float(difference @ difference) + row_squares + column_squares
        return math.sqrt(max(squares - total**2 / self._count, 0) / (self._count - 1))

    def _axis_terms(self, vertical: bool, scale: int, shift: int) -> tuple[Ints, float, float]:
        """Each pixel's place along this axis, and the sums of the profiles' differences and of their squares."""
        axis = self._down if vertical else self._across
        lines = axis.locate(np.arange(1, axis.length + 1), scale, shift)
        difference = (axis.original - axis.processed[:, lines]).ravel()
        places = lines[axis.pixels - 1]
        places = places * self._row_length + self._image_starts if vertical else places
        return places.astype(np.int32), float(difference.sum()), float(difference @ difference)


def _on_search_grid(image: Plane, layout: Layout) -> Plane:
    """A reduced picture is searched in steps of one full-size pixel, with working pixel n at step n * factor."""
    x, y = layout.factor_x, layout.factor_y
    if x == y == 1:
        return image
    stretch = np.array([[x, 0, 0], [0, y, 0]], float)
    size = image.shape[1] * x, image.shape[0] * y
    return cast(Plane, cv2.warpAffine(image, stretch, size, borderMode=cv2.BORDER_REPLICATE))
