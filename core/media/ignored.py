"""Rectangles of the output that are left out, such as a logo or a clock: named by a link's owner, or found."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.choices import Method
from core.errors import InputError
from core.media.picture import Flags, Floats, VideoFormat
from core.media.raster import Raster

Box = tuple[float, float, float, float]  # top, bottom, left and right

MAX_RECTANGLES = 16
_LENGTH = re.compile(r"\s*(\d{1,4}(?:\.\d+)?)\s*(%?)\s*", re.ASCII)


@dataclass(frozen=True)
class Rectangle:
    lengths: tuple[float, ...]  # left, top, width and height
    percent: bool  # of the picture; otherwise they are the output's pixels

    @classmethod
    def parse(cls, text: str) -> "Rectangle":
        parts = [found for part in text.split(",") if (found := _LENGTH.fullmatch(part))]
        if len(parts) != 4 or text.count(",") != 3 or len({part[2] for part in parts}) > 1:
            raise InputError(
                f"{text[:60]!r} is no rectangle to ignore. Give LEFT,TOP,WIDTH,HEIGHT, "
                "all in the output's pixels or all in percent, as in 550,20,70,40 or 85%,5%,12%,12%."
            )
        left, top, width, height = lengths = tuple(float(part[1]) for part in parts)
        if not (width and height):
            raise InputError(f"The rectangle {text!r} is empty: its last two numbers are its width and its height.")
        if parts[0][2] and max(left + width, top + height) > 100.01:
            raise InputError(f"The rectangle {text!r} reaches outside the picture.")
        return cls(lengths, bool(parts[0][2]))

    def shares(self, video: VideoFormat) -> tuple[float, float, float, float]:
        """Top, bottom, left and right."""
        left, top, width, height = self.lengths
        across, down = (100, 100) if self.percent else (video.width, video.height)
        return top / down, (top + height) / down, left / across, (left + width) / across


def rectangles(texts: Sequence[str], method: Method) -> tuple[Rectangle, ...]:
    if texts and method is not Method.PRECISE:
        raise InputError("Only the precise method can ignore rectangles.")
    if len(texts) > MAX_RECTANGLES:
        raise InputError(f"At most {MAX_RECTANGLES} rectangles can be ignored, not {len(texts)}.")
    return tuple(map(Rectangle.parse, texts))


@dataclass(frozen=True)
class Ignored:
    """Everything here is in shares of the processed picture."""

    boxes: tuple[Box, ...] = ()

    def __or__(self, other: "Ignored") -> "Ignored":
        return Ignored(self.boxes + other.boxes)

    def touches(self, y: Floats, x: Floats, reach_y: Floats | float = 0, reach_x: Floats | float = 0) -> Flags:
        """For areas about these centres, which are broadcast together."""
        touched = np.zeros(np.broadcast_shapes(np.shape(y), np.shape(x)), bool)
        for top, bottom, left, right in self.boxes:
            touched |= (y + reach_y > top) & (y - reach_y < bottom) & (x + reach_x > left) & (x - reach_x < right)
        return touched

    def touches_grid(self, row_edges: Floats, column_edges: Floats) -> Flags:
        """By row and column, for the areas between neighbouring edges."""
        y, x = ((edges[1:] + edges[:-1]) / 2 for edges in (row_edges, column_edges))
        return self.touches(y[:, None], x, np.abs(np.diff(row_edges))[:, None] / 2, np.abs(np.diff(column_edges)) / 2)

    def painted_out(self, luma: Raster) -> Raster:
        """Each box takes the level around it, so that a clock on a frozen or a black picture does not move or shine."""
        if not self.boxes:
            return luma
        values = luma.values.copy()
        for box in self.boxes:
            top, bottom = np.clip(luma.rows.index(np.array(box[:2])) + 0.5, 0, luma.rows.count)
            left, right = np.clip(luma.columns.index(np.array(box[2:])) + 0.5, 0, luma.columns.count)
            rows, columns = slice(int(top), int(np.ceil(bottom))), slice(int(left), int(np.ceil(right)))
            inside = values[rows, columns]
            around = values[max(rows.start - 2, 0) : rows.stop + 2, max(columns.start - 2, 0) : columns.stop + 2]
            inside[:] = round((int(around.sum()) - int(inside.sum())) / max(around.size - inside.size, 1))
        return replace(luma, values=values)


NOTHING_IGNORED = Ignored()
