import csv
from dataclasses import replace
from fractions import Fraction

import pytest

from core.choices import Scan
from core.results.result import Status
from rrcal.file_tools.frame_search import FrameSearch, MatchSettings
from rrcal.file_tools.registration import Registration, completed
from rrcal.pair import Pair
from tests.support.footage import QCIF, footage, h264, impaired, mpeg2, read, retimed, shown, woven, write

AS_IS = ("--no-calibrate", "--json")


@pytest.fixture
def through(tmp_path, link):
    """The source's frames in a given order, coded but not moved."""
    return lambda frames, name="out.mkv": write(tmp_path / name, shown(footage(QCIF, 125), frames), h264(24))


def test_it_calibrates_first(rrcal, link):
    ran = rrcal("frames", *link.files, "--json", "--candidates")
    assert (ran.code, ran.json["status"], ran.json["field_map"]) == (0, "locked", None)
    assert tuple(ran.json["frame_map"]) == link.frame_map
    assert tuple(likely[0] for likely in ran.json["candidates"]) == link.frame_map
    assert ran.json["geometry"]["shift_x"] == pytest.approx(link.shift[0], abs=0.5)
    assert ran.json["causal_rmse_frames"] < 0.2


def test_the_table_lists_runs(rrcal, link, through):
    out = rrcal("frames", link.source, through([*range(5, 20), 19, 19, *range(24, 40)]), "--no-calibrate").out
    assert all(run in out for run in ("0-14: show source 5-19", "15-16: repeat source 19", "17-32: show source 24-39"))


def test_csv_is_ntias(rrcal, link, through):
    processed = through(range(3, 13), "=a, b.mkv")
    header, *rows, end = rrcal("frames", link.source, processed, "--no-calibrate", "--format", "csv").out.split("\r\n")
    assert (header, end) == ("File Name, Matching Frame Indices", "")
    assert list(csv.reader(rows)) == [["'=a, b.mkv", *map(str, range(1, 11))], ["source.y4m", *map(str, range(4, 14))]]


def test_first_alignment_and_uncertainty_place_the_search(rrcal, link, through):
    processed = through(range(80, 100))
    found = rrcal("frames", link.source, processed, *AS_IS, "--first-align", 78, "--uncertainty", 4)
    assert found.json["frame_map"] == list(range(80, 100))
    missed = rrcal("frames", link.source, processed, *AS_IS, "--first-align", 75, "--uncertainty", 4)
    assert (missed.code, missed.json["frame_map"]) == (1, None)
    assert "search_limit" in [notice["code"] for notice in missed.json["warnings"]]


def test_regions_in_space_and_time(rrcal, link, tmp_path):
    pictures = footage(QCIF, 125)
    halves = [replace(pictures[at], y=pictures[at].y.copy()) for at in range(40, 60)]
    for half in halves:
        half.y[:, 88:] = pictures[half.index + 5].y[:, 88:]
    files = link.source, write(tmp_path / "halves.y4m", retimed(halves))
    span = "--first-align", 40, "--start-frame", 3, "--stop-frame", 15
    for region, first in (("0,0,144,88", 43), ("0,88,144,176", 48)):
        found = rrcal("frames", *files, *AS_IS, *span, "--region", region).json["frame_map"]
        assert found == [None] * 3 + list(range(first, first + 12))


def test_rmse_tells_how_far_causality_moved_the_match(rrcal, link, through):
    frames = list(range(5, 30))
    frames[10] -= 2
    processed = through(frames)
    raw = rrcal("frames", link.source, processed, *AS_IS, "--causality", "none").json
    assert (raw["frame_map"], raw["causal_rmse_frames"]) == (frames, None)
    causal = rrcal("frames", link.source, processed, *AS_IS, "--causality", "paper").json
    assert causal["frame_map"] == sorted(causal["frame_map"])
    assert causal["causal_rmse_frames"] == pytest.approx(abs(causal["frame_map"][10] - frames[10]) / 5)


