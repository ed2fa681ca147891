"""A picture as a small JPEG."""

from functools import cache

import cv2
import numpy as np

from core.choices import Matrix
from core.media.picture import BLACK, NEUTRAL_CHROMA, Floats, Picture
from core.media.quantisation import CHROMA_SPAN, LUMA_SPAN
from video_io.decode.planes import MAX_SD_HEIGHT

LONGEST_SIDE = 320
JPEG_QUALITY = 80
_RED_AND_BLUE_IN_LUMA = {Matrix.BT601: (0.299, 0.114), Matrix.BT709: (0.2126, 0.0722), Matrix.BT2020: (0.2627, 0.0593)}


def thumbnail(picture: Picture) -> bytes:
    """The whole frame, with square pixels. It is never enlarged."""
    height, width = picture.y.shape
    shrink = max(1.0, max(height, width) / LONGEST_SIDE)
    size = round(width / shrink), round(height / shrink)
    # Averaging every pixel of a large picture would cost ten times as much as averaging these four.
    luma = cv2.resize(cv2.resize(picture.y, (2 * size[0], 2 * size[1])) if shrink > 2 else picture.y, size)
    chroma = (
        np.full_like(luma, NEUTRAL_CHROMA) if plane is None else cv2.resize(plane, size)
        for plane in (picture.cb, picture.cr)
    )
    matrix = picture.format.matrix
    if matrix is Matrix.UNKNOWN:
        matrix = Matrix.BT709 if height > MAX_SD_HEIGHT else Matrix.BT601
    colours = cv2.transform(cv2.merge([luma, *chroma]), _to_bgr(matrix))
    return cv2.imencode(".jpg", colours, [cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY])[1].tobytes()


@cache
def _to_bgr(matrix: Matrix) -> Floats:
    """Takes limited-range (Y, Cb, Cr, 1) to full-range blue, green and red."""
    in_red, in_blue = _RED_AND_BLUE_IN_LUMA[matrix]
    luma = np.array([1, 0, 0, -BLACK]) / LUMA_SPAN
    blue = luma + 2 * (1 - in_blue) * np.array([0, 1, 0, -NEUTRAL_CHROMA]) / CHROMA_SPAN
    red = luma + 2 * (1 - in_red) * np.array([0, 0, 1, -NEUTRAL_CHROMA]) / CHROMA_SPAN
    green = (luma - in_red * red - in_blue * blue) / (1 - in_red - in_blue)
    return np.array([255 * blue, 255 * green, 255 * red])
