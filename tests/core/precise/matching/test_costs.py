import numpy as np
import pytest

from core.precise.matching.costs import match_costs
from core.results.result import Level
from tests.support.tracks import history, output_of, wandering

LEVELS = wandering(75)
ROWS = np.arange(1, 25)


def costs_of(shown, level=None, end_s=2.96):
    slots = history(LEVELS).slots(0, end_s)
    return match_costs(output_of(shown, noise=0), slots, level), int(slots.nearest(np.zeros(1))[0])


def test_both_terms_are_least_on_the_true_frame():
    costs, first = costs_of(LEVELS[30:55])
    true = first + 30 + ROWS
    assert costs.level[ROWS, true] == pytest.approx(0, abs=1e-3)
    assert costs.advance[ROWS, true].max() < costs.advance[ROWS, true - 1].min()
    assert min(costs.level[ROWS, true + 1].min(), costs.hold[ROWS].min()) > 1


def test_the_error_is_in_levels_squared_after_the_known_gain():
    costs, first = costs_of(0.8 * LEVELS[30:55] + 10.5, Level(gain=0.8, offset=10))
    assert costs.error[ROWS, first + 30 + ROWS] == pytest.approx(0.25, abs=1e-3)


def test_holding_is_free_where_the_output_stands_still():
    costs, _ = costs_of(LEVELS[[30] * 25])
    assert costs.hold == pytest.approx(0)


def test_another_programme_is_plausible_nowhere():
    assert not costs_of(wandering(25, seed=5))[0].plausible.any()


def test_slots_past_the_features_are_unknown():
    costs, first = costs_of(LEVELS[30:55], end_s=4)
    assert np.flatnonzero(costs.known).tolist() == list(range(first, first + 75))
