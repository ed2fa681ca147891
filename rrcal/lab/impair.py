"""Known faults of geometry and levels, applied to a picture."""

from dataclasses import replace
from typing import cast

import cv2
import numpy as np

from core.media.picture import BLACK, NEUTRAL_CHROMA, Picture, Plane
from core.results.result import Geometry, Level

UNMOVED = Geometry()
UNCHANGED = Level(gain=1, offset=0)


def impair(
    picture: Picture, geometry: Geometry = UNMOVED, luma: Level = UNCHANGED, chroma: Level = UNCHANGED
) -> Picture:
    """The figures mean what they mean in a result. Whatever is moved in from outside the picture is black."""
    y = _moved(_levelled(picture.y, luma, 0), geometry, picture, BLACK)
    cb, cr = (
        None if plane is None else _moved(_levelled(plane, chroma, NEUTRAL_CHROMA), geometry, picture, NEUTRAL_CHROMA)
        for plane in (picture.cb, picture.cr)
    )
    return replace(picture, y=y, cb=cb, cr=cr)


def _levelled(plane: Plane, level: Level, pivot: int) -> Plane:
    if level == UNCHANGED:
        return plane
    table = (np.arange(256) - pivot) * level.gain + level.offset + pivot
    return cast(Plane, cv2.LUT(plane, np.clip(np.rint(table), 1, 254).astype(np.uint8)))


def _moved(plane: Plane, geometry: Geometry, picture: Picture, fill: int) -> Plane:
    if geometry == UNMOVED:
        return plane
    rows, columns = plane.shape
    right = (columns - 1) / 2 * (1 - geometry.scale_x) + geometry.shift_x * columns / picture.format.width
    down = (rows - 1) / 2 * (1 - geometry.scale_y) + geometry.shift_y * rows / picture.format.height
    move = np.array([[geometry.scale_x, 0, right], [0, geometry.scale_y, down]])
    return cast(Plane, cv2.warpAffine(plane, move, (columns, rows), flags=cv2.INTER_LINEAR, borderValue=(fill,)))
