"""Conversion between the Y'CbCr matrices of BT.601, BT.709 and BT.2020."""

import numpy as np

from core.choices import Matrix
from core.media.picture import BLACK, Floats

NAMES = {Matrix.BT601: "BT.601", Matrix.BT709: "BT.709", Matrix.BT2020: "BT.2020"}
_RED_AND_BLUE = {Matrix.BT601: (0.299, 0.114), Matrix.BT709: (0.2126, 0.0722), Matrix.BT2020: (0.2627, 0.0593)}


def convert(levels: Floats, held: Matrix, wanted: Matrix) -> Floats:
    """Rows of Y, Cb and Cr, with chroma about zero. They pass unchanged unless both matrices are known."""
    if held is wanted or Matrix.UNKNOWN in (held, wanted):
        return levels
    black = np.array([BLACK, 0, 0])
    return (levels - black) @ (_from_rgb(wanted) @ np.linalg.inv(_from_rgb(held))).T + black  # type: ignore[no-any-return]


def _from_rgb(matrix: Matrix) -> Floats:
    red, blue = _RED_AND_BLUE[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    return np.array([219 * luma, 112 * ((0, 0, 1) - luma) / (1 - blue), 112 * ((1, 0, 0) - luma) / (1 - red)])
