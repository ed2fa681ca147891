"""Gain and offset of Y, Cb and Cr from block means pooled over sampled frames, and the faults that they betray."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.features.sampled_frame import block_edges
from core.maths.least_squares import MIN_SPAN, median
from core.media.picture import NEUTRAL_CHROMA, Floats, Ints
from core.precise.levels.bands import band_means, with_bands
from core.precise.levels.colour import MATRIX_NAMES, Conversion, chroma_swapped, convert, untagged_conversion
from core.precise.levels.curve import Curve, fit_curve
from core.precise.levels.line_fit import LevelLine, fit_line
from core.precise.levels.tone import Tone
from core.precise.sampled_pairs import SampledPair
from core.precise.warp import Warp
from core.results import notices
from core.results.reading import Series
from core.results.result import Levels, Notice

PLANES = ("y", "cb", "cr")
MAX_GAIN_ERROR = {"y": 0.01, "cb": 0.03, "cr": 0.03}  # as one standard error
RESTORED_ERROR = 0.5  # the share of the allowance for coding that may be wrong
TRACK_ERROR = 2.0  # the same for tracks, which are small and lose more to coding than their scatter shows
FLATTENING = 0.13
LEAST_GAIN_ERROR = 0.002
CHANGE_LEVELS = 1.5
SEEN_LEVELS = 10.0
RANGE_RATIO = 255 / 219
RANGE_TOLERANCE = 0.015


@dataclass(frozen=True)
class BlockPairs:
    """Rows of Y, Cb and Cr with chroma about zero, in the source's matrix. Chroma is NaN for grey video."""

    source: Floats
    processed: Floats
    spread: Floats  # of the processed luma within each block
    places: Floats  # by row: the top, bottom, left and right of the block, as shares of the processed picture
    sampled: Ints  # by row, counting from 0
    band_source: Floats  # luma, by sampled frame and band
    band_processed: Floats  # by sampled frame, band and plane
    luma_span: float  # of the source's pixels, as far as the features show them

    @classmethod
    def joined(cls, parts: "list[BlockPairs]") -> "BlockPairs":
        """Of single sampled frames."""
        names = ("source", "processed", "spread", "places", "band_source", "band_processed")
        stacked = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        sampled = np.repeat(np.arange(len(parts)), [len(part.sampled) for part in parts])
        return cls(sampled=sampled, luma_span=max(part.luma_span for part in parts), **stacked)

    @property
    def sampled_frames(self) -> int:
        return len(self.band_source)

    def plane(self, index: int) -> Series:
        has = np.isfinite(self.source[:, index] + self.processed[:, index])
        return Series(self.source[has, index], self.processed[has, index])

    def undoing(self, conversion: Conversion | None) -> "BlockPairs":
        if conversion is None:
            return self
        processed, bands = (convert(p, *conversion[::-1]) for p in (self.processed, self.band_processed))
        return replace(self, processed=processed, band_processed=bands)


