"""Each fault has its own name at every ratio of frame rates, in files and live."""

from fractions import Fraction

import pytest

from tests.support.calibrating import calibrated, codes, events_of, repainted, watched, with_ticker
from tests.support.footage import (
    CIF,
    QCIF,
    coded,
    converted,
    faded,
    footage,
    h264,
    impaired,
    retimed,
    shown,
    through_black,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(QCIF, 400), rate=Fraction(25))


def assert_told(source, output, expected, slack_s=0.07):
    """`expected` is each event's kind, start and length."""
    result, readings = calibrated(source, output), watched(source, output)
    wanted = [(kind, *(pytest.approx(each, abs=slack_s) for each in times_s)) for kind, *times_s in expected]
    for events in (result.events, events_of(readings)):
        assert [(event.kind, event.time_s, event.duration_s) for event in events] == wanted
    return result, readings[-1][1].result


FAULTS = {
    "freeze": (lambda r: [*r[:85], *[r[84]] * 25, *r[110:190]], [("freeze", 3.4, 1), ("skip", 4.4, 1)], 200),
    "hiccup": (lambda r: [*r[:85], *[r[84]] * 3, *r[88:190]], [("freeze", 3.4, 0.12), ("skip", 3.52, 0.12)], 200),
    "stall": (lambda r: [*r[:85], *[r[84]] * 15, *r[85:175]], [("freeze", 3.4, 0.6), ("delay_step", 4, 0)], 800),
    "skip": (lambda r: [*r[:85], *r[90:195]], [("skip", 3.4, 0.2), ("delay_step", 3.4, 0)], 0),
    "black": (lambda r: [*r[:85], *[faded(r[0], 0)] * 25, *r[110:190]], [("black", 3.4, 1)], 200),
    "other": (lambda r: [*r[:85], *r[372:397], *r[110:190]], [("other_content", 3.4, 1)], 200),
}


@pytest.mark.parametrize("rate", [50, Fraction(30000, 1001), 25, 20, Fraction(25, 2)], ids=str)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_at_each_ratio_of_rates(reel, fault, rate):
    edit, expected, last_delay_ms = FAULTS[fault]
    output = coded(converted(retimed(edit(reel)), rate), h264(24))
    _, live = assert_told(retimed(reel[5:215]), output, expected, slack_s=float(0.021 + 1 / rate))
    assert (live.delay.ms, live.speed) == (pytest.approx(last_delay_ms, abs=21), 1)


def test_black_soon_after_a_fade_through_black(reel):
    programme = through_black(reel[:290], 70)
    output = coded(retimed([*programme[:100], *[faded(reel[0], 0)] * 100, *programme[200:]]), h264(24))
    assert_told(retimed(programme[5:]), output, [("black", 4, 4)])


def test_black_over_a_dark_scene(reel):
    dark = [faded(picture, 0.15) for picture in reel[:190]]
    output = coded(retimed([*dark[:85], *[faded(reel[0], 0)] * 25, *dark[110:]]), h264(18))
    assert_told(retimed(dark[5:]), output, [("black", 3.4, 1)])


@pytest.mark.parametrize("frames", [25, 125])
def test_a_freeze_under_a_moving_ticker(reel, frames):
    frozen = shown(reel, [*range(85), *[84] * frames, *range(85 + frames, 170 + frames)])
    expected = [("freeze", 3.4, frames / 25), ("skip", 3.4 + frames / 25, frames / 25)]
    assert_told(retimed(reel[5:]), coded(with_ticker(frozen), h264(24)), expected)


@pytest.mark.parametrize("cut", [5, 12])  # live, sampled frames see it first at one delay, and a search at the other
def test_a_squeeze_back_is_two_changes_of_geometry(cut):
    reel = retimed(footage(CIF, 310), rate=Fraction(25))
    squeezed = impaired(reel[100:200], shift=(35, -28), scale=(0.8, 0.8))
    output = coded(retimed([*reel[:100], *squeezed, *reel[200:]]), h264(24))
    assert_told(retimed(reel[cut:]), output, [("geometry_change", 4, 0), ("geometry_change", 8, 0)], slack_s=1)


@pytest.mark.parametrize("barred_first", [False, True], ids=["come", "go"])
def test_bars_that_come_or_go(reel, barred_first):
    def bars(y, cb, cr):
        y[:18], y[-18:] = 16, 16

    parts = reel[:100], reel[100:240]
    output = repainted(parts[0], bars) + parts[1] if barred_first else parts[0] + repainted(parts[1], bars)
    result, live = assert_told(retimed(reel[5:250]), coded(output, h264(22)), [("geometry_change", 4.5, 0)], 0.7)
    rows = (0, 144) if barred_first else (18, 126)
    assert [(each.valid_region.top, each.valid_region.bottom) for each in (result, live)] == [rows] * 2
    assert ("added_bars" in codes(result), "added_bars" in codes(live)) == (True, not barred_first)


def test_a_squeeze_that_costs_a_clean_link_some_detail_is_no_other_content():
    reel = retimed(footage(CIF, 310), rate=Fraction(25))
    squeezed = coded(retimed(impaired(reel[100:200], shift=(35, -28), scale=(0.8, 0.8))), h264(24))
    result = calibrated(retimed(reel[5:]), retimed([*reel[:100], *squeezed, *reel[200:]]))
    assert [(event.kind, round(event.time_s)) for event in result.events] == [("geometry_change", s) for s in (4, 8)]
