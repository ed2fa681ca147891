"""Each stage on errors that are small enough to work out by hand."""

import numpy as np
import pytest

from core.full_reference.vfd.causal_rules import causal_by_rules, normal_segments, place_segments
from core.full_reference.vfd.products import Query, sliding_rows
from core.full_reference.vfd.surface import Surface, fuzzy_candidates, normalised_surface, with_causal


def surface_of(errors, backward=0):
    errors = np.array(errors, float)
    return Surface(errors, errors, np.zeros(len(errors), int), np.ones(len(errors)), np.ones_like(errors), backward)


def with_best(best, backward=0, also=()):
    """Steep valleys at `best`, and a near tie for each (row, instant) in `also`."""
    errors = 10 + 100.0 * np.abs(np.arange(40) - np.array(best)[:, None])
    for row, instant in also:
        errors[row, instant] = 11
    return surface_of(errors, backward)


def causal(surface):
    return causal_by_rules(surface, fuzzy_candidates(surface)).tolist()


def test_sliding_products_give_equation_3():
    rng = np.random.default_rng(1)
    source = rng.integers(16, 236, (70, 12, 16), np.uint8)
    processed = np.clip(0.8 * source[5:65] + 9 + rng.normal(0, 4, (60, 12, 16)), 0, 255).astype(np.uint8)
    changes = rng.integers(0, 9, processed.shape, np.uint8)
    queries = (Query((processed[at],), changes[at], at + 5, 1) for at in range(60))
    surface = normalised_surface(list(sliding_rows(source, queries, reach=8)), backward=0)

    originals = (source - source[5:65].mean()) / source[5:65].std()
    copies = (processed - processed.mean()) / processed.std()
    for row, column in np.ndindex(60, 17):
        errors = surface.errors[row, column], surface.fresh_errors[row, column]
        if 0 <= (instant := row + 5 - 8 + column) < 70:
            squares = (originals[instant] - copies[row]) ** 2 * source[5:65].var()
            assert errors == pytest.approx((squares.mean(), np.average(squares, weights=changes[row])), rel=5e-3)
        else:
            assert errors == (np.inf, np.inf)


def test_edge_is_the_end_of_the_window_or_of_the_source():
    surface = surface_of([[1, 2, 3, 4], [2, 1, 3, 4], [4, 3, 2, 1], [np.inf, 1, 2, 3]])
    assert surface.edge.tolist() == [True, False, True, True]


def test_fuzzy_set_takes_the_threshold_of_equation_6_and_what_lies_between():
    errors = np.full(20, 1000.0)
    errors[0] = 90000  # above the 95 % rank, so it must not loosen the threshold
    errors[4:10] = [15.1, 10, 60, 40, 14.9, 15.2]
    assert fuzzy_candidates(surface_of([errors])) == [(5, 8, 7, 6)]


def test_stage_6_reaches_the_causal_match_and_puts_it_first():
    surface = surface_of([[900, 50, 10, 30, 20, 70, 900]])
    assert with_causal(surface, 0, (2,), causal=5) == (5, 2, 4, 3)


def test_segments_end_at_a_jump_of_three_a_step_back_or_an_edge():
    segments = normal_segments(with_best([5, 7, 7, 10, 11, 12, 13, 12, 39, 15, 16]))
    assert segments == [range(3, 7), range(3), range(9, 11), range(7, 8)]


def test_fields_may_jump_four_and_go_back_one():
    assert normal_segments(with_best([4, 5, 4, 5, 9, 14, 12], backward=1))[0] == range(5)


def test_shorter_segments_give_way_to_longer_ones_and_single_points_are_left_out():
    surface = with_best([1, 2, 20, 21, 5, 6, 7, 8, 15, 30, 31])
    placed = place_segments(surface, normal_segments(surface))
    assert np.nan_to_num(placed).tolist() == [1, 2, 0, 0, 5, 6, 7, 8, 0, 30, 31]


@pytest.mark.parametrize(
    ("best", "also", "expected"),
    [
        pytest.param([1, 2, 3, 9, 15, 16, 17], [], [1, 2, 3, 9, 15, 16, 17], id="best match fits"),
        pytest.param([7, 8, 9, 30, 1, 15, 16], [], [7, 8, 9, 11, 13, 15, 16], id="interpolated"),
        pytest.param([7, 8, 9, 3, 15, 16], [(3, 10)], [7, 8, 9, 10, 15, 16], id="next best is nearer"),
        pytest.param([30, 7, 8, 9, 2], [], [7, 7, 8, 9, 9], id="ends replicated"),
        pytest.param([20, 10], [], [20, 20], id="no segment"),
    ],
)
def test_holes_are_filled(best, also, expected):
    assert causal(with_best(best, also=also)) == expected
