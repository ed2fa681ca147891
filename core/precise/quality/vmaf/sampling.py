"""One frame's details at both ends."""

from dataclasses import dataclass, replace

import numpy as np

from core.features.batch import FeatureBatch
from core.features.details import PROBES, SCALES, SIGMAS, FrameDetails, detail_places, detail_values
from core.features.layout import layout_of
from core.history.aim import Aim
from core.history.processed import Instant, ProcessedHistory
from core.media.ignored import Ignored
from core.media.picture import Flags, Floats, Ints, VideoFormat
from core.precise.matching.following import Following
from core.precise.matching.window import Window
from core.precise.quality.vmaf.reading import ALL_ROWS, HeldLuma, read_details, steadied
from core.results.result import Region

_ALL_PROBES = np.arange(len(PROBES))
_REACHES = 2.5 * np.array(SIGMAS)[SCALES]  # in source pixels; what lies further adds little


@dataclass(frozen=True)
class DetailSample:
    """The arrays are by probe."""

    source_s: float
    weight_s: float  # how much of the source it stands for
    motion: float
    spacing: float
    aim: Aim
    rows: Ints
    columns: Ints
    sent: Floats
    seen: Floats  # NaN where it is left out

    def outside(self, boxes: Ignored) -> "DetailSample":
        reaches = (_REACHES * abs(grid.step) for grid in (self.aim.rows, self.aim.columns))
        return self._less(boxes.touches(*self.aim.shares(self.rows, self.columns), *reaches)) if boxes.boxes else self

    def within(self, region: Region) -> "DetailSample":
        down = (self.rows - _REACHES < region.top) | (self.rows + _REACHES >= region.bottom)
        return self._less(down | (self.columns - _REACHES < region.left) | (self.columns + _REACHES >= region.right))

    def _less(self, left_out: Flags) -> "DetailSample":
        return replace(self, seen=np.where(left_out, np.nan, self.seen))


@dataclass(frozen=True)
class DetailOffer:
    """What the source has for one picture."""

    offered: bool | None  # whether its message had any details; None from an older source
    sample: DetailSample | None


class OpenDetails:
    """Of the pictures whose match may yet be revised."""

    def __init__(self) -> None:
        self._open: dict[Instant, DetailOffer] = {}

    def revise(self, window: Window, found: Following, row: int, aim: Aim) -> None:
        instant, column = window.instants[row], found.path.columns[row]
        batch, known = found.slots.batches[found.slots.batch[column]], self._open.get(instant)
        frame, field = divmod(int(found.slots.instant[column]), batch.format.instants_per_frame)
        sample = known and known.sample
        if field or batch.format != aim.source:
            sample = None
        elif not (sample and sample.source_s == batch.times_s[frame] and sample.aim.serves(aim)):
            sample = _sample(window, found.path.columns, row, batch, frame, aim)
        self._open[instant] = DetailOffer(None if batch.details is None else bool(batch.details), sample)

    def settle(self, until_s: float) -> dict[Instant, DetailOffer]:
        return {each: self._open.pop(each) for each in list(self._open) if each.time_s <= until_s}


def _sample(window: Window, columns: Ints, row: int, batch: FeatureBatch, frame: int, aim: Aim) -> DetailSample | None:
    """Of the window's row that shows the start of a frame. `columns` has the source's slot that each row shows."""
    details = next((each for each in batch.details or () if each.frame == frame), None)
    if not (batch.details and details and (shown := _shown(window, columns, row, aim.source))):
        return None
    output = shown[0].format
    places = detail_places(aim.source, batch.first_index + frame, _ALL_PROBES, details.choices)
    return DetailSample(
        source_s=float(batch.times_s[frame]),
        weight_s=(batch.end_s - batch.start_s) / len(batch.details),
        motion=lesser_motion(details, batch.ti2.reshape(len(batch.times_s), -1).mean(axis=1)),
        spacing=working_spacing(aim.source, output),
        aim=aim,
        rows=places.rows,
        columns=places.columns,
        sent=detail_values(details.codes),
        seen=read_details(shown, steadied(aim, output), _ALL_PROBES, places),
    ).outside(window.video.ignored(output))


def lesser_motion(details: FrameDetails, ti2: Floats) -> float:
    """VMAF takes the lesser of the changes into a frame and out of it. `ti2` is by frame."""
    into, out = ti2[details.frame], ti2[min(details.frame + 1, len(ti2) - 1)]
    return details.motion * float(out / into if out < into else 1)


def working_spacing(source: VideoFormat, output: VideoFormat) -> float:
    """Of the output's working picture, in source pixels, or 0 where it is kept whole. A coarse one adds some error."""
    factor = layout_of(output).factor_x
    return factor * source.width / output.width if factor > 1 else 0.0


def _shown(window: Window, columns: Ints, row: int, source: VideoFormat) -> list[HeldLuma] | None:
    """What shows each field of the source's frame. None if that is not held, or has not all come."""
    instant, neighbours = window.instants[row], range(max(row - 1, 0), min(row + 2, len(columns)))
    if source.interlaced:
        if row + 1 == len(columns):
            return None
        # A deinterlacer may give one picture for both.
        later = window.instants[row + 1] if columns[row + 1] == columns[row] + 1 else instant
        found = [_held(window.video, each, whole=False) for each in (instant, later)]
    else:
        alike = [window.instants[at] for at in neighbours if at != row and columns[at] == columns[row]]
        whole = any(each.frame == instant.frame for each in alike)
        if instant.format.interlaced and alike and not whole:  # in pulldown, the other field is in another frame
            return None
        found = [_held(window.video, instant, whole=whole)]
    return [each for each in found if each] if all(found) else None


def _held(video: ProcessedHistory, instant: Instant, *, whole: bool) -> HeldLuma | None:
    rows, picture = ALL_ROWS if whole else instant.format.field_rows[instant.field], video.frame(instant)
    sites = video.sites(instant)
    whole_size = sites or layout_of(instant.format).factor_x == 1
    return HeldLuma(instant.format, picture.y, sites, rows) if picture and whole_size else None
