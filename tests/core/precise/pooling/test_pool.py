import numpy as np
import pytest

from core.precise.geometry.fit import GeometryFit
from core.precise.geometry.pool import departs, pool_fits
from core.precise.pooling.pool import MAX_SAMPLED, Pool
from core.precise.warp import Warp
from tests.support.footage import VGA


def fit(shift_pixels, error_pixels=0.05, scale=1.0):
    return GeometryFit(
        Warp.of(np.array([scale, shift_pixels / 640, 1, 0])), np.eye(4) * (640 / error_pixels) ** 2, 0.01
    )


def shift_of(fits):
    return pool_fits(fits, VGA).warp.geometry(VGA).shift_x


def test_fits_count_by_their_information():
    assert shift_of([fit(2, 0.1), fit(2.1, 0.2)]) == pytest.approx(2.02, abs=0.003)


def test_a_wild_fit_does_not_move_the_pool():
    assert shift_of([*[fit(2)] * 5, fit(30)]) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(("scale", "reported"), [(1.0001, 1), (-1.0001, -1), (1.01, 1.01)])
def test_a_scale_that_cannot_be_told_from_unity_is_unity(scale, reported):
    assert pool_fits([fit(0, scale=scale)], VGA).reported().x.scale == pytest.approx(reported, abs=1e-9)


def test_only_a_sure_fit_departs():
    pooled = pool_fits([fit(0)] * 5, VGA)
    assert [departs(each, pooled, VGA) for each in (fit(2), fit(2, error_pixels=1), fit(0.4))] == [True, False, False]


def test_a_change_takes_two_items_in_a_row_that_agree():
    pool = Pool()
    pool.add("old", 0)
    assert [pool.dissent(item, at, item.__eq__) for at, item in enumerate("abb", 1)] == [False, False, True]
    assert (pool.items, pool.first_s) == (["b", "b"], 2)


def test_a_full_pool_still_reaches_back_to_its_start():
    pool = Pool()
    for at in range(200):
        pool.add(at, at)
    assert len(pool.items) <= MAX_SAMPLED
    assert (pool.items[0], pool.items[-1], pool.span_s) == (0, 199, 199)
