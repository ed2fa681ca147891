"""The two valid-region algorithms of TR-08-433b, section 4."""

from collections.abc import Iterable

import numpy as np

from core.features.layout import Layout
from core.media.picture import Floats, Plane
from core.media.raster import line_means
from core.results.result import Region

BLACK_BELOW = 20
OVERSCAN_RAMP = 2
STEEP_RAMP = 20
MAX_BORDER_SHARE = 0.04
SAFETY_ROWS, SAFETY_COLUMNS = 1, 5


def frame_region(luma: Plane, maximum: Region, *, overscan: bool) -> Region:
    """What one image shows to be valid: the core algorithm of 4.1.1 with over-scan, and of 4.2.1 without."""
    if not maximum.height or not maximum.width:
        return maximum
    inside = luma[maximum.slices]
    rows, columns = line_means(inside, of_rows=True), line_means(inside, of_rows=False)
    border = _overscan_border if overscan else _displayed_border
    found = Region(
        top=maximum.top + border(rows),
        left=maximum.left + border(columns),
        bottom=maximum.bottom - border(rows[::-1]),
        right=maximum.right - border(columns[::-1]),
    )
    return found.union(_starting_region(luma, overscan)).intersection(maximum)


def original_region(frame_regions: Iterable[Region], *, overscan: bool) -> Region:
    """Sections 4.1.2 and 4.2.2, for the source."""
    region = _largest(frame_regions)
    return _even(region) if overscan else region


def processed_region(corrected_lumas: Iterable[Plane], maximum: Region, layout: Layout) -> Region:
    """Sections 4.1.2 and 4.2.2, for the processed video. `maximum` is the source's region less what geometry lost."""
    region = _largest(frame_region(luma, maximum, overscan=layout.overscan) for luma in corrected_lumas)
    if not layout.overscan:
        return region
    top, left = region.top + SAFETY_ROWS, region.left + SAFETY_COLUMNS
    return _even(Region(top=top, left=left, bottom=region.bottom - SAFETY_ROWS, right=region.right - SAFETY_COLUMNS))


def _overscan_border(means: Floats) -> int:
    """The outermost line is only ever the neighbour of the next, so the border is at least one."""
    valid = (means[1:] >= BLACK_BELOW) & (means[1:] - OVERSCAN_RAMP <= means[:-1])
    return 1 + int(np.argmax(valid)) if valid.any() else len(means)


def _displayed_border(means: Floats) -> int:
    valid = (means[:-1] >= BLACK_BELOW) & (means[:-1] + STEEP_RAMP >= means[1:])
    return int(np.argmax(valid)) if valid.any() else len(means)


def _starting_region(luma: Plane, overscan: bool) -> Region:
    height, width = luma.shape
    if overscan:
        return Region(top=height // 2 - 1, left=width // 2 - 1, bottom=height // 2 + 1, right=width // 2 + 1)
    rows, columns = round(MAX_BORDER_SHARE * height), round(MAX_BORDER_SHARE * width)
    return Region(top=rows, left=columns, bottom=height - rows, right=width - columns)


def _largest(regions: Iterable[Region]) -> Region:
    first, *others = regions
    for region in others:
        first = first.union(region)
    return first


def _even(region: Region) -> Region:
    top, left = region.top + region.top % 2, region.left + region.left % 2
    height, width = max(region.bottom - top, 0), max(region.right - left, 0)
    return Region(top=top, left=left, bottom=top + height // 2 * 2, right=left + width // 2 * 2)
