import resource
import tempfile

import av
import numpy as np
import pytest

from core.errors import InputError
from core.full_reference.pairing import FramePair
from core.results.result import Region
from rrcal.file_tools.alignment import left_out
from rrcal.file_tools.scores import scored
from rrcal.file_tools.vmaf import DEFAULT_MODEL
from tests.support.footage import CIF, QCIF, footage, read, write
from tests.support.libvmaf import ffmpeg_vmaf, vmaf_by


@pytest.mark.slow
def test_vmaf_is_what_libvmaf_gives_on_the_true_pair(rrcal, link, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = rrcal("align", *link.files, "--vmaf", "--no-write", "--json", "--report", "r.html").json
    originals, processed = ([each.y for each in read(path)] for path in link.files)
    crop, (gain, offset) = Region(**found["valid_region"]).slices, link.luma
    moved = [np.roll(luma, (-link.shift[1], -link.shift[0]), (0, 1))[crop] for luma in processed]
    undone = np.rint((np.array(moved, float) - offset) / gain).clip(0, 255).astype(np.uint8)
    true = ffmpeg_vmaf([(originals[at][crop], luma) for at, luma in zip(link.frame_map, undone, strict=True)])
    assert found["vmaf_after"] == pytest.approx(true, abs=0.5)
    assert found["vmaf_before"] == pytest.approx(ffmpeg_vmaf(list(zip(originals, processed, strict=False))), abs=0.05)
    assert (found["frames"], found["frames_left_out"], found["source"]) == (len(processed), 0, None)
    assert [each.name for each in tmp_path.iterdir()] == ["r.html"]
    page = (tmp_path / "r.html").read_text()
    assert f"{found['vmaf_before']:.2f} before, {found['vmaf_after']:.2f} after" in page
    assert 'aria-label="VMAF"' in page


def scores(lumas, others):
    pairs = [FramePair(at, (luma,), (other,)) for at, (luma, other) in enumerate(zip(lumas, others, strict=True))]
    return scored(pairs, DEFAULT_MODEL).vmaf


@pytest.fixture(scope="module")
def lumas():
    return [each.y[:143, :175] for each in footage(QCIF, 125)[40:46]]


def test_each_frame_has_its_own_score_whatever_the_temporary_folder_is_called(lumas, tmp_path, monkeypatch):
    (folder := tmp_path / "a:b,'c é").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    found = scores(lumas, [*lumas[:3], np.full_like(lumas[3], 16), *lumas[4:]])
    assert [score > 95 for score in found] == [True, True, True, False, True, True]
    assert list(folder.iterdir()) == []


def test_a_log_that_is_cut_short_gives_no_score(lumas):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (800, limits[1]))
    try:
        with pytest.raises(InputError, match="a score for all 6 frames"):
            scores(lumas, lumas)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_picture_that_would_crash_libvmaf_is_refused(lumas):
    with pytest.raises(InputError, match="share only 175x16"):
        scores([lumas[0][:16]], [lumas[0][:16]])


def test_a_pyav_without_libvmaf_is_named_before_any_work(rrcal, monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", av.filter.filters_available - {"libvmaf"})
    ran = rrcal("align", "absent.mkv", "absent.mkv", "--vmaf", "--no-write")
    assert (ran.code, "libvmaf filter" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "or --no-write"),
        (["-o", "pair", "--no-write"], "one or the other"),
        (["-o", "pair", "--report", "pair/source.mkv"], "where the pair goes"),
        (["--no-write", "--report", "absent/r.html"], "no folder absent"),
        (["--no-write", "--frame-scores", "scores.txt"], "must end in .csv or .json"),
        (["--no-write", "--frame-scores", "a.csv", "--frame-scores", "./a.csv"], "named for two outputs"),
        (["--no-write", "--score-size", "1080p"], "WIDTHxHEIGHT"),
        (["--no-write", "--score-size", "8000x4000"], "from 64 to 4096"),
        (["--no-write", "--model", "tablet"], "Give default, neg, 4k"),
        (["--no-write", "--model", "vmaf_v9"], "cannot score with vmaf_v9"),
        (["--no-write", "--model", __file__], "is not a VMAF model"),
        (["out.mkv", "--no-write"], "out.mkv is given twice"),
    ],
)
def test_outputs_that_cannot_be_are_refused_before_any_work(rrcal, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    ran = rrcal("align", "in.mkv", "out.mkv", *options)
    assert (ran.code, words in ran.err) == (2, True)


def test_each_frame_that_is_left_out_has_its_reason():
    fields = (None, None, None, 0, 1, 2, 3, 4, 5, 6, None, None, None, None, None, None)
    found = left_out(fields, 2, paired={1, 2, 3})
    assert {each.reason: each.frames for each in found} == {"before_source": 1, "lone_field": 1, "after_source": 3}


@pytest.mark.slow
def test_a_half_size_rendition_scores_as_by_ffmpeg_s_bicubic(rrcal, tmp_path):
    pictures = footage(CIF, 60)
    source, half = write(tmp_path / "a.y4m", pictures), write(tmp_path / "b.y4m", pictures, width=176, height=144)
    found = rrcal("align", source, half, "--vmaf", "--no-write", "--no-levels", "--json").json
    kept = Region(**found["valid_region"])
    for name, crop in (("before", "null"), ("after", f"crop={kept.width}:{kept.height}:{kept.left}:{kept.top}")):
        recipe = f"[0]scale=352:288:flags=bicubic,{crop}[half];[1]{crop}[source];[half][source]libvmaf"
        assert found[f"vmaf_{name}"] == pytest.approx(vmaf_by("-i", half, "-i", source, "-lavfi", recipe), abs=0.1)
