"""Fields, and the choice of those worth searching for (T1A1.5/96-110, 2.3)."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import median

import cv2

from core.full_reference.resampling import halved_towards, resized
from core.media.picture import Picture, Plane, VideoFormat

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
