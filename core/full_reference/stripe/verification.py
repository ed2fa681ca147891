"""Whether a processed video is normalised to its source (VQEG 1998, sections 3 and 4)."""

from collections.abc import Iterator

from pydantic import Field

from core.full_reference.stripe.measuring import is_scaled, measure_level, measure_shift, on_grid_of
from core.full_reference.stripe.pattern import COLOURS, StripeLayout
from core.full_reference.stripe.phase import UPSAMPLING
from core.full_reference.stripe.sighting import Channel, Stripes
from core.media.picture import NEUTRAL_CHROMA, VideoFormat
from core.results.result import Frozen, Level, Notice, Status

MAX_LEVEL_ERROR = 1.0  # at either of the stripe's extreme levels
CHANNEL_NAMES = ("Y", "Cb", "Cr")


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


def _measure(source: Channel, processed: Channel, layout: StripeLayout, at: int) -> ChannelFigures | None:
    shift = measure_shift(source, processed, layout)
    if shift is None:
        return None
    level = measure_level(source, processed, layout, shift, _pivot(at))
    return ChannelFigures(shift_x=shift[0], shift_y=shift[1], gain=level.gain, offset=level.offset)


def _channel_failures(figures: ChannelFigures | None, source: Channel, at: int) -> Iterator[Notice]:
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
