"""A check that the paper lacks: whether the output is stretched, in which case no single shift is right."""

from dataclasses import dataclass

import cv2
import numpy as np

from core.full_reference.resampling import resized
from core.media.picture import Plane
from core.results.result import Geometry, Region

WIDTHS = (90, 360)  # coarse to fine
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 25, 1e-5)


@dataclass(frozen=True)
class Stretch:
    geometry: Geometry  # in pixels and field lines
    correlation: float


def fit_stretch(input: Plane, output: Plane, region: Region, start: Geometry) -> Stretch | None:
    """The shift and scale that best correlate the region with the output, or None where there is no such fit."""
    size = np.array(input.shape[::-1])
    corner, extent = np.array([region.left, region.top]), np.array([region.width, region.height])
    scale, shift = np.ones(2), np.array([start.shift_x, start.shift_y])
    for width in WIDTHS:
        small = np.minimum(size, width)
        factor = size / small
        low, high = np.ceil(corner / factor).astype(int), ((corner + extent) / factor).astype(int)
        template = resized(input, (small[1], small[0]))[low[1] : high[1], low[0] : high[0]]
        centre = (small - 1) / 2
        warp = np.column_stack([np.diag(scale), scale * (low - centre) + centre + shift / factor]).astype(np.float32)
        try:
            correlation, fitted = cv2.findTransformECC(
                template, resized(output, (small[1], small[0])), warp, cv2.MOTION_AFFINE, STOP
            )
        except cv2.error:  # how OpenCV says that the pictures do not correlate
            return None
        scale = np.diag(fitted).astype(float)
        middle = (high - low - 1) / 2  # anchored here, the shear that is dropped does no harm
        shift = (fitted[:, :2] @ middle + fitted[:, 2] - centre - scale * (middle + low - centre)) * factor
    return Stretch(Geometry(shift_x=shift[0], shift_y=shift[1], scale_x=scale[0], scale_y=scale[1]), correlation)
