"""A tone curve over all the levels that the pictures have had, so that it can be undone before they are compared.

Between PQ and SDR the gain runs from a half in the shadows to three in the highlights, so under any one line whole
scenes read as other content. Flat blocks miss the highlights in which the tracks often lie, so this rests on pixels.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import cv2
import numpy as np

from core.maths.least_squares import median
from core.media.picture import BLACK, Floats, Plane
from core.media.raster import Raster
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results.reading import Series

BIN_LEVELS, MIN_PIXELS = 6, 3
REMEMBERED_FRAMES = 5  # for each bin; a tone mapper may follow the scene
MAX_UNEXPLAINED = 0.25  # of the output's mean distance from its median; other content leaves nearly all of it
MIN_SLOPE, MAX_SLOPE = 0.2, 5.0  # undoing a flatter curve would only raise its noise
END_LEVELS = 15.0  # over which the slope is taken with which the curve runs on
MOVED_LEVELS = 1.5
_LEVELS = np.arange(256.0)


@dataclass(frozen=True, eq=False)
class Tone:
    knots: Series  # from source levels to processed ones; both rise

    def of(self, source: Floats) -> Floats:
        return np.asarray(np.interp(source, self.knots.x, self.knots.y))

    def undone(self, seen: Floats) -> Floats:
        return np.asarray(np.interp(seen, self.knots.y, self.knots.x))

    def straightened(self, luma: Raster) -> Raster:
        return replace(luma, values=cast(Plane, cv2.LUT(luma.values, self._table)))

    @cached_property
    def _table(self) -> Floats:
        return self.undone(_LEVELS).clip(0, 255).astype(np.float32)


class ToneFit:
    """The median output level in each narrow bin of source levels."""

    def __init__(self) -> None:
        self.tone: Tone | None = None  # the same object until it has really moved, since means are cached by it
        self._bins: dict[int, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=REMEMBERED_FRAMES))

    def add(self, pixels: Series) -> None:
        """Of a sampled frame. It need not have matched, since a curve that is not yet known breaks the match."""
        numbers = (pixels.x // BIN_LEVELS).astype(int)
        members = {number: numbers == number for number in np.flatnonzero(np.bincount(numbers) >= MIN_PIXELS).tolist()}
        points = {number: (median(pixels.x[own]), median(pixels.y[own])) for number, own in members.items()}
        if len(points) < 2:
            return
        own_tone = _through(Series(*np.array(list(points.values())).T))
        spread = np.abs(pixels.y - median(pixels.y)).mean()
        if np.abs(pixels.y - own_tone.of(pixels.x)).mean() >= MAX_UNEXPLAINED * spread:
            return
        for number, point in points.items():
            self._bins[number].append(point)
        known = Series(*np.array([np.median(self._bins[number], axis=0) for number in sorted(self._bins)]).T)
        tone = _through(known)
        if self.tone is None or np.abs(self.tone.undone(tone.of(known.x)) - known.x).max() > MOVED_LEVELS:
            self.tone = tone


def pixel_levels(pair: SampledPair, warp: Warp) -> Series:
    """A sampled frame's random pixels, and the output's nearest to each."""
    sent, seen = [], []
    for picture, (y, x, levels) in zip(pair.shown, pair.field_pixels, strict=True):
        luma, down, across = picture.y, warp.y.forward(y), warp.x.forward(x)
        rows, columns = (np.rint(at).astype(int) for at in (luma.rows.index(down), luma.columns.index(across)))
        use = (rows >= 0) & (rows < luma.rows.count) & (columns >= 0) & (columns < luma.columns.count)
        use &= ~pair.ignored.touches(down, across)
        sent.append(levels[use])
        seen.append(luma.values[rows[use], columns[use]])
    return Series(np.concatenate(sent).astype(float), np.concatenate(seen).astype(float))


def _through(points: Series) -> Tone:
    """Two or more, in order of source level. Below them it heads for black, and above it runs straight on."""
    x, beyond_least = points.x, points.y - MIN_SLOPE * points.x
    y = MIN_SLOPE * x + (np.maximum.accumulate(beyond_least) + np.minimum.accumulate(beyond_least[::-1])[::-1]) / 2
    if min(x[0], y[0]) > BLACK + BIN_LEVELS:
        x, y = np.r_[BLACK, x], np.r_[BLACK, y]

    def slope(end: int, inward: float) -> float:
        inner = np.clip(x[end] + inward, x[0], x[-1])
        return float(np.clip((np.interp(inner, x, y) - y[end]) / (inner - x[end]), MIN_SLOPE, MAX_SLOPE))

    low, high = y[0] - 256 * slope(0, END_LEVELS), y[-1] + 256 * slope(-1, -END_LEVELS)
    return Tone(Series(np.r_[x[0] - 256, x, x[-1] + 256], np.r_[low, y, high]))
