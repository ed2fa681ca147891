"""A live link's first figures rest on a few sampled frames, and are right or absent."""

import cv2
import numpy as np
import pytest

from core.choices import Method
from core.estimator import Estimator
from core.results.result import Geometry
from tests.support.calibrating import codes, messages_of, repainted, watched, watched_messages
from tests.support.footage import QCIF, coded, footage, h264, impaired, retimed


def levelled(pictures, gain, offset, black=0):
    return repainted(pictures, lambda y, cb, cr: (np.rint(gain * y + offset).clip(black).astype(np.uint8), cb, cr))


def locked(source, output):
    return [reading.result for _, reading in watched(source, output) if reading.match]


def test_a_dark_scene_gives_no_gain_that_rounding_has_bent():
    dark = levelled(retimed(footage(QCIF, 120)), 0.25, -10, black=16)
    results = locked(dark, levelled(dark, 1.04, -3))
    gains = [result.levels.y.gain for result in results if result.levels and result.levels.y]
    assert gains == pytest.approx([1.04] * len(gains), abs=0.01)
    assert results[-1].geometry
    assert "uncertain_levels" in codes(results[-1])


def test_a_soft_scene_gives_no_scale_that_coding_has_bent():
    soft = repainted(retimed(footage(QCIF, 130)), lambda y, cb, cr: (cv2.GaussianBlur(y, (0, 0), 1.5), cb, cr))
    results = locked(soft, coded(impaired(soft, scale=(1.03, 1.03)), h264(24)))
    scales = [scale for each in results if each.geometry for scale in (each.geometry.scale_x, each.geometry.scale_y)]
    assert scales == pytest.approx([1.03] * len(scales), abs=0.002)
    assert results[-1].geometry


def test_a_plain_scene_has_its_figures_with_its_first_delay():
    source = retimed(footage(QCIF, 90))
    first = locked(source, impaired(source, luma=(0.9, 6)))[0]
    assert first.geometry.scale_x == pytest.approx(1, abs=0.002)
    assert first.levels.y.gain == pytest.approx(0.9, abs=0.01)


def test_an_expected_geometry_hastens_the_lock_and_a_mistaken_one_is_never_reported():
    source = retimed(footage(QCIF, 120))
    messages, output = list(messages_of(source)), impaired(source, shift=(4, -2))
    first_s = {}
    for shift_x in (4, -5):
        expected = Geometry(shift_x=shift_x, shift_y=-2, scale_x=1, scale_y=1)
        readings = watched_messages(messages, output, expected=expected)
        found = {time_s: reading.result for time_s, reading in readings if reading.result.geometry}
        assert {(each.delay.frames, round(each.geometry.shift_x)) for each in found.values()} == {(0, 4)}
        first_s[shift_x] = min(found)
    assert first_s[4] < min(time_s for time_s, reading in watched_messages(messages, output) if reading.match)


def test_a_search_that_failed_just_before_the_second_message_does_not_put_off_the_lock():
    source = retimed(footage(QCIF, 90))
    batches, estimator = (message.batch for message, _ in messages_of(source)), Estimator(Method.PRECISE, None, True)
    delays = []
    for picture in impaired(source, shift=(4, -2))[:63]:
        estimator.add_picture(picture)
        if picture.index in (32, 62):
            estimator.add_features(next(batches))
        if picture.index in (32, 57, 62):
            delays.append(estimator.update().result.delay)
    assert [delay and delay.frames for delay in delays] == [None, None, 0]