@pytest.mark.parametrize(
    ("fields", "lines", "flags"),
    [
        pytest.param(range(45, 85), 1, ["--reframe"], id="reframed"),
        pytest.param([*range(44, 60), *[58, 59] * 3, *range(60, 80)], 0, [], id="frames repeated"),
    ],
)
def test_interlaced_video_is_matched_by_field(rrcal, tmp_path, fields, lines, flags):
    pictures = footage(replace(QCIF, rate=Fraction(50)), 100)
    source = write(tmp_path / "in.mkv", woven(pictures, Scan.TOP_FIRST))
    processed = woven(impaired(shown(pictures, fields), shift=(0, lines)), Scan.TOP_FIRST)
    arguments = "frames", source, write(tmp_path / "out.mkv", processed, mpeg2(4)), "--no-calibrate", *flags
    arguments += "--first-align", 20, "--source-scan", "tff", "--processed-scan", "tff"
    found = rrcal(*arguments, "--json").json
    assert found["field_map"] == list(fields)
    assert found["frame_map"] == [field // 2 for field in fields[::2]]
    assert rrcal(*arguments, "--format", "csv").out.startswith("File Name, Matching Field Indices\r\n")


def test_another_size_and_rate(rrcal, link, tmp_path):
    frames = [int(at * 30 / 25) for at in range(30, 80)]
    slower = retimed(shown(footage(QCIF, 125), frames), rate=Fraction(25))
    processed = write(tmp_path / "out.mkv", slower, h264(22), width=128, height=96)
    assert rrcal("frames", link.source, processed, *AS_IS, "--first-align", 30).json["frame_map"] == frames


def test_a_calibration_without_geometry_is_completed_from_the_pictures(link, tmp_path):
    scaled = impaired(retimed(footage(QCIF, 125)[50:100]), shift=(3, -2), scale=(1.03, 0.98))
    pair = Pair(link.source, write(tmp_path / "out.mkv", scaled, h264(24)))
    known = completed(Registration(start_delay_s=-1.6), pair, None)
    assert (known.geometry.shift_x, known.geometry.shift_y) == pytest.approx((3, -2), abs=0.2)
    assert (known.geometry.scale_x, known.geometry.scale_y) == pytest.approx((1.03, 0.98), abs=0.004)
    search = FrameSearch(*pair.videos(), known, MatchSettings())
    assert search.frame_map(search.run(known.start_delay_s, None)) == tuple(range(50, 100))


def test_a_rough_map_helps_with_a_long_freeze_and_does_no_harm_where_it_is_wrong(link, through):
    frames = (*range(30, 50), *[49] * 20, *range(70, 100))
    videos = Pair(link.source, through(frames)).videos()
    for rough in (frames, (*frames[:5], *[110] * 5, *frames[10:])):
        search = FrameSearch(*videos, Registration(Status.LOCKED, -1, rough), MatchSettings(uncertainty_frames=8))
        assert search.frame_map(search.run(-1, None)) == frames


@pytest.mark.parametrize("flags", [(), ("--no-calibrate",)])
def test_unrelated_video_gets_no_figure(rrcal, link, flags):
    ran = rrcal("frames", link.source, link.unrelated, "--json", *flags)
    assert (ran.code, ran.json["status"]) == (1, "mismatch")
    assert [ran.json[name] for name in ("frame_map", "delay", "geometry", "levels")] == [None] * 4


def test_still_video_gets_no_map(rrcal, tmp_path):
    still = write(tmp_path / "still.y4m", shown(footage(QCIF, 125), [40] * 20))
    ran = rrcal("frames", still, still, *AS_IS)
    assert (ran.code, ran.json["status"], ran.json["frame_map"]) == (1, "still", None)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--region", "1,2,3"], "four whole numbers"),
        (["--region", "0,0,144,200"], "176x144"),
        (["--region", "0,0,8,8"], "16x16"),
        (["--uncertainty", 0], "from 1 to 300"),
        (["--start-frame", 5, "--stop-frame", 5], "above it"),
        (["--start-frame", 500], "ends before frame 500"),
        (["--reframe"], "interlaced"),
        (["--candidates"], "--json"),
    ],
)
def test_bad_options_are_named(rrcal, link, flags, cause):
    ran = rrcal("frames", *link.files, "--no-calibrate", *flags)
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


@pytest.mark.slow
@pytest.mark.parametrize("parts", [[(120, 240), (0, 120)], [(180, 240), (120, 180), (60, 120), (0, 60)]])
def test_reordered_parts_are_all_mapped_or_counted(rrcal, tmp_path, parts):
    pictures, order = footage(QCIF, 240), [frame for part in parts for frame in range(*part)]
    files = write(tmp_path / "a.y4m", pictures), write(tmp_path / "b.mkv", shown(pictures, order), h264(16))
    found = rrcal("frames", *files, "--causality", "none", "--json").json
    assert found["frames_unmatched"] == 0
    assert max(abs(shown - true) for shown, true in zip(found["frame_map"], order, strict=True)) <= 1


def test_frames_without_a_match_are_counted_in_every_format(rrcal, link, tmp_path):
    mixed = retimed([*read(link.source)[:60], *read(link.unrelated)[:20]], rate=QCIF.rate)
    arguments = "frames", link.source, write(tmp_path / "b.y4m", mixed), "--no-calibrate", "--causality", "none"
    found = rrcal(*arguments, "--json").json
    assert (found["frames_unmatched"], found["frame_map"][60:]) == (20, [None] * 20)
    assert "Left unmatched: 20 of the 80" in rrcal(*arguments, "--format", "csv").err
