"""The basic algorithm applied to active fields all through a video (T1A1.5/96-110, 2.3).

It adds a check that the paper lacks: whether the output is stretched, in which case no single shift is right.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from core.choices import Scan
from core.full_reference.block_levels import fit_level
from core.full_reference.resampling import resized
from core.full_reference.search.field_search import (
    ActiveField,
    Comparison,
    Field,
    FieldSearch,
    active_fields,
    fields_of,
    first_guess,
    region_of_interest,
    shift_limit,
)
from core.media.picture import Picture, Plane, VideoFormat
from core.results.reading import Series
from core.results.result import Geometry, Level, Region

MIN_CORRELATION = 0.9
KEPT_BLOCKS = 40
FLAT = 1.01  # a curve within this ratio has no best field, at the limit or anywhere

WIDTHS = (90, 360)  # coarse to fine
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 25, 1e-5)


@dataclass(frozen=True)
class CalibrationPoint:
    """The calibration point of one output field. Delays are in source frames, and shifts in frame lines."""

    curve: Series  # the comparison function against delay
    at_limit: bool  # of the shifts or fields that could be searched
    whole_shift: tuple[int, int]
    stretch: Geometry  # its shift is to a fraction of a pixel
    level: Level | None
    block_means: Series


@dataclass(frozen=True)
class Probe:
    time_s: float
    scene_start_s: float
    finding: CalibrationPoint | None  # None where no input field resembles it


def comparable(source: VideoFormat, processed: VideoFormat) -> bool:
    """Fields can be compared only with fields of the same lines."""
    if source.scan is processed.scan is Scan.PROGRESSIVE:
        return True
    return source.interlaced and processed.interlaced and source.height == processed.height


def survey(
    source: Iterable[Picture], processed: Iterable[Picture], format: VideoFormat, delays_s: tuple[float, float]
) -> Iterator[Probe]:
    """Search between the least and the most of `delays_s`. `format` is the source's."""
    least_s, most_s = delays_s
    inputs, window = fields_of(source, format), deque[Field]()
    for active in active_fields(fields_of(processed, format), format.instants_per_frame):
        now_s = active.field.time_s
        while (not window or window[-1].time_s < now_s - least_s) and (field := next(inputs, None)):
            window.append(field)
            if window[0].time_s < now_s - most_s - format.instant_s:
                window.popleft()
        in_reach = [field for field in window if field.time_s >= now_s - most_s - format.instant_s]
        if in_reach and window[0].time_s <= now_s - least_s + format.instant_s:
            yield Probe(now_s, active.scene_start_s, _find(active, in_reach, format))


def _find(active: ActiveField, inputs: Sequence[Field], format: VideoFormat) -> CalibrationPoint | None:
    output, limit, lines = active.field, shift_limit(format), format.instants_per_frame
    region = region_of_interest(output.pixels, limit)
    if region is None:
        return None
    comparison = Comparison(output.pixels, region)
    point, curve = FieldSearch(comparison, inputs, limit).run(first_guess(output, inputs, limit))
    input, shift = inputs[point.field], point.shift
    stretch = fit_stretch(input.pixels, output.pixels, region, Geometry(shift_x=shift.h, shift_y=shift.v))
    if stretch is None or stretch.correlation < MIN_CORRELATION:
        return None

    def frame_lines(field_lines: float) -> float:
        return field_lines * lines + output.parity - input.parity

    delays = np.rint([(output.time_s - field.time_s) / format.instant_s for field in inputs]) / lines
    at_last_field = point.field in (0, len(inputs) - 1) and curve.max() > FLAT * curve.min()
    return CalibrationPoint(
        curve=Series(delays, curve),
        at_limit=at_last_field or abs(shift.h) == limit.h or abs(shift.v) == limit.v,
        whole_shift=(shift.h, round(frame_lines(shift.v))),
        stretch=stretch.geometry.model_copy(update={"shift_y": frame_lines(stretch.geometry.shift_y)}),
        level=fit_level(comparison.block_means(input.pixels, shift)),
        block_means=comparison.block_means(input.pixels, shift, KEPT_BLOCKS),
    )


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
