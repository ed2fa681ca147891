"""Shift, gain and level of one channel, from its stripe at both ends (VQEG 1998, 4.2 and 4.3)."""

import cv2
import numpy as np

from core.full_reference.stripe.pattern import CHROMA_BAR, LUMA_BAR, PATCH, StripeLayout
from core.full_reference.stripe.phase import WholeShift, fine_shift, moved, whole_shift
from core.full_reference.stripe.sighting import MIN_PEAK, Channel
from core.maths.least_squares import straight_line
from core.media.picture import Floats
from core.results.reading import Series
from core.results.result import Level, Region

MAX_SKEW = 0.3  # pixels between the shifts of two windows
PATCH_INSET = 8  # pixels
BAR_INSET = 6  # lines


def on_grid_of(source: Channel, processed: Channel) -> Channel:
    """The processed channel at the source's subsampling."""
    if processed.subsampling == source.subsampling:
        return processed
    down, across = (had / wanted for had, wanted in zip(processed.subsampling, source.subsampling, strict=True))
    mean = cv2.resize(processed.mean, None, fx=across, fy=down, interpolation=cv2.INTER_LINEAR)
    return Channel(mean.astype(float), source.subsampling)


def measure_shift(source: Channel, processed: Channel, layout: StripeLayout) -> tuple[float, float] | None:
    """In luma pixels; None where the channel has lost its squares."""
    down, across = source.subsampling
    whole = whole_shift(source.mean, processed.mean, _in_samples(layout.window, source))
    if whole.height < MIN_PEAK:
        return None
    x, y = fine_shift(source.mean, processed.mean, _in_samples(layout.fine_window, source), whole, source.subsampling)
    return x * across, y * down


def is_scaled(source: Channel, processed: Channel, layout: StripeLayout) -> bool:
    """Whether the upper left and lower right of the luma squares have moved by different amounts."""
    window = layout.window
    whole = whole_shift(source.mean, processed.mean, window)
    middle, centre = window.top + window.height // 2, window.left + window.width // 2
    shifts = []
    for corner in ({"bottom": middle, "right": centre}, {"top": middle, "left": centre}):
        shifts.append(fine_shift(source.mean, processed.mean, window.model_copy(update=corner), whole))
    return bool(np.ptp(shifts, axis=0).max() > MAX_SKEW)


def measure_level(
    source: Channel, processed: Channel, layout: StripeLayout, shift: tuple[float, float], pivot: int
) -> Level:
    """The least squares of section 4.3, over the flat middles of the bars' patches, which blur does not reach."""
    down, across = source.subsampling
    whole = WholeShift(round(shift[0] / across), round(shift[1] / down), 1)
    x, y = [], []
    for bar in (CHROMA_BAR, LUMA_BAR):
        top, bottom = layout.top + bar.start + BAR_INSET, layout.top + bar.stop - BAR_INSET
        for left in range(PATCH, layout.width - 2 * PATCH + 1, PATCH):  # the outer patches may be cropped
            patch = Region(top=top, left=left + PATCH_INSET, bottom=bottom, right=left + PATCH - PATCH_INSET)
            x.append(moved(source.mean, _in_samples(patch, source), 0, 0).ravel())
            y.append(moved(processed.mean, _in_samples(patch, source), whole.x, whole.y).ravel())
    return _least_squares(np.concatenate(x) - pivot, np.concatenate(y) - pivot)


def _least_squares(x: Floats, y: Floats) -> Level:
    gain, offset = straight_line(Series(x, y))
    return Level(gain=round(gain, 4), offset=round(offset, 2) + 0.0)


def _in_samples(region: Region, channel: Channel) -> Region:
    down, across = channel.subsampling
    top, left = region.top // down, region.left // across
    return Region(top=top, left=left, bottom=top + region.height // down, right=left + region.width // across)
