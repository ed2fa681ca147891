import random
import shlex
import subprocess
from dataclasses import replace
from fractions import Fraction

import imageio_ffmpeg
import numpy as np
import pytest

from core.choices import Scan
from core.full_reference.pairing import FramePair
from core.results.result import Region
from rrcal.file_tools.correcting import inspect
from tests.support.footage import QCIF, Coding, footage, h264, impaired, read, retimed, woven, write


def psnr_db(planes, others):
    return 10 * np.log10(255**2 / np.mean((np.array(planes, float) - np.array(others, float)) ** 2))


def written(folder):
    return read(folder / "source.mkv"), read(folder / "processed.mkv")


def test_the_pair_is_lossless_and_as_good_as_the_truth_gives(rrcal, link, tmp_path):
    folder = tmp_path / "new folder"
    ran = rrcal("align", *link.files, "-o", folder, "--json")
    assert ran.code == 0
    (sources, copies), region = written(folder), Region(**ran.json["valid_region"])
    originals, processed = read(link.source), read(link.processed)
    expected = [originals[at].y[region.slices] for at in link.frame_map]
    assert np.array_equal([each.y for each in sources], expected)
    assert region.height * region.width > 0.9 * 176 * 144

    undone = [np.roll(each.y, (-link.shift[1], -link.shift[0]), (0, 1))[region.slices] for each in processed]
    best_db = psnr_db(np.rint((np.array(undone, float) - link.luma[1]) / link.luma[0]), expected)
    assert ran.json["psnr_after_db"] == pytest.approx(psnr_db([each.y for each in copies], expected), abs=0.01)
    assert ran.json["psnr_after_db"] == pytest.approx(best_db, abs=0.2)
    before_db = psnr_db([each.y for each in processed], [each.y for each in originals[: len(processed)]])
    assert ran.json["psnr_before_db"] == pytest.approx(before_db, abs=0.01)
    assert psnr_db([each.cb for each in copies], [each.cb for each in sources]) > 42
    inputs = shlex.split(ran.json["vmaf_command"])[2:5:2]
    assert inputs == [str(folder / "processed.mkv"), str(folder / "source.mkv")]


@pytest.mark.slow
def test_corrections_can_be_turned_off(rrcal, link, tmp_path):
    ran = rrcal("align", *link.files, "-o", tmp_path, "--json", "--no-geometry", "--no-levels")
    region = Region(**ran.json["valid_region"])
    assert (ran.json["geometry"], ran.json["levels"]) == (None, None)
    assert region.left >= link.shift[0]
    untouched = [each.y[region.slices] for each in read(link.processed)]
    assert np.array_equal([each.y for each in written(tmp_path)[1]], untouched)


def test_edge_lines_that_the_link_dimmed_are_cropped():
    pictures = footage(QCIF, 125)[40:44]
    dimmed = [each.y.copy() for each in pictures]
    for plane in dimmed:
        plane[:5], plane[:, -1] = 16, plane[:, -1] // 2
    pairs = [FramePair(0, (each.y,), (plane,)) for each, plane in zip(pictures, dimmed, strict=True)]
    found = inspect(pairs, Region(top=4, left=4, bottom=144, right=176), None)
    assert found.picture == Region(top=5, left=4, bottom=144, right=175)
    assert found.levels.y.gain == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_reframing_is_undone_at_the_greater_depth(rrcal, tmp_path):
    fields = footage(replace(QCIF, rate=Fraction(50)), 160)
    source = write(tmp_path / "in.mkv", woven(fields, Scan.TOP_FIRST), Coding("ffv1", {}, "yuv420p10le"))
    processed = write(tmp_path / "out.mkv", woven(impaired(retimed(fields[5:]), shift=(2, 1)), Scan.TOP_FIRST))
    scans = "--source-scan", "tff", "--processed-scan", "tff"
    out = rrcal("align", source, processed, "-o", tmp_path, *scans).out
    sources, copies = written(tmp_path)
    assert len(sources) == 76
    assert np.array_equal([each.y for each in sources], [each.y for each in copies])
    assert "100.00 dB after" in out
    assert "in 10 bits" in out


def codes(ran):
    return {warning["code"] for warning in ran.json["warnings"]}


@pytest.mark.slow
def test_frames_damaged_by_packet_loss_count_in_the_score(rrcal, tmp_path):
    pictures, chance = footage(QCIF, 200), random.Random(1)
    source = write(tmp_path / "source.y4m", pictures)
    sent = write(tmp_path / "sent.ts", pictures, h264(12, g="10", bf="0", threads="1")).read_bytes()
    datagrams = [sent[at : at + 1316] for at in range(0, len(sent), 1316)]
    received = tmp_path / "received.ts"
    received.write_bytes(b"".join(each for at, each in enumerate(datagrams) if at < 30 or chance.random() > 0.03))
    ran = rrcal("align", source, received, "-o", tmp_path / "pair", "--json")

    damaged, crop = read(received), Region(**ran.json["valid_region"]).slices
    assert np.array_equal([each.y for each in damaged], [each.y for each in read(received)])
    due = [pictures[round(each.time_s * 30)] for each in damaged]
    true_db = psnr_db([each.y[crop] for each in damaged], [each.y[crop] for each in due])
    assert ran.json["frames"] == len(damaged) == len(written(tmp_path / "pair")[1])
    assert ran.json["psnr_after_db"] == pytest.approx(true_db, abs=0.3)
    assert ran.json["frames_paired_by_time"] > 10
    assert "paired_by_time" in codes(ran)


