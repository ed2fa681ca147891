"""The scores of `align`, against the ffmpeg program's on files that it made itself."""

import csv
import json
import re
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
from rrcal.file_tools.correcting import UNCHANGED, inspect
from rrcal.file_tools.scores import Scores, frames_csv
from tests.support.footage import CIF, QCIF, coded, footage, h264, impaired, retimed, woven, write
from tests.support.libvmaf import vmaf_by, vmaf_log

FRAMES = 40
SIZE = replace(CIF, width=256, height=144)
LOSSLESS = "-c:v", "ffv1"


def ffmpeg(*arguments):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True)


def samples(path, crop="null"):
    return ffmpeg("-i", path, "-vf", crop, "-f", "rawvideo", "-").stdout


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Makes a source and a coded copy. Shrinking a larger picture fills the low bits."""
    folder = tmp_path_factory.mktemp("scores")
    large = write(folder / "large.y4m", footage(replace(SIZE, width=384, height=216), FRAMES, start=20))

    def make(source_pixels="yuv420p", processed_pixels="yuv420p", range="tv", size="256:144"):
        name = f"{source_pixels}-{processed_pixels}-{range}-{size.replace(':', 'x')}"
        source, coded, processed = (folder / f"{name}-{end}.mkv" for end in ("in", "coded", "out"))
        if not processed.exists():
            tagged = "-color_range", range
            ffmpeg(
                "-i",
                large,
                "-vf",
                f"scale=256:144:out_range={range}",
                "-pix_fmt",
                source_pixels,
                *tagged,
                *LOSSLESS,
                source,
            )
            coding = "-c:v", "libx265", "-preset", "ultrafast", "-crf", 24
            ffmpeg("-i", source, "-vf", f"scale={size}", "-pix_fmt", processed_pixels, *tagged, *coding, coded)
            coded.rename(processed)
        return source, processed

    return make


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source_pixels", "processed_pixels", "range", "bits"),
    [
        ("yuv420p10le", "yuv420p10le", "tv", 10),
        ("yuv422p12le", "yuv422p12le", "tv", 12),
        ("yuv420p10le", "yuv420p", "tv", 10),
        ("yuv420p", "yuv420p10le", "tv", 10),
        ("yuv420p10le", "yuv420p10le", "pc", 10),
        ("yuv420p", "yuv420p", "pc", 8),
    ],
)
def test_every_bit_is_kept_and_scored_as_ffmpeg_scores_it(
    rrcal, made, tmp_path, source_pixels, processed_pixels, range, bits
):
    source, processed = made(source_pixels, processed_pixels, range)
    found = rrcal("align", source, processed, "-o", tmp_path, "--vmaf", "--json").json
    deeper = max(source_pixels, processed_pixels, key=len)
    both = f"[0]format={deeper}[a];[1]format={deeper}[b];[a][b]"
    assert (found["bit_depth"], found["score_size"]) == (bits, "256x144")
    assert samples(found["source"]) == samples(source, f"format={deeper}")
    assert samples(found["processed"]) == samples(processed, f"format={deeper}")

    log = vmaf_log(processed, source, f"{both}libvmaf=feature=name=float_ssim:")["pooled_metrics"]
    assert found["vmaf_before"] == found["vmaf_after"] == pytest.approx(log["vmaf"]["mean"], abs=0.011)
    for ours, theirs, within in (("vmaf", "vmaf", 0.011), ("ssim", "float_ssim", 2e-5)):
        assert {pool: found["pooled"][ours][pool] for pool in log[theirs]} == pytest.approx(log[theirs], abs=within)
    printed = ffmpeg("-i", processed, "-i", source, "-lavfi", f"{both}psnr", "-f", "null", "-").stderr.decode()
    assert found["psnr_after_db"] == pytest.approx(float(re.search(r"PSNR y:([\d.]+)", printed)[1]), abs=0.011)


@pytest.mark.slow
def test_a_delay_a_shift_and_a_gain_are_undone_in_10_bits(rrcal, made, tmp_path):
    source, _ = made("yuv420p10le", "yuv420p10le")
    faults = "trim=start_frame=3,setpts=PTS-STARTPTS,crop=252:144:0:0,pad=256:144:4:0,lutyuv=y=val*0.9+40.5"
    ffmpeg("-i", source, "-vf", faults, *LOSSLESS, processed := tmp_path / "out.mkv")
    found = rrcal("align", source, processed, "-o", tmp_path, "--vmaf", "--json").json
    assert (found["geometry"]["shift_x"], found["frames"]) == (4, FRAMES - 3)
    assert found["psnr_after_db"] > 62  # rounding to 8 bits alone would give 59
    command = shlex.split(found["vmaf_command"])[1:-3]
    assert found["vmaf_after"] == pytest.approx(vmaf_by(*command), abs=0.011)


def model_file(path):
    """A model of one feature and one support vector."""
    svm = "svm_type nu_svr\nkernel_type rbf\ngamma 2\nnr_class 2\ntotal_sv 1\nrho 0\nSV\n0.8 1:1 \n"
    parts = {"model_type": "LIBSVMNUSVR", "norm_type": "linear_rescale", "score_clip": [0, 100], "model": svm}
    parts |= {"feature_names": ["VMAF_integer_feature_vif_scale0_score"], "slopes": [0.01, 1], "intercepts": [0, 0]}
    path.write_text(json.dumps({"model_dict": parts}))
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("neg", "version=vmaf_v0.6.1neg"),
        ("4K", "version=vmaf_4k_v0.6.1"),
        ("phone", r"version=vmaf_v0.6.1\\:enable_transform=true"),
        ("file", None),
    ],
)
def test_each_model_scores_as_in_ffmpeg_and_in_the_command_that_is_printed(rrcal, made, tmp_path, model, options):
    source, processed = made()
    if model == "file":
        model, options = model_file(tmp_path / "it's a:b,[c].json"), f"path={model_file(tmp_path / 'plain.json')}"
    found = rrcal("align", source, processed, "-o", tmp_path, "--model", model, "--json").json
    true = vmaf_by("-i", processed, "-i", source, "-lavfi", f"libvmaf=model={options}")
    assert found["vmaf_after"] == pytest.approx(true, abs=0.011)
    assert vmaf_by(*shlex.split(found["vmaf_command"])[1:-3]) == pytest.approx(true, abs=0.001)


@pytest.mark.slow
def test_each_frames_scores_at_another_size_are_ffmpeg_s_and_cambi_is_the_renditions_own(rrcal, made, tmp_path):
    source, processed = made("yuv420p10le", "yuv420p10le", size="224:128")
    outputs = "--frame-scores", tmp_path / "a.csv", "--frame-scores", tmp_path / "a.json"
    found = rrcal(
        "align", source, processed, "--no-write", "--vmaf", "--score-size", "320x180", "--json", *outputs
    ).json
    frames = json.loads((tmp_path / "a.json").read_text())["frames"]
    with (tmp_path / "a.csv").open(newline="") as file:
        assert list(csv.DictReader(file)) == [{name: str(value) for name, value in row.items()} for row in frames]
    assert [(row["frame"], row["source_frame"]) for row in frames] == [(at, at) for at in range(FRAMES)]

    scaled = "[0]scale=320:180:flags=bicubic[a];[1]scale=320:180:flags=bicubic[b];[a][b]libvmaf="
    true = [frame["metrics"]["vmaf"] for frame in vmaf_log(processed, source, scaled)["frames"]]
    assert [row["vmaf"] for row in frames] == pytest.approx(true, abs=0.05)
    assert found["pooled"]["vmaf"]["p5"] == pytest.approx(np.percentile(true, 5), abs=0.05)
    banding = [
        each["metrics"]["cambi"] for each in vmaf_log(processed, processed, "libvmaf=feature=name=cambi:")["frames"]
    ]
    assert max(banding) > 0.01
    assert [row["cambi"] for row in frames] == pytest.approx(banding, abs=1e-4)


@pytest.mark.slow
def test_interlaced_video_is_deinterlaced_before_it_is_given_other_lines(rrcal, tmp_path):
    frames = woven(footage(replace(QCIF, rate=Fraction(50)), 80), Scan.TOP_FIRST)
    source = write(tmp_path / "in.y4m", frames)
    found = rrcal("align", source, source, "--no-write", "--score-size", "240x180", "--json").json
    assert (found["frames"], found["psnr_after_db"], found["score_size"]) == (80, 100, "240x180")
    assert "deinterlaced" in [warning["code"] for warning in found["warnings"]]


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (0.97, 3), (1.06, -6), (1, 2)])
def test_a_links_levels_are_undone_and_an_encoders_loss_of_contrast_is_not(gain, offset):
    pictures = footage(QCIF, 125)[40:60]
    copies = coded(retimed(impaired(pictures, luma=(gain, offset))), h264(38))
    pairs = [FramePair(0, (one.y,), (other.y,)) for one, other in zip(pictures, copies, strict=True)]
    level = inspect(pairs, Region(top=0, left=0, bottom=144, right=176), None).levels.y
    means = (
        np.array([each.y[:, :168] for each in side]).reshape(-1, 12, 14, 12).mean((1, 3)) for side in (pictures, copies)
    )
    slope = np.polyfit(*(each.ravel() for each in means), 1)[0]
    assert slope < gain - 0.01  # the encoder's loss
    if (gain, offset) == (1, 0):
        assert level == UNCHANGED
    else:
        assert level.gain == pytest.approx(slope, abs=0.005)


def test_the_worst_frames_are_of_different_faults():
    vmaf = [90.0] * 300
    vmaf[100:104], vmaf[200], vmaf[20] = (12, 10, 11, 13), 40, 60
    frames = tuple(range(300))
    assert Scores(frames, tuple(at / 25 for at in frames), frames, (1,) * 300, tuple(vmaf)).worst(3) == [101, 200, 20]


def test_a_files_name_stays_text_in_a_spreadsheet():
    text = frames_csv({'=1+1,"a".mp4': Scores((0,), (0.0,), (7,), (0.0,))})
    assert list(csv.reader(text.splitlines()))[1] == ['\'=1+1,"a".mp4', "0", "0.0", "7", "100.0", "", "", ""]
