import numpy as np
import pytest

from core.precise.matching.speed import Rates, Speed, fit_speed


def fitted(frames, rate, source_rate, before=None, telling=np.s_[:]):
    """For an output that shows these source frames in turn."""
    times_s, rates = np.arange(len(frames)) / rate, Rates(1 / source_rate, 1 / rate, rate / source_rate)
    return fit_speed(times_s[telling], (times_s * source_rate - frames)[telling], rates, before or Speed())


def stepped(count, at, by=-1):
    return np.arange(count) + by * np.searchsorted(at, np.arange(count), "right")


@pytest.mark.parametrize(("source_rate", "rate"), [(25, 25), (24, 25), (30, 25), (25, 50), (30, 30000 / 1001)])
def test_a_converter_has_speed_1(source_rate, rate):
    assert fitted(np.floor(np.arange(1500) * source_rate / rate), rate, source_rate) == Speed(1.0)


def test_frame_for_frame_is_exact_and_is_a_drift_once_no_converter_could_make_it():
    assert fitted(np.arange(100), 25, 24) == Speed(25 / 24, drifts=True)
    assert fitted(np.arange(500), 24000 / 1001, 24) == Speed(pytest.approx(1000 / 1001), drifts=False)
    assert fitted(np.arange(2000), 24000 / 1001, 24).drifts


@pytest.mark.parametrize("speed", [0.97, 1.04])
def test_frames_dropped_or_repeated_at_an_even_pace_are_a_speed(speed):
    assert fitted(np.floor(np.arange(750) * speed), 25, 25) == Speed(pytest.approx(speed, abs=3e-4), drifts=True)


@pytest.mark.parametrize("frames_lost", [1, 6])
def test_a_step_is_no_speed(frames_lost):
    rows = np.arange(500)
    assert fitted(rows + frames_lost * (rows > 250), 25, 25) == Speed(1.0)


def test_a_moment_gives_no_figure():
    assert fitted(np.arange(20), 25, 25) is None


@pytest.mark.parametrize("by", [-1, 1], ids=["doubled", "lost"])
@pytest.mark.parametrize("joins", [(90, 216, 402), (100, 225, 385), (160, 320), (70, 160, 280, 385)], ids=str)
def test_frames_doubled_or_lost_at_joins_are_no_speed(joins, by):
    assert fitted(stepped(480, joins, by), 24, 24) in (None, Speed(1.0))


def test_steps_that_lie_in_still_scenes_prove_no_speed():
    frames = stepped(480, (80, 240, 400))
    assert fitted(frames, 24, 24) == Speed(pytest.approx(159 / 160, abs=1e-4), drifts=True)
    moving = np.abs(np.arange(480) % 160 - 80) > 25
    assert fitted(frames, 24, 24, telling=moving) in (None, Speed(1.0))


@pytest.mark.parametrize("speed", [1000 / 1001, 1001 / 1000])
def test_two_steps_a_thousand_frames_apart_are_ntscs_speed(speed):
    frames = np.rint(np.arange(1530) * speed)
    assert fitted(frames[:1490], 25, 25) == Speed(1.0)
    assert fitted(frames, 25, 25) == Speed(speed, drifts=True)
    assert fitted(stepped(1530, (500, 1400)), 25, 25) == Speed(1.0)


def test_a_slow_drift_stands_between_its_steps_and_ends_when_they_stop():
    slow = Speed(1000 / 1001, drifts=True)
    assert fitted(np.arange(750), 25, 25, slow) == slow
    assert fitted(np.arange(3000), 25, 25, slow) == Speed(1.0)
