"""Pictures that say little of their geometry: a figure is right or withheld, and a change is told as what it is."""

from fractions import Fraction

import cv2
import numpy as np
import pytest

from tests.support.calibrating import calibrated, events_of, repainted, watched
from tests.support.footage import CIF, QCIF, coded, footage, h264, impaired, retimed

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(CIF, 170), rate=Fraction(25))


def card(reel, words):
    def paint(y, cb, cr):
        y[:], cb[:], cr[:] = 60, 128, 128
        cv2.putText(y, words, (70, 221), cv2.FONT_HERSHEY_DUPLEX, 0.75, 220, 2, cv2.LINE_AA)

    return repainted(reel[:1], paint)[0]


def test_one_line_of_timecode_fixes_no_geometry_and_keeps_its_psnr(reel):
    source = retimed(card(reel, f"10:00:{n // 25:02}:{n % 25:02} {n * 7919 % 1000:03}") for n in range(150))
    output = coded(source, h264(22))
    for result in (calibrated(source, output), watched(source, output)[-1][1].result):
        assert (result.delay.frames, result.geometry, result.withheld["geometry"]) == (0, None, "uncertain_geometry")
        assert "uncertain_geometry" not in (result.withheld.get("quality"), result.withheld.get("levels"))


@pytest.mark.parametrize(("crf", "given"), [(20, True), (38, False)])
def test_a_small_picture_has_its_scale_unless_coding_hides_it(crf, given):
    source = footage(QCIF, 180)
    result = calibrated(source, coded(impaired(source, scale=(0.98, 1.02)), h264(crf)))
    if given:
        assert (result.geometry.scale_x, result.geometry.scale_y) == pytest.approx((0.98, 1.02), abs=0.002)
    else:
        assert (result.geometry, result.withheld["geometry"]) == (None, "uncertain_geometry")
        assert result.valid_region


def test_a_shift_of_one_line_is_seen_while_a_title_lasts(reel):
    title = card(reel, "ONE LINE TITLE")
    source = retimed([*reel[:110], *(impaired([title], shift=(12 * np.sin(n * n / 500), 0))[0] for n in range(160))])
    readings = watched(source, coded(retimed([*source[:175], *impaired(source[175:], shift=(0, 1))]), h264(24)))
    assert [(e.kind, e.time_s) for e in events_of(readings)] == [("geometry_change", pytest.approx(7, abs=0.2))]


def test_a_long_skip_in_a_title_that_slides_is_a_skip(reel):
    title = card(reel, "ONE LINE TITLE")
    source = retimed([*reel[:110], *(impaired([title], shift=(0.4 * n - 40, 0))[0] for n in range(220)), *reel[110:]])
    output = coded(retimed([*[source[0]] * 90, *source[:140], *source[200:]]), h264(26))
    for events in (calibrated(source, output).events, events_of(watched(source, output))):
        assert [(event.kind, round(event.time_s, 1)) for event in events] == [("skip", 9.2), ("delay_step", 9.2)]
