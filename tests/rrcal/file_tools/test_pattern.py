from dataclasses import replace
from fractions import Fraction

import pytest

from tests.support.footage import QCIF, footage, h264, impaired, read, retimed, shown, write

FORMAT = replace(QCIF, rate=Fraction(10))


@pytest.fixture
def plain(tmp_path):
    return write(tmp_path / "plain.y4m", footage(FORMAT, 30))


@pytest.fixture
def striped(rrcal, plain, tmp_path):
    assert rrcal("pattern", "add", plain, tmp_path / "striped.MKV").code == 0
    return tmp_path / "striped.MKV"


def test_a_clean_link_passes(rrcal, striped, tmp_path):
    ran = rrcal("pattern", "verify", striped, write(tmp_path / "out.mp4", read(striped), h264(23)))
    assert (ran.code, ran.out.split()[:2]) == (0, ["verdict", "pass"])


def test_a_faulty_link_fails_with_its_figures(rrcal, striped, tmp_path):
    faulty = impaired(retimed(read(striped)[2:]), shift=(1.5, 0), luma=(0.9, 4))
    ran = rrcal("pattern", "verify", striped, write(tmp_path / "out.mp4", faulty, h264(23)), "--json")
    found = ran.json
    assert ran.code == 1
    assert (found["passed"], found["frame_offset"], found["dropped_frames"]) == (False, -2, 0)
    assert found["y"]["shift_x"] == pytest.approx(1.5, abs=1 / 16)
    assert found["y"]["gain"] == pytest.approx(0.9, abs=0.01)


def test_a_missing_stripe_is_named(rrcal, plain, striped):
    assert rrcal("pattern", "verify", striped, plain).code == 1
    ran = rrcal("pattern", "verify", plain, striped)
    assert ran.code == 2
    assert "rrcal pattern add" in ran.err


def test_a_change_of_size_is_refused(rrcal, striped, tmp_path):
    larger = write(tmp_path / "larger.y4m", read(striped), width=352, height=288)
    assert "176x144 to 352x288" in rrcal("pattern", "verify", striped, larger).err


def test_a_video_that_is_too_short_leaves_no_file(rrcal, tmp_path):
    short = write(tmp_path / "short.y4m", footage(FORMAT, 15))
    ran = rrcal("pattern", "add", short, tmp_path / "out.mkv")
    assert (ran.code, list(tmp_path.iterdir())) == (2, [short])
    assert "two seconds" in ran.err


def test_an_existing_file_is_replaced_only_when_asked(rrcal, plain, striped):
    striped.write_text("mine")
    assert (rrcal("pattern", "add", plain, striped).code, striped.read_text()) == (2, "mine")
    assert rrcal("pattern", "add", plain, striped, "--overwrite").code == 0
    assert len(read(striped)) == 30


def test_a_freeze_that_is_made_up_between_the_stripes_fails(rrcal, striped, tmp_path):
    frozen = shown(read(striped), [*range(12), *[11] * 6, *range(18, 30)])
    ran = rrcal("pattern", "verify", striped, write(tmp_path / "out.mp4", frozen, h264(23)), "--json")
    assert (ran.code, [failure["code"] for failure in ran.json["failures"]]) == (1, ["frames_out_of_step"])
