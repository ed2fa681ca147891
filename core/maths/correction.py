"""Undoing a link's geometry and levels (TR-08-433b, section 6 and equation 48)."""

import math
from typing import cast

import cv2
import numpy as np

from core.media.picture import BLACK, Plane, VideoFormat
from core.results.result import Geometry, Level, Region


def undo_geometry(
    plane: Plane,
    geometry: Geometry,
    source: VideoFormat,
    shape: tuple[int, int] | None = None,
    fill: int = BLACK,
    interpolation: int = cv2.INTER_LINEAR,
) -> Plane:
    """Resample a processed plane of any size onto the source's grid.

    `shape` is the rows and columns wanted, where that is not the source's luma size (chroma, or a reduced picture).
    """
    rows, columns = shape or (source.height, source.width)
    step_x, start_x = _axis(columns, plane.shape[1], geometry.scale_x, geometry.shift_x / source.width)
    step_y, start_y = _axis(rows, plane.shape[0], geometry.scale_y, geometry.shift_y / source.height)
    to_processed = np.array([[step_x, 0, start_x], [0, step_y, start_y]])
    flags = interpolation | cv2.WARP_INVERSE_MAP
    return cast(Plane, cv2.warpAffine(plane, to_processed, (columns, rows), flags=flags, borderValue=(fill,)))


def _axis(wanted: int, held: int, scale: float, shift_share: float) -> tuple[float, float]:
    step = scale * held / wanted
    return step, (held - 1) / 2 + shift_share * held - step * (wanted - 1) / 2


def undo_level(plane: Plane, level: Level, pivot: int = 0) -> Plane:
    """Remove gain and offset; `pivot` is 128 for chroma."""
    table = (np.arange(256) - pivot - level.offset) / level.gain + pivot
    return cast(Plane, cv2.LUT(plane, np.clip(np.rint(table), 0, 255).astype(np.uint8)))


def surviving_region(geometry: Geometry, source: VideoFormat) -> Region:
    """The source pixels that the geometry leaves inside the processed picture."""
    top, bottom = _surviving(source.height, geometry.scale_y, geometry.shift_y)
    left, right = _surviving(source.width, geometry.scale_x, geometry.shift_x)
    return Region(top=top, left=left, bottom=bottom, right=right)


def _surviving(length: int, scale: float, shift: float) -> tuple[int, int]:
    slack = 0.25  # so that a measured shift of 2.03 costs two pixels and not three
    centre = (length - 1) / 2
    low, high = sorted(centre + (edge - shift) / scale for edge in (-centre, centre))
    first, last = math.ceil(low - slack), math.floor(high + slack)
    return max(first, 0), min(last + 1, length)
