"""A sampled frame's features beside the processed pictures that show it."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import cv2
import numpy as np

from core.features.layout import layout_of
from core.features.random_pixels import pixel_positions
from core.features.working import WorkingPicture
from core.history.processed import Instant, ProcessedHistory
from core.history.source import SampledFrame
from core.media.ignored import NOTHING_IGNORED, Ignored
from core.media.picture import Floats, Plane
from core.media.raster import Grid, Raster

MAX_BLEND_FRAMES = 3.5


@dataclass(frozen=True)
class SampledPair:
    sampled: SampledFrame
    shown: list[
        WorkingPicture
    ]  # one for each of the sampled frame's fields, earlier first, or one for a progressive sampled frame
    time_s: float  # processed
    exact: bool  # False where the link dropped the sampled frame, and its neighbours stand in for it
    ignored: Ignored = NOTHING_IGNORED
    concealed: bool = False  # a decoder may have made up part of the pictures
    fade: float = 0.0  # how far the output's mean luma moves in a frame around here, in levels

    @cached_property
    def lumas(self) -> list[Floats]:
        return [picture.y.values.astype(np.float32) for picture in self.shown]

    @cached_property
    def interior(self) -> tuple[Grid, Grid]:
        """The rows and the columns of the sampled frame's profiles."""
        video, layout = self.sampled.format, layout_of(self.sampled.format)
        rows = Grid(layout.factor_y / video.height / 2, layout.factor_y / video.height, layout.whole.height)
        columns = Grid(layout.factor_x / video.width / 2, layout.factor_x / video.width, layout.whole.width)
        down, across = layout.interior.slices
        return rows.sliced(down), columns.sliced(across)

    @cached_property
    def field_pixels(self) -> list[tuple[Floats, Floats, Floats]]:
        """For each field, its random pixels: how far down and across the source they lie, and their levels."""
        sampled, (rows, columns) = self.sampled.features, self.interior
        down, across = pixel_positions(
            sampled.seed, self.sampled.frame_index, len(sampled.pixels), rows.count, columns.count
        )
        y, x = rows.start + rows.step * down, columns.start + columns.step * across
        fields = (down % field.step == field.start for field in self.sampled.format.field_rows)
        return [(y[own], x[own], sampled.pixels[own]) for own in fields]


def pair_with(
    sampled: SampledFrame, instants: list[Instant], shows_s: Floats, video: ProcessedHistory
) -> SampledPair | None:
    """`shows_s` is the source time that each processed instant shows, or NaN. None if the pictures are not held."""
    found = [
        _showing(sampled.time_s + field * sampled.format.instant_s, sampled.format.instant_s, instants, shows_s, video)
        for field in range(sampled.format.instants_per_frame)
    ]
    shown = [each[0] for each in found if each]
    if len(shown) < len(found):
        return None
    time_s, exact = shown[0].time_s, all(each[1] for each in found if each)
    fade = _fade(instants, time_s, max(sampled.format.frame_s, shown[0].format.frame_s))
    return SampledPair(sampled, shown, time_s, exact, video.ignored(shown[0].format), video.concealed(time_s), fade)


def _fade(instants: list[Instant], time_s: float, frame_s: float) -> float:
    """The lesser of the moves before and after, since a cut or a step in levels has only one."""
    near = [each for each in instants if abs(each.time_s - time_s) < 1.1 * frame_s]
    if len(near) < 2:
        return 0.0
    now = min(near, key=lambda each: abs(each.time_s - time_s))
    return min(abs(each.motion.ymean - now.motion.ymean) for each in (near[0], near[-1]) if each is not now)


def _showing(
    time_s: float, period_s: float, instants: list[Instant], shows_s: Floats, video: ProcessedHistory
) -> tuple[WorkingPicture, bool] | None:
    ahead_s = shows_s - time_s
    before, after = np.flatnonzero(ahead_s < period_s / 2), np.flatnonzero(ahead_s > -period_s / 2)
    if not len(before) or not len(after):
        return None
    nearest = int(np.nanargmin(np.abs(ahead_s)))
    if abs(ahead_s[nearest]) < period_s / 2 and (exact := video.picture(instants[nearest])):
        return exact, True
    earlier, later = int(before[ahead_s[before].argmax()]), int(after[ahead_s[after].argmin()])
    first, second = video.picture(instants[earlier]), video.picture(instants[later])
    gap_s = ahead_s[later] - ahead_s[earlier]
    if not first or not second or not 0 < gap_s <= MAX_BLEND_FRAMES * max(period_s, first.format.frame_s):
        return None
    share = float(-ahead_s[earlier] / gap_s)
    if (first.y.rows, first.y.columns) != (second.y.rows, second.y.columns):
        return (first if share < 0.5 else second), False
    y, cb, cr = (_blend(a, b, share) if a and b else None for a, b in zip(first.planes, second.planes, strict=True))
    return WorkingPicture(y or first.y, cb, cr, first.time_s, first.format), False


def _blend(first: Raster, second: Raster, share: float) -> Raster:
    values = cast(Plane, cv2.addWeighted(first.values, 1 - share, second.values, share, 0))
    return Raster(values, first.rows, first.columns)
