"""The link's own graphics are left out of the figures and the events, and damage is not."""

from fractions import Fraction

import cv2
import numpy as np
import pytest

from tests.support.calibrating import calibrated, codes, events_of, repainted, resized, watched, with_ticker
from tests.support.footage import CIF, coded, faded, footage, h264, retimed

pytestmark = pytest.mark.slow

THIRD = np.s_[190:250, 20:330]


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(CIF, 250), rate=Fraction(25))


@pytest.fixture(scope="module")
def healthy(reel):
    return coded(reel, h264(24))


def psnr_db(source, output, *covered):
    clear = np.ones(source[0].y.shape, np.uint8)
    for area in covered:
        clear[area] = 0
    errors = [cv2.norm(a.y, b.y, cv2.NORM_L2SQR, clear) for a, b in zip(source, output, strict=True)]
    return 10 * np.log10(255**2 * clear.sum() / np.mean(errors))


def boxed(pictures, area, opacity=1.0):
    def paint(y, cb, cr):
        y[area] = opacity * 225 + (1 - opacity) * y[area]

    return repainted(pictures, paint)


def told(events):
    return [(event.kind, round(event.time_s), round(event.duration_s)) for event in events]


@pytest.mark.parametrize(
    ("area", "opacity"),
    [(np.s_[10:40, 290:340], 1), (np.s_[245:275, 10:60], 0.4), (np.s_[125:160, 140:210], 1)],
    ids=["opaque", "translucent", "in the middle"],
)
def test_a_logo_is_named_and_costs_no_psnr(reel, healthy, area, opacity):
    result = calibrated(reel, boxed(healthy, area, opacity))
    assert result.quality.psnr_db == pytest.approx(psnr_db(reel, healthy, area), abs=1)
    assert (result.events, "overlay" in codes(result)) == ((), True)


def test_a_lower_third_that_comes_and_goes_is_no_fault_live(reel, healthy):
    readings = watched(reel, [*healthy[:125], *boxed(healthy[125:190], THIRD), *healthy[190:]])
    assert [event for _, each in readings for event in (*each.events, *each.ongoing, *each.unsettled)] == []
    figures = {time_s: each.result.quality.psnr_db for time_s, each in readings if time_s > 6}
    true = {time_s: psnr_db(*(p[: round(25 * (time_s - 2))] for p in (reel, healthy))) for time_s in figures}
    assert figures == pytest.approx(true, abs=1.2)


def test_damage_beside_a_ticker_is_told_and_lowers_psnr(reel, healthy):
    output = retimed([*healthy[:150], *resized(resized(healthy[150:200], 32, 24), 352, 288), *healthy[200:]])
    result = calibrated(reel, with_ticker(output))
    assert told(result.events) == [("degraded", 6, 2)]
    assert result.quality.psnr_db == pytest.approx(psnr_db(reel, output, np.s_[240:]), abs=1.5)


@pytest.mark.parametrize("damage", ["blocks", "clipping", "a grey slab"])
def test_damage_where_an_overlay_might_be_is_counted(reel, healthy, damage):
    def blocks(y, cb, cr):
        y[208:] = np.kron(cv2.resize(y[208:], (22, 5), interpolation=cv2.INTER_AREA), np.ones((16, 16)))

    output = {
        "blocks": lambda: repainted(healthy, blocks),
        "clipping": lambda: repainted(healthy, lambda y, cb, cr: (np.minimum(y, 170), cb, cr)),
        "a grey slab": lambda: [*healthy[:100], *boxed(healthy[100:140], np.s_[240:], 0.4), *healthy[140:]],
    }[damage]()
    result = calibrated(reel, output)
    assert result.quality.psnr_db == pytest.approx(psnr_db(reel, output), abs=1.5)


def test_black_under_a_ticker_is_black(reel, healthy):
    output = with_ticker(retimed([*healthy[:145], *[faded(reel[0], 0)] * 25, *healthy[170:]]))
    for events in (calibrated(reel, output).events, events_of(watched(reel, output))):
        assert told(events) == [("black", 6, 1)]
