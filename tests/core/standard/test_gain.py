import numpy as np
import pytest

from core.results.reading import Series
from core.standard.gain import fit_level, unclipped

LEVELS = np.linspace(30, 220, 100)


def test_the_iterative_fit_ignores_blocks_that_least_squares_would_follow():
    processed = 0.9 * LEVELS + 6
    processed[-8:] = 60
    level = fit_level(Series(LEVELS, processed))
    assert (level.gain, level.offset) == pytest.approx((0.9, 6), abs=0.01)
    assert np.polyfit(LEVELS, processed, 1)[0] < 0.7


def test_blocks_clipped_at_either_end_are_dropped_and_chroma_is_taken_about_128():
    kept = unclipped(np.array([1.0, 2, 100, 100, 253]), np.array([9.0, 9, 254, 110, 253]), pivot=128)
    assert (kept.x.tolist(), kept.y.tolist()) == ([-126, -28, 125], [-119, -18, 125])


@pytest.mark.parametrize(("span", "fitted"), [(9.9, False), (10, True)])
def test_means_that_span_under_ten_levels_give_no_figure(span, fitted):
    means = np.linspace(100, 100 + span, 50)
    assert (fit_level(Series(means, means)) is not None) is fitted
