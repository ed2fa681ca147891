"""The basic algorithm, for one output field (T1A1.5/96-110, 2.2.3).

With it are the region of interest, the comparison function (2.2.2 and step 1) and the choice of fields (2.3).
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from statistics import median

import cv2
import numpy as np

from core.full_reference.block_levels import BLOCK, block_means, fit_level
from core.full_reference.resampling import halved_towards, resized
from core.media.picture import BLACK, Floats, Picture, Plane, VideoFormat
from core.results.reading import Series
from core.results.result import Region

COARSE_STEP = 4  # pixels and lines; also the reach of the fine search
FINE_FIELDS = 2
MAX_ROUNDS = 20
MIN_GAIN, MAX_GAIN = 0.25, 4.0

MAX_COMPARED_PIXELS = 60_000
BLANKED = BLACK + 4
MAX_BLOCKS = 2000

THUMBNAIL_COLUMNS = 120
SPACING_S = 0.4  # between the fields that are searched for
ACTIVE_SHARE = 0.5  # of the largest recent change; a repeated picture changes far less
MIN_CHANGE = 0.02  # mean levels
CUT_CHANGE = 12.0  # mean levels
CUT_SPIKE = 3.0  # times the usual change


@dataclass(frozen=True)
class Field:
    pixels: Plane
    thumbnail: Plane
    time_s: float
    parity: int  # its first line in the frame


@dataclass(frozen=True)
class ActiveField:
    field: Field
    scene_start_s: float


def fields_of(pictures: Iterable[Picture], size: VideoFormat) -> Iterator[Field]:
    """Every field in order, from frames brought to the width and height of `size`."""
    factor = max(2, round(size.width / THUMBNAIL_COLUMNS))
    small = (max(size.height // factor, 16), size.width // factor)
    for picture in pictures:
        frame = resized(picture.y, (size.height, size.width))
        for order, rows in enumerate(picture.format.field_rows):
            pixels = frame[rows][: size.height // size.instants_per_frame].copy()
            thumbnail = resized(halved_towards(pixels, small), small)
            yield Field(pixels, thumbnail, picture.time_s + order * picture.format.instant_s, rows.start)


def active_fields(fields: Iterable[Field], per_frame: int) -> Iterator[ActiveField]:
    """Fields that show a new picture, at least one from each scene and a few a second."""
    earlier: deque[Field] = deque(maxlen=per_frame)
    changes: deque[float] = deque(maxlen=4 * per_frame)
    scene_start_s = due_s = 0.0
    for field in fields:
        if len(earlier) == per_frame:
            change = cv2.norm(field.thumbnail, earlier[0].thumbnail, cv2.NORM_L1) / field.thumbnail.size
            if _is_cut(change, changes):
                scene_start_s = due_s = field.time_s
                changes.clear()
            changes.append(change)
            settled = len(changes) == changes.maxlen
            if settled and field.time_s >= due_s and change >= max(ACTIVE_SHARE * max(changes), MIN_CHANGE):
                due_s = field.time_s + SPACING_S
                yield ActiveField(field, scene_start_s)
        earlier.append(field)


def _is_cut(change: float, recent: deque[float]) -> bool:
    """A spike in temporal information (footnote 3). The upper half of `recent` leaves out repeated pictures."""
    if len(recent) != recent.maxlen:
        return False
    return change > max(CUT_CHANGE, CUT_SPIKE * median(sorted(recent)[len(recent) // 2 :]))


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


@dataclass(frozen=True)
class SearchPoint:
    """A hypothesis: which input field, at what shift and gain."""

    field: int
    shift: Shift
    gain: float = 1.0


class FieldSearch:
    def __init__(self, comparison: Comparison, inputs: Sequence[Field], limit: Shift) -> None:
        self._comparison, self._inputs, self._limit = comparison, inputs, limit

    def run(self, guess: int) -> tuple[SearchPoint, Floats]:
        """The calibration point, and the comparison function of every input field at its shift and gain."""
        point = self._coarse_temporal(self._coarse_spatial(SearchPoint(guess, Shift(0, 0))))
        for _ in range(MAX_ROUNDS):
            point = self._fine(point)
            curve = np.array([self._variance(replace(point, field=n)) for n in range(len(self._inputs))])
            if curve[point.field] <= curve.min():
                break
            point = replace(point, field=int(curve.argmin()))  # the fine search stopped in a side valley
        return point, curve

    def _coarse_spatial(self, point: SearchPoint) -> SearchPoint:
        """Step 2a."""
        across, down = (_within(limit, 0, limit + COARSE_STEP, COARSE_STEP) for limit in (self._limit.h, self._limit.v))
        return self._best(replace(point, shift=Shift(h, v)) for h, v in product(across, down))

    def _coarse_temporal(self, point: SearchPoint) -> SearchPoint:
        """Step 2b: every second field."""
        return self._best(replace(point, field=n) for n in range(point.field % 2, len(self._inputs), 2))

    def _fine(self, point: SearchPoint) -> SearchPoint:
        """Steps 3a and 3b."""
        for _ in range(MAX_ROUNDS):
            fields = range(max(point.field - FINE_FIELDS, 0), min(point.field + FINE_FIELDS + 1, len(self._inputs)))
            across = _within(self._limit.h, point.shift.h, COARSE_STEP, 1)
            down = _within(self._limit.v, point.shift.v, COARSE_STEP, 1)
            start = point
            point = self._best(SearchPoint(n, Shift(h, v), start.gain) for n, h, v in product(fields, across, down))
            if (point.field, point.shift) == (start.field, start.shift):
                break
        return point

    def _best(self, points: Iterable[SearchPoint]) -> SearchPoint:
        """The point of least variance, with its gain brought up to date."""
        point = min(points, key=self._variance)
        level = fit_level(self._comparison.block_means(self._inputs[point.field].pixels, point.shift))
        return replace(point, gain=level.gain) if level and MIN_GAIN < level.gain < MAX_GAIN else point

    def _variance(self, point: SearchPoint) -> float:
        return self._comparison.variance(self._inputs[point.field].pixels, point.shift, point.gain)


def _within(limit: int, centre: int, reach: int, step: int) -> list[int]:
    """Values `step` apart about `centre`, nearest first so that it wins a tie."""
    values = (centre + n * step for n in range(-(reach // step), reach // step + 1))
    return sorted((value for value in values if abs(value) <= limit), key=lambda value: abs(value - centre))


def first_guess(output: Field, inputs: Sequence[Field], limit: Shift) -> int:
    """The "current best guess" that step 2a starts from: the best correlated thumbnail, at any shift."""
    rows, columns = output.thumbnail.shape
    down = max(round(limit.v * rows / output.pixels.shape[0]), 1)
    across = max(round(limit.h * columns / output.pixels.shape[1]), 1)
    # Twice the limit, to leave out the border that a shift blanks.
    inner = output.thumbnail[down:-down, across:-across]
    shape = (rows - 4 * down, columns - 4 * across)
    moved = np.lib.stride_tricks.sliding_window_view(inner, shape).reshape(-1, shape[0] * shape[1])
    still = np.array([field.thumbnail[2 * down : -2 * down, 2 * across : -2 * across].ravel() for field in inputs])
    return int((_unit_rows(still) @ _unit_rows(moved).T).max(axis=1).argmax())


def _unit_rows(rows: np.typing.NDArray[np.uint8]) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True, dtype=np.float32)
    return np.asarray(centred / (np.linalg.norm(centred, axis=1, keepdims=True) + 1e-3))
