"""All the stages together, on real footage."""

import tracemalloc
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from core.choices import Causality
from core.full_reference.vfd import matching
from core.full_reference.vfd.matching import match_instants
from core.full_reference.vfd.products import Query, sliding_rows
from tests.support.footage import QCIF, coded, footage, h264, impaired, retimed, shown

STALLS = [*range(5, 25), *[24] * 6, *range(25, 45), *[44] * 4, *range(49, 80)]


@cache
def source():
    return footage(QCIF, 90)


def matches(originals, processed, causality=Causality.BEST_PATH, first_align=0, reach=15):
    queries = (
        Query((picture.y,), cv2.absdiff(picture.y, before.y), first_align + picture.index, 1)
        for before, picture in zip([processed[0], *processed], processed, strict=False)
    )
    return list(match_instants(sliding_rows((each.y for each in originals), queries, reach), causality, False))


def frame_map(*arguments, **options):
    return [match.source for match in matches(*arguments, **options)]


@pytest.mark.parametrize("causality", Causality)
def test_freezes_and_skips_are_found_through_coding_and_gain(causality):
    processed = coded(impaired(shown(source(), STALLS), luma=(0.85, 12)), h264(24))
    found = matches(source(), processed, causality)
    assert [match.source for match in found] == STALLS
    assert all(match.candidates[0] == match.source for match in found)


def test_best_path_beats_the_papers_rules_on_a_slow_scene_under_heavy_coding():
    slow = footage(QCIF, 90, clips=["bigbuckbunny"])
    processed = coded(shown(slow, STALLS), h264(36))
    wrong = {each: np.sum(np.array(frame_map(slow, processed, each)) != STALLS) for each in Causality}
    assert wrong[Causality.BEST_PATH] < wrong[Causality.PAPER] / 2


def test_a_steady_cadence_is_followed_in_a_slow_scene():
    slow, cadence = footage(QCIF, 90, clips=["bigbuckbunny"]), [at // 2 * 2 for at in range(10, 80)]
    found = frame_map(slow, coded(shown(slow, cadence), h264(30)), first_align=10)
    assert np.mean(np.array(found) == cadence) > 0.95


def test_a_replay_is_matched_only_without_causality():
    replay = [*range(10, 40), 30, 31, 32, *range(43, 70)]
    processed = coded(shown(source(), replay), h264(24))
    assert frame_map(source(), processed, Causality.NONE, first_align=10) == replay
    assert frame_map(source(), processed, first_align=10) == [*replay[:30], None, None, None, *replay[33:]]


def test_pictures_from_beyond_the_source_have_no_match():
    found = frame_map(retimed(source()[10:70]), coded(source()[:80], h264(24)), first_align=-10)
    assert found == [*[None] * 10, *range(60), *[None] * 10]


def test_black_and_other_content_have_no_match():
    black = replace(source()[0], y=np.full_like(source()[0].y, 16))
    other = footage(QCIF, 5, clips=["carphone_pristine"])
    processed = retimed([*source()[:20], *[black] * 5, *other, *source()[30:60]])
    assert frame_map(source(), coded(processed, h264(24))) == [*range(20), *[None] * 10, *range(30, 60)]


def test_a_match_outside_the_window_is_not_guessed():
    found = matches(source(), coded(retimed(source()[42:70]), h264(24)), first_align=37, reach=4)
    assert all(match.source is None for match in found)
    assert any(match.at_search_limit for match in found)


@pytest.mark.parametrize("causality", [Causality.BEST_PATH, Causality.PAPER])
def test_passages_join_without_a_seam(monkeypatch, causality):
    monkeypatch.setattr(matching, "PASSAGE", 22)
    monkeypatch.setattr(matching, "LOOK_AHEAD", 10)
    assert frame_map(source(), coded(shown(source(), STALLS), h264(24)), causality) == STALLS


@pytest.mark.slow
def test_memory_does_not_grow_with_length(monkeypatch):
    monkeypatch.setattr(matching, "PASSAGE", 40)
    monkeypatch.setattr(matching, "LOOK_AHEAD", 10)

    def planes(count):
        return (np.random.default_rng(at).integers(0, 256, (32, 32), np.uint8) for at in range(count))

    def peak_bytes(count):
        queries = (Query((plane,), plane, at, 1) for at, plane in enumerate(planes(count)))
        tracemalloc.start()
        try:
            found = match_instants(sliding_rows(planes(count), queries, 10), Causality.BEST_PATH, False)
            assert all(match.source == at for at, match in enumerate(found))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short = peak_bytes(130)
    assert peak_bytes(650) < 1.1 * short
