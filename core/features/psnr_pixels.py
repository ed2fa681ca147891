"""A few pixels of every frame, at the source's full size: a fair sample of the link's error, as in ITU-T J.240.

They come in turn from one fixed list of places, so a destination can read the whole list from a large picture as it
arrives, before it knows which source frame that is, and need not keep the picture.
"""

import math
from functools import lru_cache

import numpy as np

from core.media.picture import Ints, Picture, Plane, VideoFormat

PLACES = 8192
STRIDE = 61  # places from one frame's first to the next frame's; odd, so that every place comes round
PIXELS_PER_SECOND = 600
# 2^32 over the plastic number and over its square, which spread any run of the list evenly over the picture.
_ACROSS, _DOWN = 0xC13FA9A9, 0x91E10DA5


@lru_cache(maxsize=16)
def psnr_pixel_places(video: VideoFormat) -> tuple[Ints, Ints]:
    """The row and the column of every place. Those of an interlaced frame lie in its earlier field."""
    lines = np.arange(video.height)[video.field_rows[0]]
    rows, columns = spread_evenly(np.arange(1, PLACES + 1), len(lines), video.width)
    return lines[rows], columns


def spread_evenly(numbers: Ints, rows: Ints | int, columns: Ints | int) -> tuple[Ints, Ints]:
    return (numbers * _DOWN % 2**32) * rows >> 32, (numbers * _ACROSS % 2**32) * columns >> 32


def psnr_pixel_numbers(frame_index: int, count: int) -> Ints:
    """The places of a frame's PSNR pixels. A smaller count gives the start of the same run."""
    return (frame_index * STRIDE % PLACES + np.arange(count)) % PLACES


def take_psnr_pixels(picture: Picture, frame_index: int) -> Plane:
    count, first = min(math.ceil(PIXELS_PER_SECOND * picture.format.frame_s), STRIDE), frame_index * STRIDE % PLACES
    numbers = slice(first, first + count) if first + count <= PLACES else psnr_pixel_numbers(frame_index, count)
    rows, columns = psnr_pixel_places(picture.format)
    return picture.y[rows[numbers], columns[numbers]]
