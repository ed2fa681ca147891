import pytest

from core.choices import Method
from core.results.result import Geometry, Level, Levels, Quality, Result, Status
from core.standard.scenes import median_of, without_minor_scaling


def scene(shift_x, gain):
    figures = {"geometry": Geometry(shift_x=shift_x), "levels": Levels(y=Level(gain=gain, offset=0))}
    return Result(status=Status.LOCKED, method=Method.STANDARD, **figures)


def test_the_median_passes_over_one_wild_scene_and_one_with_no_figures():
    still = Result(status=Status.STILL, method=Method.STANDARD)
    median = median_of([scene(2, 0.9), scene(-17, 0.91), scene(2, 1.4), still])
    assert (median.status, median.geometry.shift_x, median.levels.y.gain) == (Status.LOCKED, 2, 0.91)
    assert median.levels.cb is None


def test_between_two_middle_scenes_the_shift_is_the_lower_and_the_gain_their_mean():
    median = median_of([scene(3, 0.9), scene(2, 1.0)])
    assert (median.geometry.shift_x, median.levels.y.gain) == (2, 0.95)


@pytest.mark.parametrize(("thousandths", "kept"), [(-3, True), (-2, False), (2, False), (3, True)])
def test_scaling_within_two_thousandths_is_none(thousandths, kept):
    scale = 1 / (1 + thousandths / 1000)
    assert without_minor_scaling(Geometry(scale_x=scale, scale_y=1.05)) == Geometry(
        scale_x=scale if kept else 1, scale_y=1.05
    )


def test_the_median_psnr_keeps_its_own_uncertainty():
    qualities = [Quality(psnr_db=psnr_db, uncertainty_db=psnr_db / 100) for psnr_db in (41, 30, 35)]
    results = [Result(status="locked", method="precise", quality=each) for each in (*qualities, None)]
    assert median_of(results).quality == qualities[2]
