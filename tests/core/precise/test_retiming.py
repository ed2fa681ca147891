"""Links that edit, stretch or interpolate time."""

from dataclasses import replace
from fractions import Fraction
from itertools import islice

import cv2
import numpy as np
import pytest

from core.choices import Method
from core.estimator import Estimator
from core.media.picture import VideoFormat
from rrcal.calibration import run_estimator
from rrcal.lab.programme import programme
from tests.support.calibrating import calibrated, codes, events_of, messages_of, watched
from tests.support.footage import QCIF, coded, converted, footage, h264, retimed, shown
from tests.support.sound_link import RATE, blocks, resampled, stereo, with_sound

FRAME_MS = 1000 / 24
WITHHELD = {"narrow_chroma", "uncertain_levels"}


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(QCIF, 480), rate=Fraction(24))


def calibrated_with_sound(source, output, sound, output_sound):
    messages = messages_of(with_sound(source, blocks(sound)))
    estimator = Estimator(Method.PRECISE, None, live=False)
    return run_estimator(estimator, messages, with_sound(output, blocks(output_sound)))[0]


@pytest.mark.slow
@pytest.mark.parametrize(("by", "kind"), [(1, "freeze"), (-1, "skip")], ids=["doubled", "lost"])
def test_frames_doubled_or_lost_at_three_joins_are_three_steps(reel, by, kind):
    rows = np.arange(470)
    output = coded(shown(reel, rows - by * np.searchsorted([90, 215, 400], rows, "right")), h264(23))
    result = calibrated_with_sound(reel, output, stereo(20), stereo(20))
    assert (result.speed, result.delay.ms) == (1, pytest.approx(2 * by * FRAME_MS, abs=1))
    assert result.sound.lip_sync_ms == pytest.approx(-2 * by * FRAME_MS, abs=1)
    kinds = [event.kind for event in result.events]
    assert (kinds.count(kind), kinds.count("delay_step")) == (3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0.993, 1.007])
def test_steps_that_turn_out_to_be_a_speed_leave_a_files_record(reel, speed):
    output, sound = coded(shown(reel, np.rint(np.arange(460) * speed).astype(int)), h264(23)), stereo(20)
    result = calibrated_with_sound(reel, output, sound, resampled(sound, RATE / speed))
    assert result.speed == pytest.approx(speed, abs=1e-4)
    assert (result.delay.ms, result.sound.lip_sync_ms) == pytest.approx((0, 0), abs=10)
    assert (result.events, codes(result) - WITHHELD) == ((), {"speed_differs"})


@pytest.mark.slow
def test_a_thousandth_of_speed_is_known_from_its_second_step():
    source = list(islice(programme(VideoFormat(96, 64, Fraction(50)), 3), 1450))
    output = shown(source, np.rint(np.arange(300, 1600) * 1000 / 1001).astype(int) - 300)
    result, readings = calibrated(source, output), watched(source, output)
    assert (result.speed, result.events) == (0.999, ())
    assert readings[-1][1].result.speed == 0.999
    assert [event.kind for event in events_of(readings)] == ["freeze", "delay_step"]


def blended(pictures, rate):
    def blend(place):
        (first, second), share = pictures[int(place) : int(place) + 2], place % 1
        return replace(first, y=cv2.addWeighted(first.y, 1 - share, second.y, share, 0))

    return retimed(map(blend, np.arange(0, len(pictures) - 2, 24 / rate)), rate=Fraction(rate))


@pytest.mark.slow
@pytest.mark.parametrize(("convert", "rate", "within_ms"), [(blended, 48, 3), (blended, 60, 3), (converted, 48, 0.1)])
def test_a_higher_rate_has_the_same_delay_whether_it_blends_or_repeats(reel, convert, rate, within_ms):
    source, output = retimed(reel[6:130]), coded(convert(reel[:120], rate), h264(28))
    results = [calibrated(source, output), *(reading.result for _, reading in watched(source, output))]
    delays_ms = [result.delay.ms for result in results if result.delay]
    assert len(delays_ms) > 5
    assert delays_ms == pytest.approx([250] * len(delays_ms), abs=within_ms)


@pytest.mark.slow
def test_a_link_that_shows_each_picture_twice_in_slow_motion_has_the_delay_of_the_first_showing():
    slowed = retimed(blended(footage(QCIF, 105, clips=["bigbuckbunny"]), 48), rate=Fraction(30))
    output = coded(shown(slowed, [n // 2 * 2 for n in range(190)]), h264(30))
    result = calibrated(retimed(slowed[5:200]), output)
    assert (result.delay.frames, [event.kind for event in result.events]) == (5, ["rate_drop"])
