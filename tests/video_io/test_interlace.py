from dataclasses import replace

import numpy as np
import pytest

from core.choices import Scan
from tests.support.footage import CIF, Coding, footage, h264, mpeg2, retimed, write
from video_io.options import InputOptions
from video_io.reader import VideoFile

TFF, BFF, PROGRESSIVE = Scan.TOP_FIRST, Scan.BOTTOM_FIRST, Scan.PROGRESSIVE


def shot_as(scan, count=24):
    return footage(replace(CIF, scan=scan), count)


def judged(path, options=None):
    video = VideoFile(path, options)
    assert {picture.format for picture in video} == {video.format}
    return video.format.scan, [notice.code for notice in video.warnings]


@pytest.mark.parametrize("scan", [TFF, BFF])
@pytest.mark.parametrize(
    ("name", "coding"),
    [("a.y4m", None), ("a.ts", mpeg2(31, bf="2")), ("a.mp4", h264(36)), ("a.mov", Coding("v210", {}, "yuv422p10le"))],
)
def test_true_flags_are_kept_however_heavy_the_coding(scan, name, coding, tmp_path):
    assert judged(write(tmp_path / name, shot_as(scan), coding)) == (scan, [])


@pytest.mark.parametrize(
    ("true", "flagged", "code"),
    [
        (TFF, BFF, "field_order_flag"),
        (BFF, TFF, "field_order_flag"),
        (TFF, PROGRESSIVE, "interlace_flag"),
        (BFF, PROGRESSIVE, "interlace_flag"),
    ],
)
def test_false_flags_are_overruled_with_a_warning(true, flagged, code, tmp_path):
    path = write(tmp_path / "a.ts", shot_as(true), mpeg2(4), scan=flagged)
    assert judged(path) == (true, [code])
    assert judged(path, InputOptions(scan=flagged)) == (flagged, [])


def test_an_odd_number_of_lines(tmp_path):
    assert judged(write(tmp_path / "a.y4m", footage(replace(CIF, height=287, scan=BFF), 8))) == (BFF, [])


def test_a_black_start_does_not_hide_the_scan(tmp_path):
    pictures = shot_as(TFF, 60)
    black = replace(pictures[0], y=np.full_like(pictures[0].y, 16))
    path = write(tmp_path / "a.y4m", retimed([black] * 30 + pictures), scan=PROGRESSIVE)
    assert judged(path) == (TFF, ["interlace_flag"])


@pytest.mark.parametrize("flagged", list(Scan))
def test_progressive_pictures_keep_whatever_flag_they_have(flagged, tmp_path):
    assert judged(write(tmp_path / "a.ts", shot_as(PROGRESSIVE), mpeg2(20), scan=flagged)) == (flagged, [])


@pytest.mark.parametrize("lines", [1, 2, 3])
def test_a_vertical_scroll_is_not_taken_for_interlace(lines, tmp_path):
    still = shot_as(PROGRESSIVE)[0]
    scroll = retimed(replace(still, y=np.roll(still.y, lines * index, axis=0)) for index in range(24))
    assert judged(write(tmp_path / "a.y4m", scroll)) == (PROGRESSIVE, [])
