"""Shift and scale in shares of the picture, which mean the same at any size."""

from dataclasses import dataclass

import numpy as np

from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.history.aim import Aim
from core.media.picture import Floats, VideoFormat
from core.media.raster import Grid
from core.results.result import Geometry

# Where an error of scale is judged: the edge of the picture, half its size from the centre.
EDGE = 0.5


@dataclass(frozen=True)
class AxisWarp:
    """One axis."""

    scale: float = 1.0
    shift: float = 0.0

    def forward(self, shares: Floats) -> Floats:
        return 0.5 + self.scale * (shares - 0.5) + self.shift

    def backward(self, shares: Floats) -> Floats:
        return 0.5 + (shares - 0.5 - self.shift) / self.scale

    def moved(self, grid: Grid) -> Grid:
        return Grid(0.5 + self.scale * (grid.start - 0.5) + self.shift, grid.step * self.scale, grid.count)


@dataclass(frozen=True)
class Warp:
    x: AxisWarp = AxisWarp()
    y: AxisWarp = AxisWarp()

    @classmethod
    def of(cls, vector: Floats) -> "Warp":
        scale_x, shift_x, scale_y, shift_y = vector.tolist()
        return cls(AxisWarp(scale_x, shift_x), AxisWarp(scale_y, shift_y))

    @classmethod
    def of_geometry(cls, geometry: Geometry, source: VideoFormat) -> "Warp":
        shift_x, shift_y = geometry.shift_x / source.width, geometry.shift_y / source.height
        return cls(AxisWarp(geometry.scale_x, shift_x), AxisWarp(geometry.scale_y, shift_y))

    @property
    def vector(self) -> Floats:
        return np.array([self.x.scale, self.x.shift, self.y.scale, self.y.shift])

    def cell_grids(self) -> tuple[Grid, Grid]:
        """Where the source's rows and columns of cells lie in the processed picture."""
        return self.y.moved(Grid.across(CELL_ROWS)), self.x.moved(Grid.across(CELL_COLUMNS))

    def aim(self, source: VideoFormat) -> Aim:
        return Aim(source, self.y.moved(Grid.across(source.height)), self.x.moved(Grid.across(source.width)))

    def geometry(self, source: VideoFormat) -> Geometry:
        shift_x, shift_y = self.x.shift * source.width, self.y.shift * source.height
        return Geometry(shift_x=shift_x, shift_y=shift_y, scale_x=self.x.scale, scale_y=self.y.scale)

    def pixels_from(self, other: "Warp", source: VideoFormat) -> float:
        return edge_pixels(np.abs(self.vector - other.vector), source)


def edge_pixels(errors: Floats, source: VideoFormat) -> float:
    """The furthest that these errors of a warp's four numbers move any point, in source pixels."""
    return float(max((errors[0] * EDGE + errors[1]) * source.width, (errors[2] * EDGE + errors[3]) * source.height))
