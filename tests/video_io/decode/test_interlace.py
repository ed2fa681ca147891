from dataclasses import replace

import numpy as np
import pytest

from core.choices import Scan
from tests.support.footage import CIF, Coding, footage, h264, mpeg2, retimed, shown, woven, write
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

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
def test_progressive_pictures_are_read_so_whatever_their_flag(flagged, tmp_path):
    path = write(tmp_path / "a.ts", shot_as(PROGRESSIVE), mpeg2(20), scan=flagged)
    assert judged(path) == (PROGRESSIVE, [] if flagged is PROGRESSIVE else ["interlace_flag"])


def test_a_small_movement_after_a_still_start_shows_that_pictures_are_progressive(tmp_path):
    shot, inset = shot_as(PROGRESSIVE, 60), np.zeros((CIF.height, CIF.width), bool)
    inset[100:148, 150:198] = True
    moving = [replace(shot[0], y=np.where(inset, picture.y, shot[0].y)) for picture in shot]
    path = write(tmp_path / "a.h264", retimed([shot[0]] * 100 + moving), h264(20), scan=TFF)
    assert judged(path) == (PROGRESSIVE, ["interlace_flag"])


@pytest.mark.parametrize("coding", [h264(28), h264(40), mpeg2(31, bf="2")], ids=["h264", "heavy h264", "mpeg2"])
def test_slow_interlaced_video_whose_fields_were_blended_is_not_ruled_progressive(coding, tmp_path):
    pictures = footage(replace(CIF, scan=TFF), 50, clips=["carphone_pristine"])
    assert judged(write(tmp_path / "a.ts", pictures, coding)) == (TFF, [])


def test_hard_telecine_stays_interlaced(tmp_path):
    film = shot_as(PROGRESSIVE)
    fields = shown(film, [index for index in range(len(film)) for _ in range(2 + index % 2)])
    assert judged(write(tmp_path / "a.y4m", woven(fields, TFF))) == (TFF, [])


@pytest.mark.parametrize("lines", [1, 2, 3])
def test_a_vertical_scroll_is_not_taken_for_interlace(lines, tmp_path):
    still = shot_as(PROGRESSIVE)[0]
    scroll = retimed(replace(still, y=np.roll(still.y, lines * index, axis=0)) for index in range(24))
    assert judged(write(tmp_path / "a.y4m", scroll)) == (PROGRESSIVE, [])
