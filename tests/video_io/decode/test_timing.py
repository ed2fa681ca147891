from fractions import Fraction

import pytest

from video_io.decode.timing import Stamp, StampClock, Timeline


def test_time_runs_on_through_one_wrap_of_the_transport_clock_after_another():
    clock, timeline, hours = StampClock(Fraction(25), 1 / 90_000, "pts"), Timeline(), range(100)
    times_s = [timeline.place(Stamp((777 + hour * 3600 * 90_000) % 2**33, None), clock) for hour in hours]
    assert times_s == [hour * 3600 for hour in hours]


def test_rounding_is_undone_but_a_frame_that_is_truly_off_the_grid_stays_there():
    clock, timeline = StampClock(Fraction(30), 0.001, "pts"), Timeline()
    times_s = [timeline.place(Stamp(ms, None), clock) for ms in (500, 533, 567, 610, 610, None)]
    assert times_s[:4] == [0, 1 / 30, 2 / 30, pytest.approx(0.11)]
    assert times_s[3] < times_s[4] < times_s[5] == pytest.approx(times_s[4] + 1 / 30)
