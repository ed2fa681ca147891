import numpy as np
import pytest

from protocol.clock import ClockTracker, Exchange


def exchange(at_s, offset_s, out_s, back_s, drift=0.0):
    def ours(source_s):
        return source_s * (1 + drift) + offset_s

    return Exchange(at_s, ours(at_s + out_s), ours(at_s + out_s + 0.003), at_s + out_s + 0.003 + back_s)


def tracking(exchanges):
    tracker = ClockTracker()
    for one in exchanges:
        tracker.add(one)
    return tracker


def test_one_exchange_is_not_enough():
    assert tracking([exchange(0, 5, 0.001, 0.001)]).at(0) is None


@pytest.mark.parametrize(
    ("outward_ms", "settled_by"),
    [
        ([1, 1, 1], 2),
        ([40, 26, 31, 3, 1], 4),
        ([120, 40, 40.2, 45], 3),
        ([120, 40, 44, 49, 42, 47], 5),
    ],
    ids=["idle", "busy at first", "far and even", "far and uneven"],
)
def test_it_settles_once_a_round_trip_is_short_or_repeats_or_many_have_been_seen(outward_ms, settled_by):
    exchanges = [exchange(second, 5, ms / 1000, 0.001) for second, ms in enumerate(outward_ms)]
    counts = range(1, len(exchanges) + 1)
    assert [tracking(exchanges[:count]).settled for count in counts] == [count >= settled_by for count in counts]


def test_the_least_round_trip_decides_and_half_of_it_is_the_uncertainty():
    paths = [(0.2, 0.01), (0.004, 0.004), (0.01, 0.3)]
    found = tracking(exchange(at_s, -3600, *path) for at_s, path in enumerate(paths)).at(1)
    assert found.offset_s == pytest.approx(-3600, abs=1e-9)
    assert found.uncertainty_s == pytest.approx(0.004)


@pytest.mark.parametrize("drift", [-100e-6, 0, 100e-6])
def test_drift_is_followed_through_queueing_and_the_truth_stays_within_the_uncertainty(drift):
    random, tracker = np.random.default_rng(7), ClockTracker()
    for second in range(900):
        tracker.add(exchange(second, 3600, *(0.001 + random.exponential(0.004, 2)), drift))
        if found := tracker.at(second):
            assert abs(found.offset_s - 3600 - drift * second) <= found.uncertainty_s
    assert tracker.at(899).drift == pytest.approx(drift, abs=3e-6)
    for source_s in (899, 780):
        assert tracker.at(source_s).offset_s == pytest.approx(3600 + drift * source_s, abs=0.0005)


def test_a_path_that_turns_slow_in_one_direction_does_not_move_the_offset():
    tracker = tracking(exchange(second, 10, 0.001 if second < 20 else 0.8, 0.001) for second in range(60))
    assert tracker.at(59).offset_s == pytest.approx(10, abs=1e-6)


def test_a_clock_that_jumps_discards_what_went_before():
    before = [exchange(second, 10, 0.001, 0.001) for second in range(30)]
    after = [exchange(second, 70, 0.005, 0.005) for second in (30, 31)]
    assert tracking(before + after[:1]).at(30) is None
    assert not tracking(before + after[:1]).settled
    assert tracking(before + after).at(31).offset_s == pytest.approx(70)
