"""The region of interest and the comparison function (T1A1.5/96-110, 2.2.2 and step 1)."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from core.full_reference.block_levels import BLOCK, block_means
from core.media.picture import BLACK, Plane, VideoFormat
from core.results.reading import Series
from core.results.result import Region

MAX_COMPARED_PIXELS = 60_000
BLANKED = BLACK + 4
MAX_BLOCKS = 2000


@dataclass(frozen=True)
class Shift:
    """In pixels and field lines; right and down are positive."""

    h: int
    v: int


def shift_limit(format: VideoFormat) -> Shift:
    """The largest shift searched: 24 pixels and 24 frame lines in standard definition."""
    pixels = min(max(round(format.width / 30), 10), format.width // 6, format.height // 6)
    return Shift(pixels, pixels // format.instants_per_frame)


def region_of_interest(output: Plane, limit: Shift) -> Region | None:
    """Step 1: input pixels that stay inside the output's picture at every shift. None for a blank picture."""
    rows = np.flatnonzero(output.max(axis=1) > BLANKED)
    columns = np.flatnonzero(output.max(axis=0) > BLANKED)
    if not len(rows):
        return None
    edge = 2  # coding smears the picture's edges
    down, across = limit.v + edge, limit.h + edge
    region = Region(top=rows[0] + down, left=columns[0] + across, bottom=rows[-1] - down, right=columns[-1] - across)
    return region if min(region.height, region.width) >= BLOCK else None


class Comparison:
    """One output field, to be compared with input fields."""

    def __init__(self, output: Plane, region: Region) -> None:
        self.region = region
        self._output = output
        self._line_step = math.ceil(region.height * region.width / MAX_COMPARED_PIXELS)

    def variance(self, input: Plane, shift: Shift, gain: float) -> float:
        """The variance of output / gain - input."""
        lines = slice(None, None, self._line_step)
        output, input = self.moved(shift)[lines], input[self.region.slices][lines]
        difference = cv2.addWeighted(output, 1 / gain, input, -1, 0, dtype=cv2.CV_32F)
        return max(cv2.norm(difference, cv2.NORM_L2SQR) / difference.size - cv2.mean(difference)[0] ** 2, 0.0)

    def moved(self, shift: Shift) -> Plane:
        """The output's pixels that lie over the region of interest at this shift."""
        region = self.region
        return self._output[
            region.top + shift.v : region.bottom + shift.v, region.left + shift.h : region.right + shift.h
        ]

    def block_means(self, input: Plane, shift: Shift, most: int = MAX_BLOCKS) -> Series:
        return block_means(input[self.region.slices], self.moved(shift), most)
