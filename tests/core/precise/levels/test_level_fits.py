import numpy as np
import pytest

from core.precise.levels.curve import fit_curve
from core.precise.levels.fit import BlockPairs, fit_levels
from core.precise.levels.line_fit import fit_line
from core.results.reading import Series

SOURCE = np.random.default_rng(0).uniform(20, 230, 400)
NOISE = np.random.default_rng(1).normal(0, 0.5, 400)
FLAT = np.zeros(400)


def test_a_line_is_not_moved_by_a_fifth_of_wild_points():
    line = fit_line(Series(SOURCE, np.where(np.arange(400) % 5, 0.9 * SOURCE + 6 + NOISE, 200)))
    assert (line.gain, line.offset, line.noise) == pytest.approx((0.9, 6, 0.6), abs=0.2)
    assert line.gain == pytest.approx(0.9, abs=0.002)


def test_clipping_is_named_and_is_neither_gain_nor_curve():
    points = Series(SOURCE, np.clip(SOURCE + NOISE, 60, 180))
    line = fit_line(points)
    assert (line.gain, line.crushed, line.clipped) == (pytest.approx(1, abs=0.003), True, True)
    assert fit_curve(points, FLAT) is None


def test_too_few_points_give_no_line():
    assert fit_line(Series(SOURCE[:5], SOURCE[:5])) is None


@pytest.mark.parametrize("gamma", [0.8, 0.95, 1.2])
def test_a_gamma_is_a_curve(gamma):
    bent = 16 + 219 * ((SOURCE - 16) / 219) ** gamma
    assert np.median(np.abs(fit_curve(Series(SOURCE, bent + NOISE), FLAT).of(SOURCE) - bent)) < 0.4


@pytest.mark.parametrize("noise", [0, 1, 10])
def test_a_line_is_no_curve_however_noisy(noise):
    assert fit_curve(Series(SOURCE, 1.1 * SOURCE - 9 + noise * NOISE), FLAT) is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jitter", [0, 0.3])
@pytest.mark.parametrize(("inner_levels", "fitted"), [(2, False), (3, False), (4, False), (8, True)])
def test_a_test_card_gives_a_curve_only_if_its_levels_can_fix_one(inner_levels, fitted, jitter):
    source = np.repeat(np.linspace(20, 230, inner_levels + 2), 40)  # the outermost may be clipped, and are left out
    source += np.random.default_rng(1).normal(0, jitter, len(source))
    curve = fit_curve(Series(source, 255 * (source / 255) ** 0.7), np.zeros(len(source)))
    assert (curve is not None) == fitted


def fitted(source, processed):
    """Of four sampled frames of blocks, with no bands."""
    zeros, frames = np.zeros(len(source)), np.arange(len(source)) % 4
    bands = np.zeros((4, 16)), np.full((4, 16, 3), np.nan)
    return fit_levels(BlockPairs(source, processed, zeros, np.zeros((len(source), 4)), frames, *bands, 200)).levels


@pytest.mark.parametrize("gain", [0.96, 1, 1.03, 1.05])
@pytest.mark.parametrize("span", [16, 24, 200])
def test_a_gain_that_rounding_may_have_bent_is_withheld(gain, span):
    source = np.outer(np.rint(20 + (SOURCE - 20) * span / 210), [1, 0, 0])
    luma = fitted(source, np.rint(gain * source)).y
    assert (luma and luma.gain) == (pytest.approx(gain, abs=0.003) if gain == 1 or span == 200 else None)


@pytest.mark.parametrize(("span", "given"), [(11, False), (60, True)])
def test_a_chroma_gain_needs_colours_that_stand_clear_of_coding(span, given):
    chroma = (SOURCE - 125) * span / 210
    source = np.column_stack([SOURCE, chroma, chroma])
    cb = fitted(source, source * [1, 1.1, 1.1] + 1.3 * NOISE[:, None]).cb
    assert (cb and cb.gain) == (pytest.approx(1.1, abs=0.01) if given else None)


def test_pictures_that_trail_a_cameras_exposure_give_no_gain():
    """The one that is darkening lies above the line, like crushed blacks, and those that brighten lie under it."""
    random, frames = np.random.default_rng(1), []
    for middle, trail in [(114, 0)] * 6 + [(70, 3.5), (90, -2.7), (91, -2.4)]:
        source = np.full((64, 3), np.nan)
        source[:, 0] = random.normal(middle, 7, 64).clip(middle - 9)
        seen, bands = source + random.normal(trail, 0.5, source.shape), random.normal(middle, 5, (1, 16))
        places, zeros = np.zeros((64, 4)), np.zeros(64, int)
        frames.append(BlockPairs(source, seen, zeros + 1, places, zeros, bands, np.dstack([bands + trail] * 3), 200))
    fit = fit_levels(BlockPairs.joined(frames))
    assert (fit.levels.y, [each.code for each in fit.warnings]) == (None, ["uncertain_levels"])
