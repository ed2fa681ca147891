from dataclasses import replace

import av
import cv2
import numpy as np
import pytest

from core.choices import Matrix
from core.media.picture import Picture
from dest_agent.pictures.thumbnail import thumbnail
from tests.support.footage import QCIF


def decoded(picture):
    return cv2.imdecode(np.frombuffer(thumbnail(picture), np.uint8), cv2.IMREAD_COLOR)


@pytest.mark.parametrize(
    ("size", "matrix", "coded_as", "small"),
    [
        ((1920, 1080), Matrix.UNKNOWN, "ITU709", (180, 320)),
        ((720, 576), Matrix.UNKNOWN, "ITU601", (256, 320)),
        ((176, 144), Matrix.BT709, "ITU709", (144, 176)),
    ],
)
def test_colours_come_back_as_they_were_coded(size, matrix, coded_as, small):
    bars = np.array([[[0, 0, 0], [255, 255, 255], [200, 30, 40], [20, 180, 60]]], np.uint8)
    frame = av.VideoFrame.from_ndarray(cv2.resize(bars, size, interpolation=cv2.INTER_NEAREST), "bgr24")
    y, cb, cr = frame.reformat(format="yuv444p", dst_colorspace=coded_as, dst_color_range="MPEG").to_ndarray()
    video = replace(QCIF, width=size[0], height=size[1], matrix=matrix)
    shown = decoded(Picture(y, cb[::2, ::2], cr[::2, ::2], 0, 0, video))
    assert shown.shape[:2] == small
    assert shown[small[0] // 2, small[1] // 8 :: small[1] // 4] == pytest.approx(bars[0].astype(int), abs=4)


def test_grey_video_of_an_extreme_shape():
    shown = decoded(Picture(np.full((4096, 65), 126, np.uint8), None, None, 0, 0, QCIF))
    assert (shown.shape, set(shown.ravel().tolist())) == ((320, 5, 3), {128})
