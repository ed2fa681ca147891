"""The stripe's design. The note's drawing is incomplete, so only the levels and windows are VQEG's.

Striped files must stay readable by later versions: do not change the design.
"""

import hashlib
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from core.errors import InputError
from core.full_reference.resampling import subsampling
from core.media.picture import Picture, Plane, VideoFormat
from core.results.result import Region

COLOURS = np.array([(180, 128, 128), (70, 128, 128), (128, 70, 128), (128, 128, 70)], np.uint8)  # Y, Cb, Cr
LIGHT, DARK, LOW_CB, LOW_CR = range(4)
SQUARE = 10  # off the 8-pixel grid of codecs, which would pull every edge the same way
PATCH = 32

# The bands, in lines from the stripe's top.
CHROMA_BAR, SQUARES, NUMBER, LUMA_BAR = slice(0, 16), slice(16, 80), slice(80, 96), slice(96, 112)
HEIGHT = LUMA_BAR.stop

NUMBER_BITS = 8
TAIL = 128  # the closing stripe's frames count from here, and the opening stripe's from 0
MIN_WIDTH, MIN_HEIGHT = 176, 144


@dataclass(frozen=True)
class StripeLayout:
    """Where the stripe lies. In standard definition and above, the window is that of section 4.2."""

    width: int
    top: int
    window: Region  # for whole pixels

    @classmethod
    def of(cls, format: VideoFormat) -> "StripeLayout":
        if format.width < MIN_WIDTH or format.height < MIN_HEIGHT:
            raise InputError(
                f"The stripe needs a picture of at least {MIN_WIDTH}x{MIN_HEIGHT}, not {format.width}x{format.height}."
            )
        top = min(60, (format.height - HEIGHT) // 8 * 4)
        columns = 256 if format.width >= 320 else 128
        left = min(122, (format.width - columns) // 4 * 2)
        window = Region(top=top + SQUARES.start, left=left, bottom=top + SQUARES.stop, right=left + columns)
        return cls(format.width, top, window)

    @property
    def fine_window(self) -> Region:
        """All the squares but those that may be cropped, since coding noise falls with the area."""
        return self.window.model_copy(update={"left": PATCH, "right": self.width // 4 * 4 - PATCH})

    @property
    def number_cell(self) -> int:
        """Each bit of the frame's number is two cells this wide: light then dark for 1, dark then light for 0."""
        return self.window.width // (2 * NUMBER_BITS)


def stripe_colours(layout: StripeLayout, number: int) -> Plane:
    """The index into COLOURS of every luma pixel in the stripe."""
    colours = _fixed_bands(layout.width).copy()
    gray = number ^ number >> 1
    cells = [cell for bit in reversed(range(NUMBER_BITS)) for cell in ((DARK, LIGHT), (LIGHT, DARK))[gray >> bit & 1]]
    colours[NUMBER, layout.window.left : layout.window.right] = np.repeat(cells, layout.number_cell)
    return colours


@cache
def _fixed_bands(width: int) -> Plane:
    colours = np.full((HEIGHT, width), DARK, np.uint8)
    odd_patch = np.arange(width) // PATCH % 2
    colours[CHROMA_BAR] = np.where(odd_patch, LOW_CR, LOW_CB)
    colours[LUMA_BAR] = np.where(odd_patch, DARK, LIGHT)
    # A hash has no period for a shift to lock on, and is the same in every version of every library.
    lines = SQUARES.stop - SQUARES.start
    for column, left in enumerate(range(0, width, SQUARE)):
        stagger, *squares = hashlib.shake_128(b"rrcal stripe %d" % column).digest(lines // SQUARE + 3)
        staggered = np.repeat(squares, SQUARE)[2 * stagger % SQUARE :][:lines]
        colours[SQUARES, left : left + SQUARE] = staggered[:, None] % len(COLOURS)
    return colours


def with_stripe(picture: Picture, number: int) -> Picture:
    layout = StripeLayout.of(picture.format)
    colours = stripe_colours(layout, number)

    def painted(plane: Plane, channel: int) -> Plane:
        down, across = subsampling(plane, picture.y.shape)
        result, band = plane.copy(), COLOURS[colours[::down, ::across], channel]
        columns = min(band.shape[1], plane.shape[1])
        result[layout.top // down :][: len(band), :columns] = band[:, :columns]
        return result

    cb = None if picture.cb is None else painted(picture.cb, 1)
    cr = None if picture.cr is None else painted(picture.cr, 2)
    return replace(picture, y=painted(picture.y, 0), cb=cb, cr=cr)


def striped(pictures: Iterable[Picture], format: VideoFormat) -> Iterator[Picture]:
    """The same pictures, with the stripe over the first and the last second."""
    second = max(round(format.rate), 1)
    waiting: deque[Picture] = deque()
    for count, picture in enumerate(pictures):
        if count < second:
            yield with_stripe(picture, count)
            continue
        waiting.append(picture)
        if len(waiting) > second:
            yield waiting.popleft()
    if len(waiting) < second:
        raise InputError(f"The video is too short for two stripes: it needs two seconds, {2 * second} frames.")
    for count, picture in enumerate(waiting):
        yield with_stripe(picture, TAIL + count)
