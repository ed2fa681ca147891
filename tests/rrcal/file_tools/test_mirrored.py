"""The bench tools on a link that reverses the picture."""

import re

import numpy as np
import pytest

from core.results.result import Region
from tests.support.calibrating import repainted
from tests.support.footage import QCIF, footage, impaired, read, retimed, write

ACROSS, DOWN = 1, 0


@pytest.fixture(
    scope="module",
    params=[(ACROSS,), pytest.param((DOWN,), marks=pytest.mark.slow)],
    ids=["left to right", "upside down"],
)
def mirrored(request, tmp_path_factory):
    folder, pictures = tmp_path_factory.mktemp("mirrored"), footage(QCIF, 105)
    flipped = repainted(pictures[5:], lambda *planes: [np.flip(plane, request.param).copy() for plane in planes])
    return write(folder / "in.y4m", pictures), write(folder / "out.y4m", impaired(retimed(flipped), shift=(6, -2)))


def test_frames_are_matched_and_the_report_shows_no_difference(rrcal, mirrored, tmp_path):
    assert rrcal("frames", *mirrored, "--json", "--report", tmp_path / "a.html").json["frame_map"] == [*range(5, 105)]
    rrcal("calibrate", *mirrored, "--report", tmp_path / "b.html")
    for name in ("a.html", "b.html"):
        assert float(re.search(r"Difference after: PSNR (\S+) dB", (tmp_path / name).read_text())[1]) > 50


def test_align_turns_the_picture_back_without_loss(rrcal, mirrored, tmp_path):
    region = Region(**rrcal("align", *mirrored, "-o", tmp_path, "--json").json["valid_region"])
    assert region.height * region.width > 0.9 * 176 * 144
    sources, copies = read(tmp_path / "source.mkv"), read(tmp_path / "processed.mkv")
    for plane in ("y", "cb", "cr"):
        assert np.array_equal(*([getattr(each, plane) for each in video] for video in (sources, copies)))


def test_a_picture_that_is_left_reversed_is_cropped_clear_of_its_border(rrcal, mirrored, tmp_path):
    region = Region(**rrcal("align", *mirrored, "-o", tmp_path, "--json", "--no-geometry").json["valid_region"])
    assert 6 <= region.left <= 12
    assert 136 <= region.bottom <= 142
