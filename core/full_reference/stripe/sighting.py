"""Finding the stripes in a video (VQEG 1998, 4.1)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from core.full_reference.resampling import subsampling
from core.full_reference.stripe.pattern import COLOURS, HEIGHT, NUMBER, NUMBER_BITS, TAIL, StripeLayout, stripe_colours
from core.full_reference.stripe.phase import WholeShift, moved, whole_shift
from core.media.picture import Floats, Picture, Plane, VideoFormat
from core.results.result import Region

MIN_PEAK = 0.25
MIN_BIT_CONTRAST = 15.0  # levels, of the 110 that were drawn
MARGIN = 32  # lines kept below the stripe, for a shift to move it into


@dataclass(frozen=True)
class StripeChannel:
    """The mean of one plane over the striped frames, down to a little below the stripe."""

    mean: Floats
    subsampling: tuple[int, int]


@dataclass(frozen=True)
class Stripes:
    """Each number that was read, with the time in frames at which it first appeared."""

    opening: dict[int, float]
    closing: dict[int, float]
    channels: tuple[StripeChannel, ...]  # Y, then Cb and Cr where there is colour


def find_stripes(pictures: Iterable[Picture], format: VideoFormat) -> Stripes:
    layout = StripeLayout.of(format)
    design = np.zeros((layout.top + HEIGHT, format.width), np.uint8)
    design[layout.top :] = COLOURS[stripe_colours(layout, 0), 0]
    seen: dict[int, float] = {}
    sums: list[StripeChannel] = []
    count = 0
    for index, picture in enumerate(pictures):
        peak = whole_shift(design, picture.y, layout.window)
        if peak.height < MIN_PEAK:
            continue
        numbers = [_read_number(picture.y, rows, layout, peak) for rows in format.field_rows]
        for order, number in enumerate(numbers):
            if number is not None:
                seen.setdefault(number, index + order / len(numbers))
        if None not in numbers:  # so both fields are striped
            sums, count = _added(sums, picture, layout), count + 1
    return Stripes(
        opening={number: at for number, at in seen.items() if number < TAIL},
        closing={number: at for number, at in seen.items() if number >= TAIL},
        channels=tuple(StripeChannel(total.mean / count, total.subsampling) for total in sums),
    )


def _added(sums: list[StripeChannel], picture: Picture, layout: StripeLayout) -> list[StripeChannel]:
    planes = [plane for plane in (picture.y, picture.cb, picture.cr) if plane is not None]
    added = []
    for at, plane in enumerate(planes):
        steps = subsampling(plane, picture.y.shape)
        band = plane[: (layout.top + HEIGHT + MARGIN) // steps[0]].astype(float)
        added.append(StripeChannel(band + sums[at].mean if sums else band, steps))
    return added


def _read_number(luma: Plane, field: slice, layout: StripeLayout, shift: WholeShift) -> int | None:
    """Decode the Gray code from the middle of its cells, on one field's lines."""
    top, inset = layout.top + NUMBER.start + 4, layout.number_cell // 4
    band = Region(top=top, left=layout.window.left, bottom=top + 8, right=layout.window.right)
    lines = moved(luma, band, shift.x, shift.y)[(field.start - top - shift.y) % field.step :: field.step]
    cells = lines.mean(axis=0).reshape(NUMBER_BITS, 2, -1)[:, :, inset:-inset].mean(axis=2)
    contrast = cells[:, 0] - cells[:, 1]
    if np.abs(contrast).min() < MIN_BIT_CONTRAST:
        return None
    bits = np.logical_xor.accumulate(contrast > 0)
    return int(np.packbits(bits)[0])
