"""Faults that mix the planes: a change of matrix that the tags do not state, and swapped chroma.

Levels are rows of Y, Cb and Cr, with chroma about zero.
"""

from typing import NamedTuple

import numpy as np

from core.choices import Matrix
from core.maths.least_squares import median
from core.media.picture import BLACK, Floats, Ints
from core.precise.levels.line_fit import TUKEY_WIDTH

Conversion = tuple[Matrix, Matrix]  # from, and to

UNTAGGED_CONVERSIONS = ((Matrix.BT601, Matrix.BT709), (Matrix.BT709, Matrix.BT601))
MATRIX_NAMES = {Matrix.BT601: "BT.601", Matrix.BT709: "BT.709", Matrix.BT2020: "BT.2020"}
_RED_AND_BLUE = {Matrix.BT601: (0.299, 0.114), Matrix.BT709: (0.2126, 0.0722), Matrix.BT2020: (0.2627, 0.0593)}

MIN_BLOCKS = 16
MIN_NOISE = 0.25  # levels; rounding does not average out over a flat block
ALIKE_LEVELS = 3.0  # blocks of one colour share their error, so together they count for less
PROOF = 8.0  # standard errors from no leak; a still scene repeats its coding error, and has reached 6
# How far a leak may be from the whole: in faint colours, part of it is rounded away.
SLACK, SLACK_ERRORS = 0.4, 2.0


class Leak(NamedTuple):
    """How much of the other planes has got into one, where 1 is what a conversion would put there."""

    share: float
    error: float

    def pooled(self, other: "Leak") -> "Leak":
        own, others = self.error**-2, other.error**-2
        return Leak((own * self.share + others * other.share) / (own + others), (own + others) ** -0.5)


def convert(levels: Floats, held: Matrix, wanted: Matrix) -> Floats:
    """They pass unchanged unless both matrices are known."""
    if held is wanted or Matrix.UNKNOWN in (held, wanted):
        return levels
    black = np.array([BLACK, 0, 0])
    return np.asarray((levels - black) @ _mixing((held, wanted)).T + black)


def chroma_swapped(source: Floats, processed: Floats) -> bool:
    straight, crossed = (
        np.nan_to_num(np.abs(processed[:, order] - source[:, 1:])).sum() / max(source.size, 1)
        for order in ([1, 2], [2, 1])
    )
    return bool(straight > 2 and crossed < 0.4 * straight)


def untagged_conversion(source: Floats, processed: Floats) -> Conversion | None:
    """A change of matrix leaks each chroma plane into both others by a known amount, which no gain or curve explains.

    In dull colours that is under the scatter of a block. So its size is fitted, in luma and in chroma.
    """
    if len(source) < MIN_BLOCKS or not np.isfinite(source + processed).all():
        return None
    weights = 1 / np.sqrt(_alike(source))
    for conversion in UNTAGGED_CONVERSIONS:
        luma = _leak(source, processed, weights, conversion, 0)
        if abs(luma.share - 1) > SLACK or luma.share < PROOF * luma.error:
            continue
        # Chroma is coded too coarsely to prove a leak, but can refute one.
        chroma = Leak.pooled(*(_leak(source, processed, weights, conversion, plane) for plane in (1, 2)))
        if abs(chroma.share - 1) < SLACK + SLACK_ERRORS * chroma.error:
            return conversion
    return None


def _leak(source: Floats, processed: Floats, weights: Floats, conversion: Conversion, plane: int) -> Leak:
    """By robust regression, beside the plane's own level and, since luma may follow a curve, its square."""
    mixing, own = _mixing(conversion)[plane], source[:, plane]
    leak, centred = source @ mixing / mixing[plane] - own, own - own.mean()
    terms = np.column_stack([leak, centred, np.ones(len(own)), *[centred**2 / 128] * (plane == 0)])
    seen, damping = processed[:, plane], 1e-6 * np.eye(terms.shape[1])
    misfit = np.abs(seen - own - median(seen - own))
    for _ in range(4):
        noise = max(1.4826 * median(misfit), MIN_NOISE)
        weighted = terms.T * weights * np.maximum(1 - (misfit / (TUKEY_WIDTH * noise)) ** 2, 0) ** 2
        covariance = np.linalg.inv(weighted @ terms + damping)
        fitted = covariance @ (weighted @ seen)
        misfit = np.abs(seen - terms @ fitted)
    gain = float(np.clip(fitted[1], 0.5, 2))
    return Leak(float(fitted[0]) / gain, noise * float(np.sqrt(abs(covariance[0, 0]))) / gain)


def _alike(source: Floats) -> Ints:
    """By block: how many have its colour."""
    codes = np.rint(source / ALIKE_LEVELS) @ [1 << 16, 1 << 8, 1]
    _, groups, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return np.asarray(counts[groups])


def _mixing(conversion: Conversion) -> Floats:
    return np.asarray(_from_rgb(conversion[1]) @ np.linalg.inv(_from_rgb(conversion[0])))


def _from_rgb(matrix: Matrix) -> Floats:
    red, blue = _RED_AND_BLUE[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([219 * luma, 112 * ((0, 0, 1) - luma) / (1 - blue), 112 * ((1, 0, 0) - luma) / (1 - red)])
