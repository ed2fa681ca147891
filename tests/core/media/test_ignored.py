from fractions import Fraction
from itertools import count

import cv2
import pytest

from core.choices import Method
from core.errors import InputError
from core.estimator import Estimator
from core.media.ignored import Rectangle, rectangles
from rrcal.calibration import run_estimator
from tests.support.calibrating import calibrated, codes, messages_of, repainted
from tests.support.footage import CIF, coded, faded, footage, h264, retimed


@pytest.mark.parametrize("text", ["88,72,176,36", " 25% , 25%,50%, 12.5 %"])
def test_pixels_and_percent(text):
    assert Rectangle.parse(text).shares(footage(CIF, 1)[0].format) == (0.25, 0.375, 0.25, 0.75)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        (["1,2,3"], "LEFT,TOP,WIDTH,HEIGHT"),
        (["1,2,3,4,x"], "LEFT,TOP,WIDTH,HEIGHT"),
        (["-1,2,3,4"], "LEFT,TOP,WIDTH,HEIGHT"),
        (["1%,2,3,4"], "all in percent"),
        (["1,2,0,4"], "is empty"),
        (["90%,0%,20%,10%"], "outside the picture"),
        (["1,2,3,4"] * 17, "At most 16"),
    ],
)
def test_a_mistake_is_named(texts, words):
    with pytest.raises(InputError, match=words):
        rectangles(texts, Method.PRECISE)


def test_the_papers_methods_refuse_them():
    with pytest.raises(InputError, match="Only the precise method"):
        Estimator(Method.STANDARD, None, live=False, ignore=["1,2,3,4"])


@pytest.mark.slow
def test_a_clock_in_mid_picture_hides_no_fault_and_costs_no_psnr():
    reel, ticks = retimed(footage(CIF, 250), rate=Fraction(25)), count()
    faulty = coded(
        retimed([*reel[:80], *[reel[79]] * 25, *reel[105:170], *[faded(reel[0], 0)] * 25, *reel[195:]]), h264(24)
    )

    def clock(y, cb, cr):
        y[110:170, 200:320], cb[55:85, 100:160] = 235, 90
        cv2.putText(y, f"{next(ticks) * 7919 % 1000:03}", (205, 160), cv2.FONT_HERSHEY_DUPLEX, 1.8, 16, 5)

    source, output = retimed(reel[5:]), repainted(faulty, clock)
    plain, told = calibrated(source, faulty), calibrated(source, output)
    estimator = Estimator(Method.PRECISE, None, live=False, ignore=["200,110,120,60"])
    ignoring = run_estimator(estimator, messages_of(source), output)[0]
    assert told.events != plain.events
    assert [event.kind for event in plain.events] == ["freeze", "skip", "black"]
    assert (ignoring.events, codes(ignoring), ignoring.delay.frames) == (plain.events, codes(plain), 5)
    assert ignoring.quality.psnr_db == pytest.approx(plain.quality.psnr_db, abs=0.7)
    assert ignoring.levels.y.gain == pytest.approx(1, abs=0.01)
    assert (ignoring.geometry.shift_x, ignoring.geometry.shift_y) == pytest.approx((0, 0), abs=0.1)
