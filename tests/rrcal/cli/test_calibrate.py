import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.footage import CIF, footage, impaired, write


def test_json_has_the_applied_faults_under_the_released_names(rrcal, link):
    ran = rrcal("calibrate", *link.files, "--json")
    result = ran.json
    assert (ran.code, result["status"], result["method"]) == (0, "locked", "precise")
    assert result["frame_map"] == list(link.frame_map)
    assert result["geometry"] == pytest.approx({"shift_x": 4, "shift_y": -2, "scale_x": 1, "scale_y": 1}, abs=0.1)
    assert result["levels"]["y"]["gain"] == pytest.approx(0.9, abs=0.01)
    assert list(result["delay"])[:3] == ["frames", "ms", "confidence"]
    assert result["valid_region"] == {"top": 2, "left": 0, "bottom": 144, "right": 172}
    assert [event["kind"] for event in result["events"] if event["kind"] != "delay_step"] == ["freeze", "skip"]
    assert 0 < result["feature_bits_per_second"] <= 11_280


def test_the_table_is_for_people(rrcal, link):
    ran = rrcal("calibrate", *link.files)
    assert re.search(r"status +locked", ran.out)
    assert "The output froze for 167 ms." in ran.out


def test_unrelated_video_exits_1_and_still_prints_its_result(rrcal, link):
    ran = rrcal("calibrate", link.source, link.unrelated, "--json")
    assert (ran.code, ran.json["status"]) == (1, "mismatch")
    assert [ran.json[name] for name in ("delay", "geometry", "levels", "valid_region")] == [None] * 4


def test_several_pairs_give_each_result_and_their_median(rrcal, link):
    ran = rrcal("calibrate", *link.files, link.source, link.source, *link.files, "--json")
    gains = [pair["result"]["levels"]["y"]["gain"] for pair in ran.json["pairs"]]
    assert gains == pytest.approx([0.9, 1, 0.9], abs=0.01)
    assert ran.json["median"]["levels"]["y"]["gain"] == gains[0]


def test_cvqm_is_printed_whole_or_not_at_all(rrcal, link):
    assert rrcal("calibrate", *link.files, "--format", "cvqm").out.startswith("rrcal2scale\r\n")
    ran = rrcal("calibrate", link.source, link.unrelated, "--format", "cvqm")
    assert (ran.code, ran.out) == (1, "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["third.mp4"], "third.mp4 has no partner"),
        (["--max-delay", "0"], "--max-delay must be over 0"),
        (["--max-delay", "nan"], "--max-delay must be over 0"),
        (["--json", "--format", "cvqm"], "give one"),
        (["--sub-pixel"], "goes with --method search"),
    ],
)
def test_bad_usage_exits_2_with_its_cause(rrcal, link, arguments, words):
    ran = rrcal("calibrate", *link.files, *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_card_of_a_few_flat_levels_raises_no_warning_of_numpy_s(rrcal, tmp_path):
    pictures, places = footage(CIF, 100), np.random.default_rng(1).integers(0, 250, (100, 2))
    cards = np.tile((40 + 50 * (np.arange(CIF.width) * 4 // CIF.width)).astype(np.uint8), (100, CIF.height, 1))
    for card, (top, left) in zip(cards, places, strict=True):
        card[top : top + 28, left : left + 28] = 235
    pictures = [replace(picture, y=card, cb=None, cr=None) for picture, card in zip(pictures, cards, strict=True)]
    files = write(tmp_path / "a.y4m", pictures), write(tmp_path / "b.y4m", impaired(pictures, luma=(0.9, 8)))
    assert rrcal("calibrate", *files, "--json").json["levels"]["y"]["gain"] == pytest.approx(0.9, abs=0.01)
