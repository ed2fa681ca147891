import pytest

from core.results.result import Delay, Geometry, Level, Levels, Region, Result
from rrcal.file_tools.cvqm import Incomplete, cvqm_text

RESULT = Result(
    status="locked",
    method="precise",
    delay=Delay(frames=12, ms=400, confidence=1),
    geometry=Geometry(shift_x=2.5, shift_y=-2.5, scale_x=1.0, scale_y=1.03),
    levels=Levels(y=Level(gain=0.9, offset=-6.25)),
    valid_region=Region(top=6, left=12, bottom=480, right=708),
)


def test_every_line():
    assert cvqm_text(RESULT).split("\r\n") == [
        "rrcal2scale",
        "3  Horizontal Shift",
        "-3  Vertical Shift",
        "7  Valid Region Top",
        "13  Valid Region Left",
        "480  Valid Region Bottom",
        "708  Valid Region Right",
        "0.900  Luminance Gain",
        "-6.250  Luminance Offset",
        "1000  Horizontal Scale",
        "971  Vertical Scale",
        "12  Temporal Delay",
        "",
    ]


@pytest.mark.parametrize(("frames", "whole"), [(2.5, 2), (-2.5, -3), (2.8, 3), (-0.2, 0)])
def test_an_odd_field_is_rounded_down(frames, whole):
    result = RESULT.model_copy(update={"delay": Delay(frames=frames, ms=0, confidence=1)})
    assert cvqm_text(result).endswith(f"\n{whole}  Temporal Delay\r\n")


def test_a_missing_figure_is_not_made_up():
    with pytest.raises(Incomplete, match="not measured: geometry, luma gain"):
        cvqm_text(RESULT.model_copy(update={"geometry": None, "levels": None}))


@pytest.mark.parametrize("axis", ["scale_x", "scale_y"])
def test_a_mirrored_picture_is_not_given_as_a_scale(axis):
    with pytest.raises(Incomplete, match="mirrored"):
        cvqm_text(RESULT.model_copy(update={"geometry": Geometry(**{axis: -1})}))
