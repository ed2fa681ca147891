"""Samples that know where in the picture they lie, so that sizes, fields and chroma share one set of coordinates."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, cast

import cv2
import numpy as np

from core.media.picture import Floats, Plane


@dataclass(frozen=True)
class Grid:
    """Evenly spaced sample centres along one axis, as shares of the picture: 0 is one edge and 1 the other."""

    start: float
    step: float
    count: int

    @staticmethod
    @lru_cache(maxsize=256)
    def across(count: int) -> "Grid":
        return Grid(0.5 / count, 1 / count, count)

    def index(self, shares: Floats) -> Floats:
        """The fractional sample index at each share."""
        return (shares - self.start) / self.step

    def centres(self) -> Floats:
        return self.start + self.step * np.arange(self.count)

    def ends(self) -> Floats:
        """The outer edges of the first and the last sample."""
        return np.array([self.start - self.step / 2, self.start + self.step * (self.count - 0.5)])

    def coverage(self, edges: Floats) -> Floats:
        """Weights that average the samples between each pair of neighbouring edges."""
        before_edge = np.minimum(np.maximum(self.index(edges)[:, None] + 0.5 - np.arange(self.count), 0), 1)
        weights = np.abs(before_edge[1:] - before_edge[:-1])  # the edges fall in a mirrored picture
        return cast(Floats, (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)).astype(np.float32))

    def halved(self) -> "Grid":
        return Grid(self.start + self.step / 2, self.step * 2, self.count // 2)

    def sliced(self, part: slice) -> "Grid":
        kept = range(self.count)[part]
        return Grid(self.start + self.step * kept.start, self.step * kept.step, len(kept))


@dataclass(frozen=True)
class Raster:
    values: Plane
    rows: Grid
    columns: Grid

    @classmethod
    def of(cls, plane: Plane) -> "Raster":
        return cls(plane, Grid.across(plane.shape[0]), Grid.across(plane.shape[1]))

    def field(self, rows: slice) -> "Raster":
        if rows == slice(0, None, 1):
            return self
        return Raster(self.values[rows], self.rows.sliced(rows), self.columns)

    def reduced_to(self, max_rows: int, max_columns: int) -> "Raster":
        """By averaging pairs of rows, of columns or of both, until it fits. An odd last one is dropped."""
        halvings, rows, columns = _halvings(self.rows, self.columns, max_rows, max_columns)
        values = self.values
        for even, size in halvings:
            # At exactly one half, linear interpolation is the mean of each pair, and it is OpenCV's fastest path.
            values = cast(Plane, cv2.resize(values[even], size, interpolation=cv2.INTER_LINEAR))
        return Raster(values, rows, columns) if halvings else self

    def owned(self) -> "Raster":
        """The same samples without a hold on the decoder's frame."""
        return self if self.values.base is None else replace(self, values=self.values.copy())

    def area_means(self, row_edges: Floats, column_edges: Floats) -> Floats:
        """The mean between each pair of neighbouring edges, given as shares; samples cut by an edge count in part."""
        down, across = self.rows.coverage(row_edges), self.columns.coverage(column_edges)
        return down @ self.values.astype(np.float32) @ across.T


class _Halving(NamedTuple):
    even: tuple[slice, slice]  # the part that has whole pairs
    size: tuple[int, int]  # width and height afterwards


@lru_cache(maxsize=64)
def _halvings(rows: Grid, columns: Grid, max_rows: int, max_columns: int) -> tuple[list[_Halving], Grid, Grid]:
    halvings = []
    while rows.count > max_rows or columns.count > max_columns:
        down, across = rows.count > max_rows, columns.count > max_columns
        rows, columns = rows.halved() if down else rows, columns.halved() if across else columns
        even = slice(rows.count << down), slice(columns.count << across)
        halvings.append(_Halving(even, (columns.count, rows.count)))
    return halvings, rows, columns


def line_means(plane: Plane, *, of_rows: bool) -> Floats:
    """The mean of each row, or of each column: a profile (TR-08-433b, equations 14 and 15)."""
    sums = cv2.reduce(plane, int(of_rows), cv2.REDUCE_SUM, dtype=cv2.CV_32S)
    return cast(Floats, sums.ravel() / plane.shape[int(of_rows)])
