import numpy as np
import pytest

from core.features.motion import MotionMeter
from core.maths.correlation import mismatch_curve
from core.standard.temporal import is_valid, register

NAMES = ("ti2", "ti10", "ymean")


def streams(seed, count=200):
    return dict(zip(NAMES, np.random.default_rng(seed).uniform(0, 20, (3, count)), strict=True))


def part(original, start):
    return {name: stream[start : start + 140] for name, stream in original.items()}


def test_the_features_are_rms_changes_and_the_mean_and_wait_for_their_history():
    meter, stripes = MotionMeter(), np.tile(np.array([0, 1], np.uint8), (4, 2))
    motions = [meter.measure([100 + 4 * frame * stripes], with_ti4=True)[0] for frame in range(6)]
    assert motions[5] == pytest.approx((4 / 2**0.5, 8 / 2**0.5, 20 / 2**0.5, 110))
    assert np.isnan(motions).sum(axis=0).tolist() == [1, 2, 5, 0]


def test_the_mismatch_is_equation_11_at_every_offset():
    original, processed = streams(1)["ti2"], streams(2, 140)["ti2"]
    windows = np.lib.stride_tricks.sliding_window_view(original, 140)
    expected = (windows / windows.std(axis=1, keepdims=True) - processed / processed.std()).std(axis=1)
    assert mismatch_curve(original, processed) == pytest.approx(expected)


def test_the_offset_is_found_whatever_the_gain_and_level():
    original = streams(1)
    found = register(original, {name: 0.7 * stream + 9 for name, stream in part(original, 23).items()})
    assert found.offset == 23
    assert found.mismatch < 0.001


@pytest.mark.parametrize(
    ("lowest", "width", "valid"),
    [(0.25, 30, True), (0.26, 3, True), (0.26, 4, False), (1.39, 1, True), (1.4, 1, False)],
)
def test_a_minimum_is_valid_if_it_is_deep_or_else_narrow(lowest, width, valid):
    curve = np.full(61, lowest + 0.041)
    curve[10], curve[10 + width - 1] = lowest + 0.039, lowest
    assert is_valid(curve, max_width=3) is valid


def test_an_invalid_feature_is_left_out_of_the_mean():
    original = streams(1) | {"ymean": np.arange(200.0)}
    found = register(original, part(original, 23) | {"ymean": -np.arange(140.0)})
    assert (found.offset, found.mismatch) == (23, pytest.approx(0, abs=0.001))


@pytest.mark.parametrize(("spread", "used"), [(0.14, []), (0.16, ["ti10", "ti2"]), (0.26, ["ti10", "ti2", "ymean"])])
def test_a_feature_that_varies_too_little_is_still(spread, used):
    original = streams(1)
    found = register(original, {name: s * spread / s.std(ddof=1) for name, s in part(original, 5).items()})
    assert list(found.curves) == used
    assert (found.offset, found.processed_still, found.original_still) == (5 if used else None, not used, False)
