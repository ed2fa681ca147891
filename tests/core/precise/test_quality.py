"""PSNR beside the full-reference figure, and `degraded`."""

from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

from core.choices import Method, Scan
from core.estimator import Estimator
from rrcal.calibration import run_estimator
from tests.support.calibrating import calibrated, codes, events_of, messages_of, repainted, resized, watched
from tests.support.footage import CIF, QCIF, coded, footage, h264, impaired, retimed, woven


def true_psnr_db(source, output):
    errors = [cv2.norm(a.y, b.y, cv2.NORM_L2SQR) / a.y.size for a, b in zip(source, output, strict=True)]
    return 10 * np.log10(255**2 / np.mean(errors))


def noisy(pictures, sigma):
    """Noise that halving the picture would average away, as it does a coder's finest errors."""
    rng = np.random.default_rng(1)
    return repainted(
        pictures, lambda y, cb, cr: (np.uint8(np.clip(y + rng.normal(0.5, sigma, y.shape), 0, 255)), cb, cr)
    )


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(CIF, 400), rate=Fraction(25))


@pytest.mark.slow
@pytest.mark.parametrize("size", [QCIF, CIF], ids=["from sampled frames", "from spots"])
def test_psnr_agrees_with_the_full_reference(size):
    source = retimed(footage(size, 200), rate=Fraction(25))
    output = coded(source, h264(30))
    quality = calibrated(source, output).quality
    assert quality.psnr_db == pytest.approx(true_psnr_db(source, output), abs=1)
    assert 0 < quality.uncertainty_db <= 2


@pytest.mark.slow
def test_psnr_is_of_the_full_size_at_1080p(reel):
    source = noisy(resized(reel[100:190], 1920, 1080), 3)
    output = coded(source, h264(28))
    true_db = true_psnr_db(source, output)
    assert true_psnr_db(resized(source, 960, 540), resized(output, 960, 540)) > true_db + 2
    assert calibrated(source, output).quality.psnr_db == pytest.approx(true_db, abs=1)

    of_an_older_agent = (
        (replace(m, batch=replace(m.batch, psnr_pixels=None)), size) for m, size in messages_of(source)
    )
    result = run_estimator(Estimator(Method.PRECISE, None, live=False), of_an_older_agent, output)[0]
    assert (result.status, result.quality) == ("locked", None)


@pytest.mark.slow
@pytest.mark.parametrize("scan", [Scan.PROGRESSIVE, Scan.TOP_FIRST])
def test_delay_shift_and_levels_are_undone(reel, scan):
    source = reel[:200] if scan is Scan.PROGRESSIVE else woven(retimed(reel, rate=Fraction(50)), scan)
    damaged = noisy(source, 4)
    output = impaired(damaged, shift=(5, -4), luma=(0.9, 6))
    assert calibrated(retimed(source[7:]), output).quality.psnr_db == pytest.approx(
        true_psnr_db(source, damaged), abs=0.7
    )


def test_a_perfect_link_reads_the_best_figure(reel):
    quality = calibrated(reel[:100], reel[:100]).quality
    assert (quality.psnr_db, quality.uncertainty_db) == (60, 0)


@pytest.mark.slow
def test_live_psnr_is_of_the_last_ten_seconds(reel):
    output = noisy(reel[:60], 6) + noisy(reel[60:], 2)
    figures = {time_s: reading.result.quality for time_s, reading in watched(reel, output)}
    assert figures[8].psnr_db < 37
    assert figures[15.52].psnr_db == pytest.approx(true_psnr_db(reel[60:], output[60:]), abs=0.5)


def blocky(pictures):
    return repainted(pictures, lambda y, cb, cr: (np.kron(y[6::12, 8::16], np.ones((12, 16), np.uint8)), cb, cr))


def concealed(pictures):
    """Three bands keep what they showed when the loss began."""
    lost = np.r_[48:80, 128:160, 192:208]

    def keep(y, cb, cr):
        y[lost] = pictures[0].y[lost]

    return repainted(pictures, keep)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [blocky, concealed, lambda part: coded(part, h264(51))], ids=["blocky", "concealed", "starved"]
)
def test_damage_is_told_once_and_shown_while_it_lasts(reel, damage):
    healthy = coded(reel, h264(22))
    output = retimed([*healthy[:200], *damage(healthy[200:275]), *healthy[275:]])
    result, readings = calibrated(retimed(reel[5:]), output), watched(retimed(reel[5:]), output)
    for events in (result.events, events_of(readings)):
        told = [(event.kind, event.time_s, event.duration_s) for event in events]
        assert told == [("degraded", pytest.approx(8, abs=1), pytest.approx(3, abs=1.2))]
    warned_s = [time_s for time_s, reading in readings if "degraded_picture" in codes(reading.result)]
    assert 9 < min(warned_s) < max(warned_s) < 15.5


@pytest.mark.slow
def test_a_hard_scene_after_a_still_one_at_a_fixed_bit_rate_is_no_fault(reel):
    programme = retimed([*[reel[0]] * 200, *reel[250:400]])
    output = coded(programme, h264(10, **{"x264-params": "vbv-maxrate=100:vbv-bufsize=100"}))
    assert true_psnr_db(programme[250:], output[250:]) < true_psnr_db(programme[100:200], output[100:200]) - 10
    assert calibrated(programme, output).events == ()
