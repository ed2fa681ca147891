"""Small patches of a picture that is too large to keep, about the places where the source may take fine details."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.features.details import REACHES, fine_scales, site_places
from core.history.aim import Aim
from core.media.picture import Ints, Plane
from core.media.raster import Grid

MARGIN = 2  # pixels, for interpolation, and for an aim that is refined later


@dataclass(frozen=True)
class SitePatches:
    tops: Ints  # by site; even, so that a patch's fields are the picture's
    lefts: Ints
    patches: Plane  # by site, row and column

    @classmethod
    def of(cls, luma: Plane, aim: Aim) -> "SitePatches":
        tops, lefts, shape = _corners(aim, *luma.shape)
        return cls(tops, lefts, sliding_window_view(luma, shape)[tops, lefts])


@lru_cache(maxsize=4)
def _corners(aim: Aim, height: int, width: int) -> tuple[Ints, Ints, tuple[int, int]]:
    reach, places = REACHES[fine_scales(aim.source) - 1], site_places(aim.source)
    corners, sides = [], []
    for shares, source, count in zip(aim.shares(*places), (aim.rows, aim.columns), (height, width), strict=True):
        side = min(2 * math.ceil(reach * abs(source.step) * count + MARGIN + 0.5), count // 2 * 2)
        corners.append(np.rint(Grid.across(count).index(shares) - (side - 1) / 2).clip(0, count - side).astype(int))
        sides.append(side)
    return corners[0] // 2 * 2, corners[1], (sides[0], sides[1])
