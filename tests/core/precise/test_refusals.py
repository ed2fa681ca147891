"""Where the delay cannot be known, there is a status and a reason, and never a number."""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from tests.support.calibrating import calibrated, codes, repainted, watched
from tests.support.footage import CIF, QCIF, coded, footage, h264, impaired, retimed, shown


def assert_declined(result, status, code):
    assert (result.status, codes(result)) == (status, {code})
    assert (result.delay, result.geometry, result.levels, result.valid_region) == (None, None, None, None)
    assert getattr(result, "frame_map", None) is None


def bars(y, cb, cr):
    y[:] = np.repeat([180, 162, 131, 112, 84, 65, 35, 16], y.shape[1] // 8)
    cb[:] = np.repeat([128, 44, 156, 72, 184, 100, 212, 128], cb.shape[1] // 8)
    cr[:] = np.repeat([128, 142, 44, 58, 198, 212, 114, 128], cr.shape[1] // 8)


@pytest.mark.slow
def test_unrelated_video():
    source, other = footage(QCIF, 200), footage(QCIF, 200, start=260)
    assert_declined(calibrated(source, other), "mismatch", "no_match")
    readings = watched(source, other)
    assert not any(reading.result.delay for _, reading in readings)
    assert_declined(readings[-1][1].result, "mismatch", "no_match")


def test_the_same_scene_at_another_time():
    reel = footage(QCIF, 120, start=250)
    assert_declined(calibrated(reel[:55], retimed(reel[65:])), "mismatch", "no_match")


@pytest.mark.parametrize("paint", [bars, lambda y, cb, cr: None, lambda y, cb, cr: y.fill(16)])
def test_colour_bars_a_still_and_black(paint):
    still = repainted(shown(footage(QCIF, 1, start=400), [0] * 150), paint)
    output = coded(still, h264(28))
    assert_declined(calibrated(still, output), "still", "still_source")
    assert_declined(watched(still, output)[-1][1].result, "still", "still_source")


def test_an_output_that_never_moves():
    reel = footage(QCIF, 150)
    assert_declined(calibrated(reel, shown(reel, [20] * 150)), "frozen", "frozen_output")


@pytest.mark.slow
def test_a_looped_clip_until_the_search_is_shorter_than_the_loop():
    clip = footage(QCIF, 60, start=60)
    source = shown(clip, [n % 60 for n in range(240)])
    output = coded(shown(clip, [(n - 9) % 60 for n in range(240)]), h264(28))
    result = calibrated(source, output)
    assert_declined(result, "acquiring", "periodic_content")
    assert re.search(r"after 2\.00 s.* --max-delay 0\.9 ", result.warnings[0].message)
    assert calibrated(source, output, max_delay_s=0.9).delay.frames == 9


@pytest.mark.slow
@pytest.mark.parametrize("cut", [5, -5, 20])
def test_a_loop_against_itself_less_some_frames_gives_no_blend_of_two_delays(cut):
    loop = shown(retimed(footage(QCIF, 50), rate=Fraction(25)), [n % 50 for n in range(300)])
    pair = (loop, retimed(loop[cut:])) if cut > 0 else (retimed(loop[-cut:]), loop)
    result = calibrated(*pair, max_delay_s=0.9)
    assert (result.delay.frames, result.events) == (-cut, ())


@pytest.mark.slow
def test_live_a_loop_is_refused_once_it_has_come_round():
    clip = footage(QCIF, 90, start=60)
    source, output = (shown(clip, [(n - delay) % 90 for n in range(360)]) for delay in (0, 9))
    for time_s, reading in watched(source, coded(output, h264(28))):
        if time_s > 8:
            assert_declined(reading.result, "acquiring", "periodic_content")


@pytest.mark.parametrize("frames", [30, 33])
def test_a_delay_at_or_just_past_the_edge_of_the_search(frames):
    reel = footage(QCIF, 200)
    assert_declined(calibrated(retimed(reel[frames:]), reel, max_delay_s=1), "acquiring", "edge_of_search")


@pytest.mark.slow
def test_an_even_pan_cannot_tell_delay_from_shift():
    first = footage(replace(CIF, width=704), 1, start=400)[0]
    video = replace(QCIF, width=256, height=192)
    pan = [replace(first, y=first.y[40:232, 2 * n : 2 * n + 256], cb=None, cr=None, format=video) for n in range(130)]
    result = calibrated(retimed(pan[6:]), coded(retimed(pan), h264(24)))
    assert_declined(result, "acquiring", "even_pan")


def test_too_short_to_measure():
    reel = footage(QCIF, 12)
    assert_declined(calibrated(reel, impaired(reel)), "acquiring", "too_short")
