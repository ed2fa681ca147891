"""Whether a processed video is normalised to its source (VQEG 1998, sections 3 and 4)."""

from collections.abc import Iterator

import cv2
import numpy as np
from pydantic import Field

from core.full_reference.stripe.pattern import CHROMA_BAR, COLOURS, LUMA_BAR, PATCH, StripeLayout
from core.full_reference.stripe.phase import UPSAMPLING, WholeShift, fine_shift, moved, whole_shift
from core.full_reference.stripe.sighting import MIN_PEAK, StripeChannel, Stripes
from core.maths.least_squares import straight_line
from core.media.picture import NEUTRAL_CHROMA, Floats, VideoFormat
from core.results.reading import Series
from core.results.result import Frozen, Level, Notice, Region, Status

MAX_LEVEL_ERROR = 1.0  # at either of the stripe's extreme levels
CHANNEL_NAMES = ("Y", "Cb", "Cr")

MAX_SKEW = 0.3  # pixels between the shifts of two windows
PATCH_INSET = 8  # pixels
BAR_INSET = 6  # lines


def on_grid_of(source: StripeChannel, processed: StripeChannel) -> StripeChannel:
    """The processed channel at the source's subsampling."""
    if processed.subsampling == source.subsampling:
        return processed
    down, across = (had / wanted for had, wanted in zip(processed.subsampling, source.subsampling, strict=True))
    mean = cv2.resize(processed.mean, None, fx=across, fy=down, interpolation=cv2.INTER_LINEAR)
    return StripeChannel(mean.astype(float), source.subsampling)


def measure_shift(source: StripeChannel, processed: StripeChannel, layout: StripeLayout) -> tuple[float, float] | None:
    """In luma pixels; None where the channel has lost its squares."""
    down, across = source.subsampling
    whole = whole_shift(source.mean, processed.mean, _in_samples(layout.window, source))
    if whole.height < MIN_PEAK:
        return None
    x, y = fine_shift(source.mean, processed.mean, _in_samples(layout.fine_window, source), whole, source.subsampling)
    return x * across, y * down


def is_scaled(source: StripeChannel, processed: StripeChannel, layout: StripeLayout) -> bool:
    """Whether the upper left and lower right of the luma squares have moved by different amounts."""
    window = layout.window
    whole = whole_shift(source.mean, processed.mean, window)
    middle, centre = window.top + window.height // 2, window.left + window.width // 2
    shifts = []
    for corner in ({"bottom": middle, "right": centre}, {"top": middle, "left": centre}):
        shifts.append(fine_shift(source.mean, processed.mean, window.model_copy(update=corner), whole))
    return bool(np.ptp(shifts, axis=0).max() > MAX_SKEW)


