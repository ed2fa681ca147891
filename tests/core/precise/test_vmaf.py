"""The VMAF estimate beside libvmaf's own figure. The model was not fitted on `bikes` or `bigbuckbunny`."""

from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

from core.choices import Method
from core.estimator import Estimator
from core.media.picture import VideoFormat
from rrcal.calibration import run_estimator
from tests.support.calibrating import calibrated, messages_of, repainted, resized, watched, with_ticker
from tests.support.footage import NTSC, coded, footage, h264, impaired, mpeg2, retimed
from tests.support.libvmaf import ffmpeg_vmaf
from video_io.decode.planes import bicubic

SMALL = VideoFormat(480, 270, Fraction(25))


def true_vmaf(source, output, every=4):
    shape = source[0].y.shape
    return ffmpeg_vmaf([(a.y, bicubic(b.y, shape)) for a, b in zip(source, output, strict=True)], every)


def assert_estimates(quality, true):
    assert abs(quality.vmaf - true) <= min(quality.vmaf_uncertainty, 9)


@pytest.fixture(scope="module")
def reel():
    return footage(SMALL, 150, clips=["bikes"])


@pytest.fixture(scope="module")
def rung(reel):
    output = coded(reel, h264(33))
    return output, true_vmaf(reel, output)


def test_a_perfect_link_is_near_100_and_an_older_source_has_a_reason(reel):
    short = reel[:75]
    assert calibrated(short, short).quality.vmaf > 97
    older = ((replace(m, batch=replace(m.batch, details=None)), size) for m, size in messages_of(short))
    result = run_estimator(Estimator(Method.PRECISE, None, live=False), older, short)[0]
    assert (result.quality.psnr_db, result.quality.vmaf, result.quality.vmaf_uncertainty) == (60, None, None)
    assert result.withheld["quality.vmaf"] == "older_source"


@pytest.mark.slow
@pytest.mark.parametrize(
    "link",
    [
        lambda pictures: pictures,
        lambda pictures: impaired(pictures, shift=(5, -4), luma=(0.85, 10)),
        lambda pictures: repainted(pictures, lambda *planes: [each[:, ::-1].copy() for each in planes]),
        lambda pictures: retimed(pictures[::2], rate=Fraction(25, 2)),
    ],
    ids=["coded", "moved and dimmed", "mirrored", "half rate"],
)
def test_only_the_coding_counts(reel, rung, link):
    output, true = rung
    assert_estimates(calibrated(reel, link(output)).quality, true)


@pytest.mark.slow
def test_an_ignored_ticker_does_not_count(reel, rung):
    estimator = Estimator(Method.PRECISE, None, live=False, ignore=["0%,83%,100%,17%"])
    assert_estimates(run_estimator(estimator, messages_of(reel), with_ticker(rung[0]))[0].quality, rung[1])


@pytest.mark.slow
def test_the_sources_own_bars_count(reel):
    def barred(y, cb, cr):
        y[:40] = y[-40:] = 16

    source = repainted(reel, barred)
    output = coded(source, h264(36))
    assert_estimates(calibrated(source, output).quality, true_vmaf(source, output))


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1280, 720), (426, 240)], ids=["kept in part", "kept whole"])
def test_a_rendition_is_scored_at_the_sources_size(size):
    source = footage(VideoFormat(1920, 1080, Fraction(25)), 64, clips=["bigbuckbunny"])
    output = coded(resized(source, *size), h264(30))
    assert_estimates(calibrated(source, output).quality, true_vmaf(source, output, every=16))


@pytest.mark.slow
def test_interlaced_frames_are_scored_whole():
    source = footage(NTSC, 120, clips=["bikes"])
    output = coded(source, mpeg2(16))
    assert_estimates(calibrated(source, output).quality, true_vmaf(source, output, every=10))


@pytest.mark.slow
def test_it_is_withheld_from_a_link_unlike_any_that_it_was_fitted_on(reel):
    def oversharpened(y, cb, cr):
        return cv2.addWeighted(y, 5, cv2.GaussianBlur(y, (0, 0), 1.5), -4, 0), cb, cr

    result = calibrated(reel, repainted(reel, oversharpened))
    assert (result.quality.vmaf, result.withheld["quality.vmaf"]) == (None, "unlike_fitted")


@pytest.mark.slow
def test_a_cut_of_the_bit_rate_is_followed_down_and_up_within_ten_seconds():
    shot = footage(SMALL, 125, clips=["bigbuckbunny"])
    good, poor = coded(shot, h264(22)), coded(shot, h264(38))

    def played(parts):
        """Five seconds each, and each moved its own way, so that the programme never repeats itself."""
        rolled = (
            repainted(part, lambda *planes, by=32 * n: [np.roll(p, by * len(p) // 270, 1) for p in planes])
            for n, part in enumerate(parts)
        )
        return retimed(picture for part in rolled for picture in part)

    source, output = played([shot] * 9), played([good] * 2 + [poor] * 4 + [good] * 3)
    readings = watched(source, output)
    high, low = (true_vmaf(source[part], output[part], every=20) for part in (np.s_[:250], np.s_[250:750]))
    assert high - low > 30
    for start_s, end_s, true in ((8, 11, high), (20, 31, low), (39, 45, high)):
        qualities = [reading.result.quality for time_s, reading in readings if start_s <= time_s <= end_s]
        assert qualities[0]
        for quality in filter(None, qualities):  # PSNR, and VMAF with it, may be too unsure while it steps
            assert_estimates(quality, true)
