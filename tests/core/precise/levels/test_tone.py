import numpy as np
import pytest

from core.precise.levels.tone import ToneFit
from core.results.reading import Series

SENT = np.random.default_rng(0).uniform(16, 150, 500).round()


def mapped(levels):
    return 16 + 219 * ((levels - 16) / 134) ** 1.8


def test_a_curve_is_learnt_a_scene_at_a_time():
    fit = ToneFit()
    for scene in (SENT[SENT < 80], SENT[SENT >= 80]):
        fit.add(Series(scene, mapped(scene) + np.random.default_rng(1).normal(0, 1.5, len(scene))))
    levels = np.arange(40.0, 150)
    assert fit.tone.undone(mapped(levels)) == pytest.approx(levels, abs=2)


@pytest.mark.parametrize("seen", [SENT[::-1], 255 - SENT, np.full(500, 16.0)], ids=["other", "negative", "black"])
def test_a_picture_that_is_not_the_sources_teaches_nothing(seen):
    fit = ToneFit()
    fit.add(Series(SENT, seen))
    assert fit.tone is None
