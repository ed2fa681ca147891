import numpy as np
import pytest

from core.precise.matching import path
from tests.support.tracks import followed, frames_of, wandering

LEVELS = wandering(300)


@pytest.mark.parametrize(
    ("frames", "held", "stepped"),
    [
        ([*range(50, 130)], [], []),
        ([*range(50, 80), 79, 79, 79, *range(83, 130)], [30, 31, 32], [33]),
        ([*range(50, 80), 79, 79, 79, *range(80, 130)], [30, 31, 32], [33]),
        ([*range(50, 80), *range(87, 130)], [], [30]),
        ([*range(50, 80), *range(70, 110)], [], [30]),
        ([*range(50, 80), *[79] * 75, *range(80, 100)], list(range(30, 105)), [105]),
    ],
    ids=["playing", "catching up", "resuming", "skipping", "rewinding", "resuming from beyond the reach"],
)
def test_each_move_is_found(frames, held, stepped):
    found = followed(LEVELS, frames)
    assert frames_of(found) == frames
    assert (np.flatnonzero(found.path.held).tolist(), np.flatnonzero(found.path.stepped).tolist()) == (held, stepped)


@pytest.mark.parametrize(("source_rate", "rate"), [(25, 50), (25, 30), (30, 25), (24, 60), (50, 25)])
@pytest.mark.parametrize("phase", [0, 0.37])
def test_a_converters_repeats_and_drops_are_no_moves(source_rate, rate, phase):
    frames = (50 + np.arange(2 * rate) * source_rate / rate + phase).astype(int).tolist()
    found = followed(LEVELS, frames, rate, source_rate)
    assert frames_of(found) == frames
    assert not (found.path.held | found.path.stepped).any()


def test_the_search_is_spared_only_where_it_would_find_no_move(monkeypatch):
    rng, start, searched_path, searches = np.random.default_rng(3), path.Start(settled=True), path.searched_path, []
    monkeypatch.setattr(path, "searched_path", lambda *given: searches.append(given) or searched_path(*given))
    spared = moved = 0
    for seed in range(40):
        rate, at, frames = rng.choice([25, 25, 30]), rng.integers(1, 24), 50 + np.arange(25)
        frames = (50 + (frames - 50) * 25 / rate).astype(int)
        frames[at : at + rng.integers(1, 30)] += rng.choice([0, -1, 1])
        found = followed(wandering(125, step=rng.choice([0.3, 0.6, 1, 4]), seed=seed), frames.tolist(), int(rate))
        given, before = (found.costs, found.lines, found.cadenced, start), len(searches)
        quick, whole = path.best_path(*given), searched_path(*given)
        np.testing.assert_equal(vars(quick), vars(whole))
        spared, moved = spared + (len(searches) == before), moved + (whole.held | whole.stepped).any()
    assert min(spared, moved) >= 5


def test_a_still_source_is_played_through_and_gives_no_margin():
    found = followed(wandering(200, step=0), list(range(50, 130)))
    assert frames_of(found) == list(range(50, 130))
    assert np.abs(found.margins).max() < 0.01


def test_a_blank_output_is_not_matched_to_a_blank_part_of_the_source():
    levels = wandering(300)
    levels[55:65] = 16
    found = followed(levels, [*range(70, 90), *[60] * 10, *range(100, 130)])
    assert frames_of(found) == list(range(70, 130))
    assert np.flatnonzero(~found.matched).tolist() == list(range(20, 30))


def test_the_delay_to_a_picture_that_the_source_doubles_is_to_its_first_showing():
    found = followed(LEVELS[np.arange(300) // 2], list(range(101, 201, 2)), 25, 50)
    assert found.surest_lag_s() == pytest.approx(-2)
    assert found.margins.sum(axis=0).min() > 100
