"""Where the link lays its own graphics over the picture, from the sampled pixels that have nothing of the source.

Coding, scaling and sharpening also leave large errors, and those must count. But they only weaken or strengthen detail
that is there: they keep the local mean, and leave a trace of the detail. A pixel that is far out in any other way is
*foreign*. Foreign pixels that lie together are an overlay, unless the middle of the picture has them too, as it has
when the link is damaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import groupby

import cv2
import numpy as np

from core.features.cells import CELL_COLUMNS, CELL_ROWS
from core.history.aim import Aim
from core.history.processed import Instant
from core.maths.least_squares import median
from core.media.ignored import NOTHING_IGNORED, Box, Ignored
from core.media.picture import Flags, Floats, Ints, Plane
from core.media.raster import Raster
from core.precise.levels.fit import LevelFit
from core.precise.pooling.cover import BAR, BAR_EDGE
from core.precise.quality.sampling import PixelSample
from core.results.result import Region

FAR_LEVELS, FAR_NOISES = 10.0, 6.0  # the noise is the median error
PATCH = 2  # thumbnail samples on each side of a pixel
LOST_DETAIL = 2.5  # how far a pixel of the source may stand out, over the range that is left of it in the patch
SHARPENED = 3.0  # the most by which a link strengthens detail
LEAST_INK = 0.08  # of a patch; noise moves a pixel, and leaves the mean about it
CLIPPED_LEVELS = 4.0

# In cells. Links put their graphics outside these rows and columns.
MIDDLE_ROWS, MIDDLE_COLUMNS = slice(14, 30), slice(11, 53)
MIN_DAMAGED, DAMAGED_SHARE = 2, 0.04  # foreign pixels, in one second of the middle
SHAPES = (9, 5), (2 * CELL_COLUMNS - 1, 3)  # width and height: a logo, and a line of text
SPANS_S = 3.0, 10.0, 30.0  # a caption is brief, and a small logo is seldom hit
MIN_FOREIGN, FOREIGN_SHARE, FAR_SHARE = 3, 0.05, 0.4  # in one shape: of all its pixels, and of the far ones
CORNER, GROSS_LEVELS, GROSS_NOISES = 0.25, 60.0, 12.0  # one such pixel is enough: a small logo may get no more
FIXED_SECONDS, FIXED_SHARE, MAX_FIXED = 4, 0.2, 0.12  # in the middle it must stay, and cover little of the picture
ONE_SIDED, SHOWS_THROUGH = 0.6, 0.25  # the mean error over its mean size; a correlation
GLITCH_S, GLITCH_HITS = 2, 6  # fewer hits may be all that a small logo gets
MARGIN = np.ones((5, 7), np.uint8)
FULL_WIDTH = 0.5  # text this wide may run on to both edges
HOLD_S = 30.0  # longer than a picture waits to be summed
LASTING_SECONDS = 4


@dataclass(frozen=True)
class _Marks:
    """By sampled pixel."""

    seconds: Ints  # of processed time
    cells: Ints  # of the processed picture
    expected: Floats  # the source's level, as the output would show it
    errors: Floats
    far: Flags
    foreign: Flags
    calm: Flags  # the middle of the picture was whole in that second

    def only(self, kept: Flags) -> "_Marks":
        return _Marks(*(getattr(self, each.name)[kept] for each in fields(self)))

    def then(self, later: "_Marks") -> "_Marks":
        return _Marks(*(np.r_[getattr(self, each.name), getattr(later, each.name)] for each in fields(self)))

    def by_cell(self) -> Floats:
        """How many there are in all, how many are far, and how many are foreign."""
        kinds = self.cells, self.cells[self.far], self.cells[self.foreign]
        counts = [np.bincount(cells, minlength=CELL_ROWS * CELL_COLUMNS) for cells in kinds]
        return np.stack(counts, axis=-1).reshape(CELL_ROWS, CELL_COLUMNS, 3).astype(np.float32)


@dataclass(frozen=True)
class FoundOverlay:
    """What the last half minute has shown."""

    boxes: Ignored = NOTHING_IGNORED
    lasting: Ignored = NOTHING_IGNORED  # those that are no passing fault, such as a bar that is not yet known as one
    _marks: _Marks | None = None
    _hits: _Marks | None = None  # the foreign pixels that the boxes rest on

    @property
    def growing(self) -> bool:
        """Whether the newest pictures have foreign pixels that no box holds yet."""
        if (marks := self._marks) is None:
            return False
        newest = marks.cells[marks.foreign & (marks.seconds >= marks.seconds[-1] - 1)]
        return not self.boxes.touches(*_centres(newest)).all()

    def after(self, shown: Sequence[tuple[Instant, PixelSample]], levels: LevelFit | None) -> "FoundOverlay":
        """With these further pictures, oldest first."""
        found = self
        for second, pictures in groupby(shown, lambda each: int(each[1].time_s)):
            found = found._with(_marked(list(pictures), second, levels, found.boxes), second)
        return found

    def _with(self, new: _Marks, second: int) -> "FoundOverlay":
        marks = self._marks.only(self._marks.seconds > second - SPANS_S[-1]).then(new) if self._marks else new
        hits = self._hits.only(self._hits.seconds > second - HOLD_S) if self._hits else new.only(new.cells < 0)
        if new.foreign.any():
            inside = _boxes(hits.cells).touches(*_centres(new.cells))
            hits = _once(hits.then(new.only(new.foreign & new.calm & inside)).then(_clustered(marks, second)))
        boxes = Ignored(tuple(box for box in _boxes(hits.cells).boxes if not _is_damage(box, marks, hits)))
        return FoundOverlay(boxes, _lasting(boxes, hits, LASTING_SECONDS), marks, hits)


def clear_of_bars(region: Region, aim: Aim) -> Region:
    """The valid region, drawn in wherever the output has a bar."""
    ends = np.array([region.top, region.bottom]), np.array([region.left, region.right])
    (top, bottom), (left, right) = (
        (own + np.where(np.abs(shares - 0.5) < 0.5 - BAR, round(BAR_EDGE * size), 0) * [1, -1]).tolist()
        for own, shares, size in zip(ends, aim.shares(*ends), (aim.source.height, aim.source.width), strict=True)
    )
    return Region(top=top, left=left, bottom=bottom, right=right)


def _marked(shown: list[tuple[Instant, PixelSample]], second: int, levels: LevelFit | None, known: Ignored) -> _Marks:
    samples = [sample for _, sample in shown]
    y, x = np.hstack([sample.shares for sample in samples])
    sent, seen = (np.concatenate([getattr(sample, name) for sample in samples]) for name in ("sent", "seen"))
    errors = levels.luma_errors(sent, seen) if levels else seen - sent
    limit = FAR_LEVELS + FAR_NOISES * median(np.abs(errors))
    far = np.abs(errors) > limit
    # A link that clips loses the ends of the range wherever they lie.
    clipped = np.where(errors < 0, seen > seen.max() - CLIPPED_LEVELS, seen < seen.min() + CLIPPED_LEVELS)
    foreign, pictures = far & ~clipped, np.repeat(np.arange(len(samples)), [len(each.sent) for each in samples])
    for at in np.flatnonzero(foreign).tolist():
        patch = _patch(shown[pictures[at]][0].thumbnail, y[at], x[at])
        foreign[at] = _is_foreign(seen[at] - errors[at], seen[at], patch, limit)
    rows, columns = (np.clip(v * n, 0, n - 1).astype(int) for v, n in ((y, CELL_ROWS), (x, CELL_COLUMNS)))
    middle = _in_middle(cells := rows * CELL_COLUMNS + columns) & ~known.touches(y, x)
    calm = foreign[middle].sum() < max(MIN_DAMAGED, DAMAGED_SHARE * middle.sum())
    calm &= not any(sample.concealed for sample in samples)
    return _Marks(np.full(len(y), second), cells, seen - errors, errors, far, foreign, np.full(len(y), calm))


def _patch(thumbnail: Raster, y: Floats, x: Floats) -> Plane:
    row, column = round(float(thumbnail.rows.index(y))), round(float(thumbnail.columns.index(x)))
    return thumbnail.values[max(row - PATCH, 0) : row + PATCH + 1, max(column - PATCH, 0) : column + PATCH + 1]


def _is_foreign(expected: float, seen: float, patch: Plane, limit: float) -> bool:
    """`patch` is the output about the pixel."""
    around, contrast = float(patch.mean()), float(np.ptp(patch))
    detail, shown = expected - around, seen - around
    if abs(detail) > limit + LOST_DETAIL * contrast:
        return True
    least, most = sorted((0, SHARPENED * detail))
    return not least - limit < shown < most + limit and abs(detail) > LEAST_INK * abs(seen - expected)


def _clustered(marks: _Marks, second: int) -> _Marks:
    """The foreign pixels that have enough others about them."""
    y, x = _centres(marks.cells)
    in_corner = np.minimum(np.abs(y - 0.5), np.abs(x - 0.5)) > 0.5 - CORNER
    taken = (
        marks.calm
        & in_corner
        & (np.abs(marks.errors) > max(GROSS_LEVELS, GROSS_NOISES * marks.errors[~in_corner & ~marks.foreign].std()))
    )
    outer = marks.calm & ~_in_middle(marks.cells)
    for span_s in SPANS_S:
        use = outer & (marks.seconds > second - span_s)
        counts = marks.only(use).by_cell()
        for shape in SHAPES:
            taken |= use & _dense(counts, shape, FOREIGN_SHARE)[marks.cells]
    return marks.only(marks.foreign & (taken | _fixed(marks, second)))


def _fixed(marks: _Marks, second: int) -> Flags:
    """The pixels of something small that stays where it is, such as a clock in the middle or a logo amid damage."""
    recent = marks.seconds > second - SPANS_S[1]
    taken = recent & marks.foreign & (_in_middle(marks.cells) | ~marks.calm)
    if len(np.unique(marks.seconds[taken])) < FIXED_SECONDS:
        return np.zeros_like(taken)
    taken &= _dense(marks.only(recent).by_cell(), SHAPES[0], FIXED_SHARE)[marks.cells]
    fixed = _lasting(_boxes(marks.cells[taken]), marks.only(taken), FIXED_SECONDS)
    area = sum((bottom - top) * (right - left) for top, bottom, left, right in fixed.boxes)
    return taken & fixed.touches(*_centres(marks.cells)) & (area < MAX_FIXED)


def _is_damage(box: Box, marks: _Marks, hits: _Marks) -> bool:
    """It came and went too soon to be read, or its rows' large errors lie on both sides of a picture that shows."""
    seconds = hits.seconds[Ignored((box,)).touches(*_centres(hits.cells))]
    if not len(seconds):
        return False
    if len(seconds) >= GLITCH_HITS and np.ptp(seconds) < GLITCH_S <= marks.seconds[-1] - seconds.max():
        return True
    far = marks.only(marks.far & np.isin(marks.seconds, seconds))
    far = far.only(Ignored(((*box[:2], 0, 1),)).touches(*_centres(far.cells)))
    if abs(far.errors.sum()) >= ONE_SIDED * np.abs(far.errors).sum():
        return False
    (expected, shared), (_, seen) = np.cov(far.expected, far.expected + far.errors)
    return bool(shared > SHOWS_THROUGH * np.sqrt(expected * seen))


