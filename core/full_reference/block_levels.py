"""Gain and offset between two registered pictures. Block means are blind to blur, which would read as lost gain."""

import cv2
import numpy as np

from core.maths.least_squares import straight_line
from core.media.picture import BLACK, WHITE, Floats, Plane
from core.results.reading import Series
from core.results.result import Level

BLOCK = 12
CLIP_MARGIN = 2  # levels
MIN_SPREAD = 3.0  # levels; with less between its blocks, a picture says nothing about gain


def block_means(source: Plane, processed: Plane, most: int) -> Series:
    """Processed against source, without blocks at black or white unless those are most of the picture."""
    if min(source.shape) < BLOCK:
        return Series(np.empty(0), np.empty(0))
    x, y = _means(source), _means(processed)
    unclipped = (np.minimum(x, y) >= BLACK + CLIP_MARGIN) & (y <= WHITE - CLIP_MARGIN)
    if unclipped.mean() > 0.2:
        x, y = x[unclipped], y[unclipped]
    kept = np.linspace(0, len(x) - 1, min(len(x), most)).astype(int)
    return Series(x[kept], y[kept])


def _means(plane: Plane) -> Floats:
    rows, columns = plane.shape[0] // BLOCK, plane.shape[1] // BLOCK
    whole = plane[: rows * BLOCK, : columns * BLOCK].astype(np.float32)
    return cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA).ravel().astype(float)


def joined(samples: list[Series]) -> Series:
    return Series(np.concatenate([each.x for each in samples]), np.concatenate([each.y for each in samples]))


def near_line(means: Series, gain: float, offset: float) -> Series:
    misfit = np.abs(means.y - gain * means.x - offset)
    kept = misfit <= 5 * np.median(misfit) + 0.5
    return Series(means.x[kept], means.y[kept])


def fit_level(means: Series) -> Level | None:
    """Least squares, repeated without the blocks that fit worst, such as those under a logo."""
    x, y = means.x, means.y
    for _ in range(3):
        if len(x) < 4 or x.std() < MIN_SPREAD:
            return None
        gain, offset = straight_line(Series(x, y))
        kept = near_line(Series(x, y), gain, offset)
        x, y = kept.x, kept.y
    return Level(gain=round(gain, 4), offset=round(offset, 2))
