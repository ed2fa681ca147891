"""Where a logo or a caption hides the picture, from the random pixels that miss their source by far.

An overlay has the steepest edges in the picture, so even the few of its samples that fit by chance would decide
the geometry. All of them are left out, by place.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from core.media.picture import Flags, Floats, Ints
from core.precise.levels.line_fit import robust_line
from core.results.reading import Series

FAR_NOISES, FAR_LEVELS = 4.0, 8.0
MIN_FAR, MIN_FAR_SHARE = 3, 0.35  # among the pixels of nine tiles
MAX_COVERED = 0.6  # more is a poor match, and no overlay


@dataclass(frozen=True)
class Overlay:
    tiles: Flags  # a square grid over the whole picture

    def covers(self, y: Floats, x: Floats) -> Flags:
        """`y` and `x` are shares of the picture."""
        return self.tiles[_tile(y, len(self.tiles)), _tile(x, len(self.tiles))]

    def crosses_rows(self, y: Floats) -> Flags:
        return np.asarray(self.tiles.any(axis=1))[_tile(y, len(self.tiles))]

    def crosses_columns(self, x: Floats) -> Flags:
        return np.asarray(self.tiles.any(axis=0))[_tile(x, len(self.tiles))]


NO_OVERLAY = Overlay(np.zeros((1, 1), bool))


def find_overlay(y: Floats, x: Floats, levels: Series) -> Overlay:
    """From pixels at these shares of the picture, with their levels at both ends."""
    line = robust_line(levels)
    far = np.abs(line.residuals(levels)) > FAR_NOISES * line.noise + FAR_LEVELS
    if far.sum() < MIN_FAR:
        return NO_OVERLAY
    side = round(np.sqrt(len(far)) * 1.2)  # about one pixel to a tile
    places, around = _tile(y, side) * side + _tile(x, side), np.ones((3, 3), np.uint8)

    def near(weights: Flags) -> Floats:
        counts = np.bincount(places, weights, side**2).reshape(side, side)
        return np.asarray(cv2.filter2D(counts, -1, around, borderType=cv2.BORDER_CONSTANT))

    far_near = near(far)
    spoilt = (far_near >= MIN_FAR) & (far_near > MIN_FAR_SHARE * near(np.ones_like(far)))
    if not spoilt.any():
        return NO_OVERLAY
    found = Overlay(cv2.dilate(spoilt.astype(np.uint8), around) > 0)
    return found if found.covers(y, x).mean() < MAX_COVERED else NO_OVERLAY


def _tile(shares: Floats, side: int) -> Ints:
    return np.asarray(np.minimum(np.maximum((shares * side).astype(int), 0), side - 1))