@dataclass(frozen=True)
class LevelFit:
    lines: list[LevelLine | None]  # by plane
    errors: list[float]  # of each gain
    tight: list[bool]  # whether each line can show a change, though rounding or coding may have bent its gain
    swapped: bool
    conversion: Conversion | None
    blocks: BlockPairs
    curve: Curve | None = None  # of luma
    tone: Tone | None = None  # a rougher curve, which reaches levels that no block has had

    @property
    def bent(self) -> bool:
        luma = self.lines[0]
        return bool(self.curve or (luma and (luma.crushed or luma.clipped)))

    @cached_property
    def levels(self) -> Levels:
        return Levels(**{name: line.level for name, line, objection in self._judged() if not objection})

    @property
    def warnings(self) -> tuple[Notice, ...]:
        found = [notices.SWAPPED_CHROMA] * self.swapped
        if self.conversion:
            found.append(notices.wrong_matrix(*(MATRIX_NAMES[matrix] for matrix in self.conversion)))
        found += [objection for _, _, objection in self._judged() if objection]
        return (*found, *(_luma_faults(self.lines[0]) if self.lines[0] and self.levels.y else ()))

    def with_tracks(self, tracks: LevelLine) -> "LevelFit":
        """Tracks lie on whatever moves, so they have contrast where a plain background leaves the blocks none."""
        luma, error = self.lines[0], max(self.errors[0], LEAST_GAIN_ERROR)
        if luma is None or self.bent or self.conversion or tracks.span < MIN_SPAN:
            return self
        track_error = math.hypot(LEAST_GAIN_ERROR, TRACK_ERROR * tracks.restored, tracks.rounding_error)
        share = error**2 / (error**2 + track_error**2)
        turn = share * (tracks.gain + _flattening(tracks) - luma.gain)
        luma = replace(luma, gain=luma.gain + turn, offset=luma.offset - turn * luma.centre)
        # Where the two disagree, neither is as sure as it seems.
        apart = max(abs(turn) / share / float(np.hypot(error, track_error)), 1)
        error = track_error * share**0.5 * apart
        tight = [self.tight[0] or (luma.span >= MIN_SPAN and error <= MAX_GAIN_ERROR["y"]), *self.tight[1:]]
        return replace(self, lines=[luma, *self.lines[1:]], errors=[error, *self.errors[1:]], tight=tight)

    def luma_misfit(self, blocks: BlockPairs) -> Floats:
        """By block, in levels: the output's luma less what this fit expects."""
        source, seen = blocks.source[:, 0], blocks.undoing(self.conversion).processed[:, 0]
        if self.curve or self.tone:
            return np.asarray(seen - self._curved(source))
        line = self.lines[0]
        return seen - (self._expected(0, line, source) if line else source)

    def misfits(self, blocks: BlockPairs) -> Floats:
        """The same, by block and plane."""
        seen = blocks.undoing(self.conversion).processed
        chroma = [
            seen[:, at] - (self._expected(at, line, blocks.source[:, at]) if line else blocks.source[:, at])
            for at, line in enumerate(self.lines)
            if at
        ]
        return np.column_stack([self.luma_misfit(blocks), *chroma])

    def luma_errors(self, source: Floats, seen: Floats) -> Floats:
        """Of single pixels, in the source's levels. The link's own rounding of its gain is no error."""
        if (line := self.lines[0]) is None or line.span < MIN_SPAN or line.gain <= 0:
            return (self.tone.undone(seen) if self.tone else seen) - source
        curved = self.curve or self.tone
        expected = self._curved(source) if curved else np.clip(line.gain * source + line.offset, 0, 255)
        return np.asarray((seen - np.rint(expected)) / line.gain)

    def _curved(self, source: Floats) -> Floats:
        if self.curve and self.tone:
            known = self.blocks.source[:, 0]
            within = (source >= known.min()) & (source <= known.max())
            return np.where(within, self.curve.of(source), self.tone.of(source))
        return curve.of(source) if (curve := self.curve or self.tone) else source

    def _expected(self, index: int, line: LevelLine, source: Floats) -> Floats:
        seen = self.blocks.plane(index).y
        low, high = seen.min() if line.crushed else -256, seen.max() if line.clipped else 256
        return np.clip(line.gain * source + line.offset, low, high)

    def departure(self, blocks: BlockPairs, least: float = CHANGE_LEVELS) -> Floats:
        """By plane, how far new blocks lie from these lines, over `least` levels and the fit's own error."""
        sizes = np.zeros(len(PLANES))
        for index, line in enumerate(self.lines):
            points = blocks.undoing(self.conversion).plane(index)
            known = self.blocks.plane(index).x
            if index == 0 and len(known):
                # A curve may lie anywhere beyond the levels that have been seen, without any change.
                within = (points.x > known.min() - SEEN_LEVELS) & (points.x < known.max() + SEEN_LEVELS)
                points = Series(points.x[within], points.y[within])
            if len(points.x) < 8:
                continue
            if index == 0 and self.curve:
                sizes[0] = median(np.abs(points.y - self.curve.of(points.x))) / (least + 2 * self.curve.noise)
            elif line and self.tight[index] and not (index and self.swapped):
                gain_error = math.hypot(_gain_error(line, self.blocks.sampled_frames), line.rounding_error)
                error = 3 * gain_error * np.abs(points.x - line.centre) + 2 * line.noise
                expected = self._expected(index, line, points.x)
                sizes[index] = median(np.abs(points.y - expected) / (least + error))
        return sizes

    def scatter(self, blocks: BlockPairs) -> Floats:
        """By plane, the blocks' median distance from these lines, in levels; 0 where there is no line."""
        sizes = np.zeros(len(PLANES))
        for index, line in enumerate(self.lines):
            if line and len((points := blocks.undoing(self.conversion).plane(index)).x):
                expected = (
                    self.curve.of(points.x) if self.curve and not index else self._expected(index, line, points.x)
                )
                sizes[index] = median(np.abs(points.y - expected))
        return sizes

    def _judged(self) -> Iterator[tuple[str, LevelLine, Notice | None]]:
        """Each plane that has a line, and the reason to withhold it."""
        for name, line, error in zip(PLANES[:1] if self.swapped else PLANES, self.lines, self.errors, strict=False):
            if line and name == "y" and self.curve:
                yield name, line, notices.NONLINEAR_LEVELS
            elif line and line.span < MIN_SPAN:
                narrow = name != "y" or self.blocks.luma_span < MIN_SPAN
                yield name, line, notices.narrow_range(name) if narrow else notices.FLAT_AREAS_ALIKE
            elif line:
                yield name, line, notices.uncertain_level(name) if error > MAX_GAIN_ERROR[name] else None


