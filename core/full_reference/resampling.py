"""Fields and frames on the source's grid, for the full-reference tools."""

import math
from typing import cast

import cv2
import numpy as np

from core.maths.correction import undo_geometry
from core.media.picture import BLACK, Plane, VideoFormat
from core.results.result import Geometry

WHOLE_PIXEL_SLACK = 0.15


def instant_planes(plane: Plane, format: VideoFormat) -> list[Plane]:
    """A picture of the full height for each instant in a frame, earlier first."""
    if not format.interlaced:
        return [plane]
    return [_field_as_frame(plane, rows.start) for rows in format.field_rows]


def _field_as_frame(plane: Plane, parity: int) -> Plane:
    """Keep one field's lines as they are, and interpolate the other's."""
    field = plane[parity::2]
    frame = np.empty(plane.shape, plane.dtype)
    frame[0], frame[-1] = field[0], field[-1]
    frame[parity::2] = field
    frame[parity + 1 : -1 : 2] = cv2.addWeighted(field[:-1], 0.5, field[1:], 0.5, 0)
    return frame


def on_source_grid(
    plane: Plane,
    geometry: Geometry,
    source: VideoFormat,
    shape: tuple[int, int],
    fill: int = BLACK,
    interpolation: int = cv2.INTER_LINEAR,
) -> Plane:
    """As `undo_geometry`, but a plane much larger than `shape` is averaged down first, so that it does not alias."""
    plane = halved_towards(plane, shape)
    if plane.shape == shape and geometry == Geometry():
        return plane
    return undo_geometry(plane, geometry, source, shape, fill, interpolation)


def halved_towards(plane: Plane, shape: tuple[int, int]) -> Plane:
    """Halve a plane while it stays at least as large as `shape`. OpenCV halves far faster than it resizes."""
    while plane.shape[0] >= 2 * shape[0] and plane.shape[1] >= 2 * shape[1]:
        plane = resized(plane, (plane.shape[0] // 2, plane.shape[1] // 2))
    return plane


def resized(plane: Plane, shape: tuple[int, int]) -> Plane:
    if plane.shape == shape:
        return plane
    interpolation = cv2.INTER_AREA if plane.shape[0] >= shape[0] and plane.shape[1] >= shape[1] else cv2.INTER_CUBIC
    return cast(Plane, cv2.resize(plane, shape[::-1], interpolation=interpolation))


def subsampling(plane: Plane, luma_shape: tuple[int, ...]) -> tuple[int, int]:
    """Luma lines and pixels for each sample of a plane."""
    return round(luma_shape[0] / plane.shape[0]), round(luma_shape[1] / plane.shape[1])


def snapped(geometry: Geometry, source: VideoFormat) -> Geometry:
    """Take a geometry that is within measuring error of whole pixels as whole pixels, so that nothing is blurred."""
    shift_x, scale_x = _snapped_axis(geometry.shift_x, geometry.scale_x, source.width)
    shift_y, scale_y = _snapped_axis(geometry.shift_y, geometry.scale_y, source.height)
    return Geometry(shift_x=shift_x, shift_y=shift_y, scale_x=scale_x, scale_y=scale_y)


def _snapped_axis(shift: float, scale: float, length: int) -> tuple[float, float]:
    mean_stretch = abs(abs(scale) - 1) * length / 4
    if mean_stretch > WHOLE_PIXEL_SLACK:
        return shift, scale
    return (round(shift) if abs(shift - round(shift)) <= WHOLE_PIXEL_SLACK else shift), math.copysign(1, scale)
