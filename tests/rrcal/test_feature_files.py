from pathlib import Path

import pytest

from tests.support.footage import QCIF, footage, h264, impaired, retimed, write

# What `rrcal extract` of the first release made of footage(QCIF, 125).
STORED = Path(__file__).parent / "stored" / "features-v1.rrf"


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    pictures = impaired(retimed(footage(QCIF, 125)[6:]), shift=(2, -1), luma=(0.9, 10))
    return write(tmp_path_factory.mktemp("steady") / "processed.mkv", pictures, h264(24))


@pytest.mark.parametrize("method", ["precise", "standard", "cascade"])
def test_a_feature_file_gives_the_same_result_as_its_video(rrcal, link, processed, tmp_path, method):
    features = tmp_path / "source.RRF"
    assert rrcal("extract", link.source, "-o", features).code == 0
    runs = [rrcal("calibrate", source, processed, "--json", "--method", method) for source in (link.source, features)]
    assert runs[0].json["delay"]["frames"] == -6
    assert runs[0].json == runs[1].json


@pytest.mark.parametrize("method", ["precise", "standard"])
def test_a_feature_file_of_the_first_release_still_calibrates(rrcal, processed, method):
    result = rrcal("calibrate", STORED, processed, "--json", "--method", method).json
    assert result["delay"]["frames"] == -6
    assert (result["geometry"]["shift_x"], result["geometry"]["shift_y"]) == pytest.approx((2, -1), abs=0.1)
    assert result["levels"]["y"]["gain"] == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[:-9], "truncated"),
        (lambda data: b"", "holds no features"),
        (lambda data: b"RIFF" + data, "malformed"),
        (lambda data: data + data, "goes back in time"),
    ],
    ids=["cut short", "empty", "something else", "two in a row"],
)
def test_a_damaged_feature_file_is_refused_by_name(rrcal, processed, tmp_path, damage, words):
    (tmp_path / "bad.rrf").write_bytes(damage(STORED.read_bytes()))
    ran = rrcal("calibrate", tmp_path / "bad.rrf", processed)
    assert ran.code == 2
    assert "bad.rrf" in ran.err
    assert words in ran.err


def test_extract_keeps_a_file_that_is_there(rrcal, link, tmp_path):
    (tmp_path / "old.rrf").write_bytes(b"mine")
    ran = rrcal("extract", link.source, "-o", tmp_path / "old.rrf")
    assert (ran.code, (tmp_path / "old.rrf").read_bytes()) == (2, b"mine")
    assert "--overwrite" in ran.err
