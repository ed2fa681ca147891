"""Pictures that a decoder has patched say nothing sure of a link's levels."""

from dataclasses import replace
from itertools import dropwhile

import cv2
import pytest

from core.results.result import EventKind
from tests.support.calibrating import calibrated, events_of, watched
from tests.support.footage import QCIF, footage, impaired, retimed

DIMMED, FROM = (0.8, 20), 90


def watched_with_dimming(frames, until, damaged_until):
    """The luma gain of each reading from the first that has one, and the changes of levels."""
    source = retimed(footage(QCIF, frames))
    shown = source[:FROM] + impaired(source[FROM:until], luma=DIMMED) + source[until:]
    readings = watched(source, [replace(each, damaged=FROM <= each.index < damaged_until) for each in shown])
    lumas = [reading.result.levels and reading.result.levels.y for _, reading in readings]
    changes = [event for event in events_of(readings) if event.kind is EventKind.LEVELS_CHANGE]
    return [luma and luma.gain for luma in dropwhile(lambda luma: luma is None, lumas)], changes


def test_a_spell_of_damage_gives_the_right_levels_or_none():
    gains, changes = watched_with_dimming(300, until=180, damaged_until=180)
    assert None in gains
    assert all(gain is None or gain == pytest.approx(1, abs=0.01) for gain in gains)
    assert gains[-1]
    assert not changes


@pytest.mark.parametrize(
    ("frames", "damaged_until"), [(270, 120), pytest.param(495, 495, marks=pytest.mark.slow)], ids=["brief", "lasting"]
)
def test_a_change_that_came_with_damage_is_told_in_the_end(frames, damaged_until):
    gains, changes = watched_with_dimming(frames, frames, damaged_until)
    assert gains[-1] == pytest.approx(DIMMED[0], abs=0.01)
    assert [change.time_s for change in changes] == [pytest.approx(FROM / 30, abs=1)]


@pytest.mark.slow
def test_damage_that_bears_no_mark_is_no_change_of_levels():
    """The last encoder has coded afresh a picture in which the scene before still shows through."""
    source = retimed(footage(QCIF, 240, start=250))
    ghost = footage(QCIF, 1)[0].y // 8
    smeared = [replace(each, y=cv2.addWeighted(each.y, 0.87, ghost, 1, 20)) for each in source[125:200]]
    result = calibrated(source, [*source[:125], *smeared, *source[200:]])
    assert EventKind.LEVELS_CHANGE not in [event.kind for event in result.events]
    assert result.levels.y.gain == pytest.approx(1, abs=0.005)
