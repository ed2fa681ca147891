"""Reading a processed picture at the places of source pixels."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from core.features.psnr_pixels import psnr_pixel_places
from core.media.picture import Floats, Ints, Plane, VideoFormat
from core.media.raster import Grid, Raster

ON_PIXEL = 0.2  # of a pixel; nearer than this, interpolation would only add the geometry's own error
_LEVELS = np.arange(256, dtype=np.float16)  # looking one up is far quicker than converting it


@dataclass(frozen=True)
class Aim:
    """Where the source's rows and columns of pixels lie in the processed picture."""

    source: VideoFormat
    rows: Grid
    columns: Grid

    @classmethod
    def straight(cls, source: VideoFormat) -> "Aim":
        return cls(source, Grid.across(source.height), Grid.across(source.width))

    def serves(self, other: "Aim") -> bool:
        """Whether what was read with this aim may stand for the other."""
        if self is other:
            return True
        if (self.source.field_rows, self.rows.count, self.columns.count) != (
            other.source.field_rows,
            other.rows.count,
            other.columns.count,
        ):
            return False
        pairs = (self.rows, other.rows), (self.columns, other.columns)
        return all(_furthest_apart(own, wanted) * own.count < ON_PIXEL for own, wanted in pairs)

    def shares(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """Where these source pixels lie, down and across the processed picture."""
        return self.rows.start + self.rows.step * rows, self.columns.start + self.columns.step * columns

    def read(self, luma: Raster, rows: Ints, columns: Ints, *, is_field: bool) -> Floats:
        """The levels at these source pixels. NaN outside the picture, and between the lines of a field."""
        return _Probe(*self.shares(rows, columns), luma.rows, luma.columns, is_field).read(luma.values)

    def read_psnr_pixels(self, luma: Raster, *, is_field: bool) -> Floats:
        """The same, at every place that a PSNR pixel may have."""
        return _psnr_probe(self, luma.rows, luma.columns, is_field).read(luma.values)


def _furthest_apart(one: Grid, other: Grid) -> float:
    """At either end of two grids of one count."""
    start, step = one.start - other.start, one.step - other.step
    return max(abs(start - step / 2), abs(start + step * (one.count - 0.5)))


class _Probe:
    """Places in a picture, ready to be read from one picture after another."""

    def __init__(self, down: Floats, across: Floats, rows: Grid, columns: Grid, is_field: bool) -> None:
        y, x = rows.index(down), columns.index(across)
        off_y, off_x = np.abs(y - np.rint(y)), np.abs(x - np.rint(x))
        held = (y > -0.5) & (y < rows.count - 0.5) & (x > -0.5) & (x < columns.count - 0.5)
        if is_field:
            held &= off_y < ON_PIXEL / 2
        self._count = len(y)
        self._held = np.flatnonzero(held)[np.argsort(y[held])]  # from the top down, which memory serves fastest
        on_pixels = max(off_y[held].max(initial=0), off_x[held].max(initial=0)) < ON_PIXEL
        self._interpolation = cv2.INTER_NEAREST if on_pixels else cv2.INTER_CUBIC
        self._x, self._y = (each[None, self._held].astype(np.float32) for each in (x, y))

    def read(self, luma: Plane) -> Floats:
        levels = np.full(self._count, np.nan, np.float16)
        if len(self._held):
            seen = cv2.remap(luma, self._x, self._y, self._interpolation, borderMode=cv2.BORDER_REPLICATE)
            levels[self._held] = _LEVELS.take(seen[0])
        return levels


@lru_cache(maxsize=4)
def _psnr_probe(aim: Aim, rows: Grid, columns: Grid, is_field: bool) -> _Probe:
    return _Probe(*aim.shares(*psnr_pixel_places(aim.source)), rows, columns, is_field)
