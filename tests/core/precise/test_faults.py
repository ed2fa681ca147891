"""The usual faults are named in words."""

from fractions import Fraction

import numpy as np
import pytest

from core.choices import Scan
from tests.support.calibrating import calibrated, codes, repainted
from tests.support.footage import CIF, coded, footage, h264, impaired, retimed, woven


@pytest.fixture(scope="module")
def reel():
    return footage(CIF, 100, start=400)


def test_a_clean_link_has_no_warning(reel):
    assert calibrated(reel, coded(reel, h264(26))).warnings == ()


@pytest.mark.parametrize(
    ("luma", "code"), [((255 / 219, -16 * 255 / 219), "range_stretched"), ((219 / 255, 16), "range_squeezed")]
)
def test_range_confused(reel, luma, code):
    result = calibrated(reel, coded(impaired(reel, luma=luma), h264(24)))
    assert code in codes(result)
    assert result.levels.y.gain == pytest.approx(luma[0], abs=0.01)


def test_swapped_chroma_gives_no_chroma_figure(reel):
    result = calibrated(reel, repainted(reel, lambda y, cb, cr: (y, cr, cb)))
    assert codes(result) == {"swapped_chroma"}
    assert (result.levels.cb, result.levels.cr) == (None, None)
    assert result.levels.y.gain == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("limits", "code"), [((70, 255), "crushed_blacks"), ((0, 170), "clipped_whites")])
def test_clipping_is_named_and_does_not_bend_the_gain(reel, limits, code):
    clipped = repainted(impaired(reel, luma=(1.05, -4)), lambda y, cb, cr: (np.clip(y, *limits), cb, cr))
    result = calibrated(reel, coded(clipped, h264(24)))
    assert codes(result) & {"crushed_blacks", "clipped_whites"} == {code}
    assert result.levels.y.gain == pytest.approx(1.05, abs=0.01)
    assert result.levels.y.offset == pytest.approx(-4, abs=1.5)


def test_reversed_field_order():
    source = woven(retimed(footage(CIF, 200), rate=Fraction(50)), Scan.TOP_FIRST)
    result = calibrated(retimed(source[3:]), retimed(source, scan=Scan.BOTTOM_FIRST))
    assert "field_order" in codes(result)
    assert result.delay.frames == 3
    assert result.geometry.shift_y == pytest.approx(0, abs=0.1)
    assert result.events == ()


def test_hdr_against_sdr_gives_no_levels(reel):
    result = calibrated(retimed(reel, hdr=True), reel)
    assert (result.delay.frames, result.levels) == (0, None)
    assert "hdr_against_sdr" in codes(result)


def test_grey_pictures_in_colour_video_have_no_chroma_gain(reel):
    grey = repainted(reel, lambda y, cb, cr: (y, np.full_like(cb, 128), np.full_like(cr, 128)))
    result = calibrated(grey, grey)
    assert (result.levels.cb, codes(result)) == (None, {"narrow_chroma"})