def block_pairs(pair: SampledPair, warp: Warp) -> BlockPairs:
    """The source's kept blocks that the link left inside the picture, and the same areas at the output."""
    sampled, blocks = pair.sampled, pair.sampled.features.blocks
    rows, columns = block_edges(sampled.format, sampled.features.valid_region, blocks.side)
    rows, columns = warp.y.forward(rows), warp.x.forward(columns)
    down, across = (inside[:-1] & inside[1:] for inside in (np.abs(edges - 0.5) <= 0.501 for edges in (rows, columns)))
    use = (np.outer(down, across) & ~pair.ignored.touches_grid(rows, columns))[blocks.kept]
    missing = np.full(len(use), np.nan)
    sent = [missing if means is None else means for means in (blocks.y, blocks.cb, blocks.cr)]
    seen = [
        [plane.area_means(rows, columns)[blocks.kept] if plane else missing for plane in picture.planes]
        for picture in pair.shown
    ]
    pivots = np.array([0, NEUTRAL_CHROMA, NEUTRAL_CHROMA])
    source, processed = np.transpose(sent)[use] - pivots, np.mean(seen, axis=0).T[use] - pivots
    band_source, band_processed = band_means(pair, warp)
    band_processed = band_processed - pivots
    if pair.shown[0].cb:
        matrices = pair.shown[0].format.matrix, sampled.format.matrix
        processed, band_processed = (convert(each, *matrices) for each in (processed, band_processed))
    luma = pair.shown[0].y
    squares = (luma.rows.coverage(rows) @ pair.lumas[0] ** 2 @ luma.columns.coverage(columns).T)[blocks.kept]
    spread = np.sqrt(np.maximum(squares - seen[0][0] ** 2, 0))[use]
    span = float(np.ptp(np.r_[sampled.features.pixels, sampled.features.row_profile, sampled.features.column_profile]))
    sampled_frames, (row, column) = np.zeros(len(source), int), (at[use] for at in np.nonzero(blocks.kept))
    places = np.hstack([np.sort(edges[at[:, None] + [0, 1]]) for edges, at in ((rows, row), (columns, column))])
    return BlockPairs(source, processed, spread, places, sampled_frames, band_source[None], band_processed[None], span)


def fit_levels(blocks: BlockPairs) -> LevelFit:
    """A line for each plane through the block means, in 8-bit levels, with the standard error of its gain.

    Means of flat blocks survive coding and small errors of geometry. Swapped chroma, a change of matrix and a tone
    curve are each tried as another reading, and taken only on clear evidence.
    """
    swapped = chroma_swapped(blocks.source, blocks.processed)
    conversion = None if swapped else untagged_conversion(blocks.source, blocks.processed)
    blocks = blocks.undoing(conversion)
    lines, curve = _lines(blocks), fit_curve(blocks.plane(0), blocks.spread)
    errors = [_gain_error(line, blocks.sampled_frames) if line else np.inf for line in lines]
    bands = Series(blocks.band_source, blocks.band_processed[:, :, 0])
    if lines[0] and (lines[0].crushed or lines[0].clipped):  # a band is too wide to be clear of clipping
        _, between_frames = with_bands(lines[0], blocks.plane(0), blocks.sampled, Series(bands.x, bands.y * np.nan))
        errors[0] = max(errors[0], between_frames)
    elif lines[0]:
        lines[0], between_frames = with_bands(lines[0], blocks.plane(0), blocks.sampled, bands)
        errors[0] = max(errors[0] / 2, between_frames)
    tight = []
    for name, (at, line) in zip(PLANES, enumerate(lines), strict=True):
        error = math.hypot(errors[at], RESTORED_ERROR * line.restored) if line else np.inf
        tight.append(bool(line and line.span >= MIN_SPAN and error <= MAX_GAIN_ERROR[name]))
        errors[at] = math.hypot(error, line.rounding_error, _flattening(line) if at else 0) if line else error
    return LevelFit(lines, errors, tight, swapped, conversion, blocks, curve)


def _lines(blocks: BlockPairs) -> list[LevelLine | None]:
    return [fit_line(blocks.plane(0), blocks.spread), fit_line(blocks.plane(1)), fit_line(blocks.plane(2))]


def _flattening(line: LevelLine) -> float:
    """The gain that coding takes from tracks and from chroma with no scatter to show for it.

    The root of `restored` is the points' scatter over their spread.
    """
    return FLATTENING * math.sqrt(line.restored)


def _gain_error(line: LevelLine, sampled_frames: int) -> float:
    """A fixed camera shows each block's error again in every sampled frame, so later sampled frames count for less."""
    return float(line.noise / (line.spread * np.sqrt(line.count / np.sqrt(sampled_frames)) + 1e-9))


def _luma_faults(line: LevelLine) -> list[Notice]:
    faults = {
        notices.RANGE_STRETCHED: abs(line.gain - RANGE_RATIO) < RANGE_TOLERANCE and line.offset < -12,
        notices.RANGE_SQUEEZED: abs(line.gain - 1 / RANGE_RATIO) < RANGE_TOLERANCE and line.offset > 12,
        notices.CRUSHED_BLACKS: line.crushed,
        notices.CLIPPED_WHITES: line.clipped,
    }
    return [notice for notice, present in faults.items() if present]