def _lasting(boxes: Ignored, hits: _Marks, seconds: int) -> Ignored:
    """Those that were hit in so many different seconds."""
    times = (np.unique(hits.seconds[Ignored((box,)).touches(*_centres(hits.cells))]) for box in boxes.boxes)
    return Ignored(tuple(box for box, each in zip(boxes.boxes, times, strict=True) if len(each) >= seconds))


def _dense(counts: Floats, shape: tuple[int, int], share: float) -> Flags:
    """By cell."""
    near = cv2.boxFilter(counts, -1, shape, normalize=False, borderType=cv2.BORDER_CONSTANT)
    every, far, foreign = near.reshape(-1, 3).T
    return np.asarray((foreign >= MIN_FOREIGN) & (foreign >= share * every) & (foreign >= FAR_SHARE * far))


def _once(hits: _Marks) -> _Marks:
    kept = np.zeros(len(hits.cells), bool)
    kept[np.unique(hits.seconds * CELL_ROWS * CELL_COLUMNS + hits.cells, return_index=True)[1]] = True
    return hits.only(kept)


def _boxes(cells: Ints) -> Ignored:
    """The top, the middle and the bottom are boxed apart, or a side panel and a ticker would take in all between."""
    if not len(cells):
        return NOTHING_IGNORED
    hit = np.zeros((CELL_ROWS, CELL_COLUMNS), np.uint8)
    hit.flat[cells] = 1
    covered, boxes = cv2.dilate(hit, MARGIN), []
    for rows in slice(0, MIDDLE_ROWS.start), MIDDLE_ROWS, slice(MIDDLE_ROWS.stop, CELL_ROWS):
        for left, top, width, height, _ in cv2.connectedComponentsWithStats(covered[rows])[2][1:].tolist():
            across = (0, CELL_COLUMNS) if width > FULL_WIDTH * CELL_COLUMNS else (left, left + width)
            down = rows.start + top, rows.start + top + height
            boxes.append((down[0] / CELL_ROWS, down[1] / CELL_ROWS, across[0] / CELL_COLUMNS, across[1] / CELL_COLUMNS))
    return Ignored(tuple(boxes))


def _in_middle(cells: Ints) -> Flags:
    rows, columns = np.divmod(cells, CELL_COLUMNS)
    down = (rows >= MIDDLE_ROWS.start) & (rows < MIDDLE_ROWS.stop)
    return np.asarray(down & (columns >= MIDDLE_COLUMNS.start) & (columns < MIDDLE_COLUMNS.stop))


def _centres(cells: Ints) -> tuple[Floats, Floats]:
    rows, columns = np.divmod(cells, CELL_COLUMNS)
    return (rows + 0.5) / CELL_ROWS, (columns + 0.5) / CELL_COLUMNS
