"""What a video states about its display is kept by each tool that writes one, and compared between the two ends."""

import json
import subprocess
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.choices import Codec
from core.media.picture import Tags, VideoFormat, differing_tags
from rrcal.lab.link import Coder
from rrcal.lab.playout import Showing
from tests.support.footage import QCIF, footage, read, write
from tests.support.libvmaf import vmaf_by

HLG = {"color_transfer": "arib-std-b67", "color_primaries": "bt2020", "color_space": "bt2020nc"}
SDR = {"color_transfer": "bt709", "color_primaries": "bt709", "color_space": "bt709"}
WIDE = {"sample_aspect_ratio": "16:11"}


def stated(path):
    names = "color_transfer,color_primaries,color_space,color_range,sample_aspect_ratio"
    command = ["ffprobe", "-v", "warning", "-show_entries", f"stream={names}", "-of", "json", path]
    printed = subprocess.run(command, check=True, capture_output=True)
    assert not printed.stderr
    return json.loads(printed.stdout)["streams"][0]


@pytest.fixture(scope="module")
def tagged(tmp_path_factory):
    """Real footage, tagged by the ffmpeg program."""
    folder = tmp_path_factory.mktemp("tags")
    plain = write(folder / "plain.y4m", footage(QCIF, 75))

    def make(name, colours, range="tv", aspect="16/11", crf="12"):
        flags = ("-color_trc", "-color_primaries", "-colorspace")
        tags = [word for pair in zip(flags, colours.values(), strict=True) for word in pair]
        coding = ["-vf", f"scale=out_range={range},setsar={aspect}", "-color_range", range, "-crf", crf]
        subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", plain, *coding, *tags, folder / name], check=True)
        return folder / name

    return make


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


@pytest.mark.slow
@pytest.mark.parametrize("range", ["tv", "pc"])
def test_align_keeps_the_tags_and_scores_what_it_wrote(rrcal, tagged, tmp_path, range):
    files = tagged("a.mp4", HLG, range), tagged("b.mp4", HLG, range, crf="30")
    found = rrcal("align", *files, "-o", tmp_path, "--vmaf", "--json").json
    assert stated(found["source"]) == stated(found["processed"]) == HLG | WIDE | {"color_range": range}
    assert "tags_differ" not in codes(found)
    written = vmaf_by("-i", found["processed"], "-i", found["source"], "-lavfi", "libvmaf")
    assert found["vmaf_after"] == pytest.approx(written, abs=0.05)


@pytest.mark.slow
def test_ends_that_differ_are_warned_of_and_keep_their_own_tags(rrcal, tagged, tmp_path):
    files = tagged("a.mp4", HLG), tagged("b.mp4", SDR)
    found = rrcal("align", *files, "-o", tmp_path, "--json").json
    assert codes(found).count("tags_differ") == 1
    assert [stated(found[end])["color_transfer"] for end in ("source", "processed")] == ["arib-std-b67", "bt709"]
    for method in ("precise", "search"):
        square = tagged("c.mkv", HLG, aspect="1")
        assert "tags_differ" in codes(rrcal("calibrate", files[0], square, "--method", method, "--json").json)


@pytest.mark.slow
def test_pattern_add_keeps_the_tags_that_its_file_can_hold(rrcal, tagged, tmp_path):
    source = tagged("a.mp4", HLG, "pc")
    assert "warning" not in rrcal("pattern", "add", source, tmp_path / "a.mkv").err
    assert stated(tmp_path / "a.mkv") == HLG | WIDE | {"color_range": "pc"}
    assert np.array_equal(read(tmp_path / "a.mkv")[37].y, read(source)[37].y)
    assert "is HDR" in rrcal("pattern", "add", source, tmp_path / "a.y4m").err
    warned = rrcal("pattern", "add", tagged("b.mp4", SDR), tmp_path / "b.y4m").err
    assert "transfer curve, primaries, matrix." in warned
    assert stated(tmp_path / "b.y4m") == WIDE | {"color_range": "tv"}


@pytest.mark.slow
@pytest.mark.parametrize(("codec", "range"), [(Codec.H264, "pc"), (Codec.MPEG2, "tv")])
def test_a_lab_link_keeps_the_tags(tagged, tmp_path, codec, range):
    coder, pictures = Coder(codec, None), read(tagged("a.mp4", HLG, "pc"))[:25]
    (path := tmp_path / "a.ts").write_bytes(b"".join(coder.code(Showing(each, each.format, 0)) for each in pictures))
    found = stated(path)
    assert (HLG | WIDE | {"color_range": range}).items() <= found.items()
    assert read(path)[5].y.std() == pytest.approx(pictures[5].y.std(), rel=0.02)


@pytest.mark.parametrize(
    ("tags", "width", "differing"),
    [
        (Tags(), 720, []),
        (Tags(6, 5, Fraction(16, 11), full_range=True), 720, []),
        (Tags(16, 5), 720, ["transfer curves"]),
        (Tags(1, 9, Fraction(12, 11)), 720, ["colour primaries", "pixel aspects"]),
        (Tags(1, 5, Fraction(1)), 1024, []),
    ],
)
def test_only_tags_that_both_state_can_differ(tags, width, differing):
    source = VideoFormat(720, 576, Fraction(25), tags=Tags(1, 5, Fraction(16, 11)))
    assert differing_tags(source, replace(source, width=width, tags=tags)) == differing