@pytest.mark.slow
@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
def test_only_frames_from_outside_the_source_are_left_out(rrcal, tmp_path, scan):
    """Black frames at the start, in the middle and at the end, and the link's output begins before the source does."""
    pictures = footage(replace(QCIF, scan=scan), 100, start=20)
    black = {*range(2, 8), *range(50, 56), *range(94, 100)}
    output = [replace(each, y=np.full_like(each.y, 16)) if each.index in black else each for each in pictures]
    files = write(tmp_path / "in.y4m", retimed(pictures[4:])), write(tmp_path / "out.y4m", output)
    ran = rrcal("align", *files, "-o", tmp_path, "--json")
    crop = Region(**ran.json["valid_region"]).slices
    for made, given in zip(written(tmp_path), (pictures[4:], output[4:]), strict=True):
        assert np.array_equal([each.y for each in made], [each.y[crop] for each in given])
    assert ran.json["frames_paired_by_time"] == 16
    assert {"paired_by_time", "frames_left_out"} <= codes(ran)
    assert (ran.json["frames_left_out"], ran.json["left_out"]) == (4, [{"reason": "before_source", "frames": 4}])


@pytest.mark.slow
def test_the_advice_for_a_delay_that_is_not_found_can_be_followed(rrcal, tmp_path):
    pictures = footage(QCIF, 160)
    files = write(tmp_path / "in.y4m", pictures), write(tmp_path / "out.y4m", retimed(pictures[90:]))
    command = "align", *files, "-o", tmp_path, "--max-delay", 1
    assert "give --first-align" in rrcal(*command).out
    assert "100.00 dB after" in rrcal(*command, "--first-align", 88, "--uncertainty", 5).out


@pytest.fixture(scope="module")
def interlaced(tmp_path_factory):
    fields = footage(replace(QCIF, rate=Fraction(50)), 140)
    return write(tmp_path_factory.mktemp("interlaced") / "in.y4m", woven(fields, Scan.BOTTOM_FIRST))


@pytest.mark.parametrize(
    ("filters", "options", "frames"),
    [
        ("bwdif=send_field", ["--deinterlace"], 135),
        ("yadif=send_frame", ["--deinterlacer", "yadif"], 65),
        ("w3fdif", ["--deinterlacer", "w3fdif"], 135),
    ],
)
@pytest.mark.slow
def test_a_source_deinterlaced_as_the_link_did_is_the_links_output(
    rrcal, interlaced, tmp_path, filters, options, frames
):
    copy = tmp_path / "out.y4m"
    late = f"{filters},trim=start_frame=5,setpts=PTS-STARTPTS"
    subprocess.run([imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-i", interlaced, "-vf", late, copy], check=True)
    ran = rrcal("align", interlaced, copy, "-o", tmp_path, "--json", *options)
    assert (ran.json["frames"], "mixed_scan" in codes(ran)) == (frames, False)
    assert ran.json["psnr_after_db"] > 60
    assert written(tmp_path)[0][0].format == read(copy)[0].format


@pytest.mark.slow
def test_a_link_that_interlaces_is_scored_by_field_unasked(rrcal, interlaced, tmp_path):
    source = write(tmp_path / "in.y4m", footage(replace(QCIF, rate=Fraction(50)), 140))
    command = "align", source, interlaced, "-o", tmp_path, "--json", "--overwrite"
    mixed, by_field = rrcal(*command), rrcal(*command, "--deinterlace")
    assert "mixed_scan" in codes(mixed)
    assert (mixed.json["frames"], by_field.json["frames"]) == (140, 140)
    assert mixed.json["psnr_after_db"] == by_field.json["psnr_after_db"] > 35


def test_there_must_be_something_to_deinterlace(rrcal, link, tmp_path):
    ran = rrcal("align", *link.files, "-o", tmp_path, "--deinterlace")
    assert (ran.code, "both of these are progressive" in ran.err) == (2, True)


def test_nothing_is_overwritten_unasked_and_an_input_never(rrcal, link, tmp_path):
    (tmp_path / "processed.mkv").write_text("mine")
    ran = rrcal("align", *link.files, "-o", tmp_path)
    assert (ran.code, [each.read_text() for each in tmp_path.iterdir()]) == (2, ["mine"])
    assert "--overwrite" in ran.err
    assert "one of the inputs" in rrcal("align", *link.files, "-o", link.processed.parent, "--overwrite").err


def test_unrelated_video_writes_nothing(rrcal, link, tmp_path):
    ran = rrcal("align", link.source, link.unrelated, "-o", tmp_path / "pair")
    assert (ran.code, list(tmp_path.iterdir())) == (1, [])
    assert "mismatch" in ran.out