def measure_level(
    source: StripeChannel, processed: StripeChannel, layout: StripeLayout, shift: tuple[float, float], pivot: int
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


def _in_samples(region: Region, channel: StripeChannel) -> Region:
    down, across = channel.subsampling
    top, left = region.top // down, region.left // across
    return Region(top=top, left=left, bottom=top + region.height // down, right=left + region.width // across)


class ChannelFigures(Frozen):
    """Shifts are in luma pixels. Chroma levels are taken about 128."""

    shift_x: float
    shift_y: float
    gain: float
    offset: float


class Verification(Frozen):
    status: Status
    passed: bool
    frame_offset: float | None = Field(default=None, description="Positive when the processed video is later.")
    dropped_frames: float | None = Field(
        default=None, description="Between the stripes; negative if frames were added."
    )
    y: ChannelFigures | None = None
    cb: ChannelFigures | None = None
    cr: ChannelFigures | None = None
    failures: tuple[Notice, ...] = ()
    warnings: tuple[Notice, ...] = ()


def verify(source: Stripes, processed: Stripes, format: VideoFormat) -> Verification:
    if not processed.channels:
        missing = Notice(code="no_stripe", message="No stripe was found in the processed video.")
        return Verification(status=Status.MISMATCH, passed=False, failures=(missing,))
    opening, closing = _offsets(source.opening, processed.opening), _offsets(source.closing, processed.closing)
    # Section 4.1: the offset where the opening stripe ends, and the frames from there to the closing stripe.
    offset = opening[-1] if opening else None
    dropped = opening[-1] - closing[0] if opening and closing else None
    steady = _is_steady(processed.opening, opening) and _is_steady(processed.closing, closing)
    failures = list(_timing_failures(offset, dropped, steady))

    layout = StripeLayout.of(format)
    figures: list[ChannelFigures | None] = [None] * len(CHANNEL_NAMES)
    if is_scaled(source.channels[0], processed.channels[0], layout):
        failures.append(Notice(code="scaled", message="The picture is stretched or shrunk, so it has no one shift."))
    else:
        for at, channel in enumerate(source.channels):
            if at < len(processed.channels):
                figures[at] = _measure(channel, on_grid_of(channel, processed.channels[at]), layout, at)
            failures += _channel_failures(figures[at], channel, at)
    y, cb, cr = figures
    return Verification(
        status=Status.LOCKED,
        passed=not failures,
        frame_offset=offset,
        dropped_frames=dropped,
        y=y,
        cb=cb,
        cr=cr,
        failures=tuple(failures),
    )


def _offsets(source: dict[int, float], processed: dict[int, float]) -> list[float]:
    """How much later each numbered frame came. One that opens the file may have been cut in half, so it is left out."""
    shared = sorted(source.keys() & processed.keys())
    return [processed[number] - source[number] for number in shared if processed[number] > 0 or len(shared) == 1]


def _is_steady(seen: dict[int, float], offsets: list[float]) -> bool:
    """No number is missing between the first and the last, and all came equally late."""
    return not seen or (len(seen) == max(seen) - min(seen) + 1 and len(set(offsets)) <= 1)


def _timing_failures(offset: float | None, dropped: float | None, steady: bool) -> Iterator[Notice]:
    if dropped is None:
        which = "opening" if offset is None else "closing"
        yield Notice(code="stripe_missing", message=f"The {which} stripe is missing, so frames cannot be counted.")
    if offset:
        when = "late" if offset > 0 else "early"
        yield Notice(code="frame_offset", message=f"The processed video is {abs(offset):g} frames {when}.")
    if dropped:
        what = "dropped" if dropped > 0 else "added"
        yield Notice(code="dropped_frames", message=f"{abs(dropped):g} frames were {what} between the stripes.")
    if not steady:
        yield Notice(code="uneven_stripe", message="Frames were dropped or repeated within a stripe.")


def _measure(source: StripeChannel, processed: StripeChannel, layout: StripeLayout, at: int) -> ChannelFigures | None:
    shift = measure_shift(source, processed, layout)
    if shift is None:
        return None
    level = measure_level(source, processed, layout, shift, _pivot(at))
    return ChannelFigures(shift_x=shift[0], shift_y=shift[1], gain=level.gain, offset=level.offset)


def _channel_failures(figures: ChannelFigures | None, source: StripeChannel, at: int) -> Iterator[Notice]:
    name = CHANNEL_NAMES[at]
    if figures is None:
        yield Notice(code="channel_missing", message=f"{name} does not hold its part of the stripe.")
        return
    down, across = source.subsampling
    if max(abs(figures.shift_x) / across, abs(figures.shift_y) / down) > 1 / UPSAMPLING:
        by = f"{figures.shift_x:+g} pixels and {figures.shift_y:+g} lines"
        yield Notice(code="shift", message=f"{name} is shifted by {by}.")
    if _level_error(Level(gain=figures.gain, offset=figures.offset), at) > MAX_LEVEL_ERROR:
        yield Notice(code="levels", message=f"{name} has gain {figures.gain:.3f} and offset {figures.offset:+.1f}.")


def _level_error(level: Level, at: int) -> float:
    return max(abs((level.gain - 1) * (int(drawn) - _pivot(at)) + level.offset) for drawn in COLOURS[:, at])


def _pivot(at: int) -> int:
    return NEUTRAL_CHROMA if at else 0
