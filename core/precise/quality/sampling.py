"""The source's sampled pixels beside the same places in the pictures that show them."""

from dataclasses import dataclass, replace

import numpy as np

from core.features.batch import SampledFeatures
from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.features.layout import layout_of
from core.features.psnr_pixels import psnr_pixel_numbers, psnr_pixel_places
from core.features.random_pixels import pixel_positions
from core.history.aim import Aim
from core.history.processed import Instant
from core.media.ignored import Ignored
from core.media.picture import Flags, Floats, Ints, VideoFormat
from core.precise.levels.fit import LevelFit
from core.precise.levels.tone import Tone
from core.precise.matching.following import Following
from core.precise.matching.window import Window
from core.precise.quality.vmaf.sampling import OpenDetails
from core.results.result import Event, Region


@dataclass(frozen=True)
class PixelSample:
    """Some pixels of one picture. Levels are luma, and places are in the source."""

    time_s: float  # processed
    weight_s: float  # how much of the source it stands for
    source_s: float
    motion: float  # the source's TI2
    aim: Aim
    rows: Ints
    columns: Ints
    sent: Floats
    seen: Floats
    around: Floats  # the output's mean over the cell in which each pixel lies, with any tone curve undone
    concealed: bool = False  # a decoder may have made up part of the picture

    @property
    def shares(self) -> tuple[Floats, Floats]:
        """Where the pixels lie, down and across the processed picture."""
        return self.aim.shares(self.rows, self.columns)

    def errors(self, levels: LevelFit | None) -> Floats:
        """In the source's levels."""
        return levels.luma_errors(self.sent, self.seen) if levels else self.seen - self.sent

    def straightened(self, tone: Tone | None) -> "PixelSample":
        return replace(self, seen=tone.undone(self.seen)) if tone else self

    def within(self, region: Region) -> "PixelSample":
        down = (self.rows >= region.top) & (self.rows < region.bottom)
        return self.only(down & (self.columns >= region.left) & (self.columns < region.right))

    def outside(self, overlay: Ignored) -> "PixelSample":
        return self.only(~overlay.touches(*self.shares)) if overlay.boxes else self

    def only(self, kept: Flags) -> "PixelSample":
        if kept.all():
            return self
        by_pixel = "rows", "columns", "sent", "seen", "around"
        return replace(self, **{name: getattr(self, name)[kept] for name in by_pixel})


class OpenSamples:
    """A picture is held for less time than its match may be revised, so it is sampled at once, and after a revision."""

    def __init__(self) -> None:
        self._open: dict[Instant, tuple[bool, PixelSample | None]] = {}  # with whether the picture matches
        self.details = OpenDetails()
        self._changed_s = 0.0
        self._settled_s: float | None = None

    def revise(self, window: Window, found: Following, aim: Aim, changes: list[Event]) -> None:
        """Pictures from before a change of geometry or levels are left out, since the old ones are no longer held."""
        self._changed_s = max([self._changed_s, *(change.time_s for change in changes)])
        playing = found.costs.known[found.path.columns] & ~found.path.held & (found.matched | ~found.output.blank)
        # The edge of other content may be a picture out, and one wrong picture would outweigh a minute of right ones.
        matched = np.convolve(np.pad(found.matched, 1, mode="edge"), np.ones(3), mode="valid") == 3
        for row, instant in enumerate(window.instants):
            if self._settled_s is not None and instant.time_s <= self._settled_s:
                continue
            _, known = self._open.pop(instant, (False, None))
            if playing[row] and instant.time_s >= self._changed_s:
                self.details.revise(window, found, row, aim)
                source_s = found.slots.times_s[found.path.columns[row]]
                stands = known and known.source_s == source_s and known.aim.serves(aim)
                self._open[instant] = bool(matched[row]), known if stands else _sample(window, found, row, aim)

    def unmatched(self) -> list[PixelSample]:
        return [sample for matched, sample in self._open.values() if sample and not matched]

    def pictures(self) -> list[tuple[Instant, PixelSample]]:
        """Oldest first."""
        found = ((instant, sample) for instant, (_, sample) in self._open.items() if sample and len(sample.sent))
        return sorted(found, key=lambda each: each[0].time_s)

    def settle(self, until_s: float) -> list[tuple[Instant, bool, PixelSample | None]]:
        """Those up to a processed time, oldest first."""
        self._settled_s = until_s
        done = sorted((each for each in self._open if each.time_s <= until_s), key=lambda each: each.time_s)
        return [(each, *self._open.pop(each)) for each in done]


def _sample(window: Window, found: Following, row: int, aim: Aim) -> PixelSample | None:
    """None where either end has nothing of this picture at full size."""
    instant, column = window.instants[row], found.path.columns[row]
    batch, place = found.slots.batches[found.slots.batch[column]], int(found.slots.instant[column])
    source, (frame, field) = batch.format, divmod(place, batch.format.instants_per_frame)
    if field or source != aim.source:
        return None
    if batch.psnr_pixels is not None:
        numbers = psnr_pixel_numbers(batch.first_index + frame, batch.psnr_pixels.shape[1])
        rows, columns = (each[numbers] for each in psnr_pixel_places(source))
        sent, weight_s = batch.psnr_pixels[frame], max(source.frame_s, instant.format.frame_s)
        seen = (
            instant.psnr_pixels.levels[numbers] if instant.psnr_pixels and instant.psnr_pixels.aim.serves(aim) else None
        )
    elif batch.sampled and batch.sampled.frame == frame and layout_of(source).factor_x == 1:
        rows, columns, sent = _sampled_pixels(batch.sampled, batch.first_index + frame, source)
        seen, weight_s = None, batch.end_s - batch.start_s
    else:
        return None
    if seen is None and layout_of(instant.format).factor_x == 1 and (picture := window.video.picture(instant)):
        seen = aim.read(picture.y, rows, columns, is_field=instant.format.interlaced)
    if seen is None:
        return None
    cells = rows * CELL_ROWS // source.height * CELL_COLUMNS + columns * CELL_COLUMNS // source.width
    times_s = instant.time_s, weight_s, float(found.slots.times_s[column])
    levels = sent.astype(float), seen.astype(float), found.output.means[row, cells]
    motion, concealed = float(np.fmax(batch.ti2[place], 0)), window.video.concealed(instant.time_s)
    whole = PixelSample(*times_s, motion, aim, rows, columns, *levels, concealed)
    return whole.only(np.isfinite(levels[1])).outside(window.video.ignored(instant.format))


def _sampled_pixels(sampled: SampledFeatures, frame_index: int, source: VideoFormat) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and levels of those in the earlier field. They serve where a message has no PSNR pixels."""
    inside = layout_of(source).interior
    rows, columns = pixel_positions(sampled.seed, frame_index, len(sampled.pixels), inside.height, inside.width)
    earlier = np.isin(rows + inside.top, np.arange(source.height)[source.field_rows[0]])
    return rows[earlier] + inside.top, columns[earlier] + inside.left, sampled.pixels[earlier]
