"""Where the features of a video format are taken (TR-08-433b, tables 1, 3 and 4, equations 12, 13 and 16).

The paper has no row for HD. A picture over 960 x 540 is halved until it fits, and that *working* picture is
treated as the paper treats VGA. Everything here is in working pixels.
"""

import math
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache

from core.media.picture import VideoFormat
from core.results.result import Region

MAX_WORKING_AREA = 960 * 540
MAX_WORKING_SIDE = 1024
PIXELS_PER_PROFILE_SAMPLE = 0.8


class SizeClass(Enum):
    QCIF = "qcif"
    CIF = "cif"
    LARGE = "large"
    PAL = "pal"


@dataclass(frozen=True)
class Limits:
    shift: int  # HSHIFT and VSHIFT
    scale: int  # HSCALE and VSCALE, in thousandths
    block: int


LIMITS = {
    SizeClass.QCIF: Limits(shift=4, scale=60, block=10),
    SizeClass.CIF: Limits(shift=8, scale=60, block=22),
    SizeClass.LARGE: Limits(shift=20, scale=100, block=46),
    SizeClass.PAL: Limits(shift=20, scale=100, block=46),
}

# By width and height: the invalid rows and columns at each edge, and the largest valid region of section 4.1.2.
OVERSCAN = {
    (720, 486): (18, 22, Region(top=6, left=6, bottom=483, right=715)),
    (720, 480): (14, 22, Region(top=2, left=6, bottom=479, right=715)),
    (720, 576): (14, 22, Region(top=6, left=16, bottom=571, right=705)),
}


@dataclass(frozen=True)
class Layout:
    size_class: SizeClass
    factor_x: int  # full-size pixels in one working pixel
    factor_y: int
    whole: Region
    default_region: Region  # without the invalid border of table 1
    interior: Region  # also without HPIXELS and VPIXELS
    max_valid: Region
    overscan: bool

    @property
    def limits(self) -> Limits:
        return LIMITS[self.size_class]

    @property
    def profile_length(self) -> int:
        return self.interior.height + self.interior.width

    @property
    def pixel_count(self) -> int:
        return round(PIXELS_PER_PROFILE_SAMPLE * self.profile_length)

    def to_full_size(self, region: Region) -> Region:
        x, y = self.factor_x, self.factor_y
        return Region(top=region.top * y, left=region.left * x, bottom=region.bottom * y, right=region.right * x)

    def to_working_size(self, region: Region) -> Region:
        x, y = self.factor_x, self.factor_y
        top, left = math.ceil(region.top / y), math.ceil(region.left / x)
        return Region(top=top, left=left, bottom=region.bottom // y, right=region.right // x)


@lru_cache(maxsize=64)
def layout_of(video: VideoFormat) -> Layout:
    factor = 1
    while video.width * video.height > MAX_WORKING_AREA * factor**2 or (
        max(video.width, video.height) > MAX_WORKING_SIDE * factor
    ):
        factor *= 2
    factor_y = 1 if video.interlaced else factor  # halving rows would blend the fields
    whole = Region(top=0, left=0, bottom=video.height // factor_y, right=video.width // factor)
    size = video.width, video.height
    invalid_rows, invalid_columns, max_valid = OVERSCAN.get(size, (0, 0, whole))
    default_region = _inset(whole, invalid_rows, invalid_columns)
    size_class = _size_class(video)
    limits = LIMITS[size_class]
    margins = (_search_margin(side, limits) for side in (default_region.height, default_region.width))
    interior = _inset(default_region, *margins)
    return Layout(size_class, factor, factor_y, whole, default_region, interior, max_valid, size in OVERSCAN)


def _size_class(video: VideoFormat) -> SizeClass:
    if (video.width, video.height) == (720, 576):
        return SizeClass.PAL
    area = video.width * video.height
    if area <= 1.5 * 176 * 144:
        return SizeClass.QCIF
    return SizeClass.CIF if area <= 1.5 * 352 * 288 else SizeClass.LARGE


def _search_margin(side: int, limits: Limits) -> int:
    """Equations 12 and 13, held to a third of the side so that a thin picture keeps an interior."""
    return min(2 * math.ceil((limits.shift + limits.scale * side / 1000) / 2), side // 6 * 2)


def _inset(region: Region, rows: int, columns: int) -> Region:
    top, left = region.top + rows, region.left + columns
    return Region(top=top, left=left, bottom=region.bottom - rows, right=region.right - columns)
