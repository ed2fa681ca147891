"""Pictures that a decoder has patched are no other content, and say nothing sure of a link's levels."""

from dataclasses import replace
from itertools import dropwhile

import cv2
import numpy as np
import pytest

from core.results.result import EventKind
from tests.support.calibrating import calibrated, events_of, watched
from tests.support.footage import CIF, QCIF, footage, h264, impaired, mpeg2, read, retimed, write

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


@pytest.mark.slow
@pytest.mark.parametrize("coding", [h264(24, g="30"), mpeg2(4)], ids=["h264", "mpeg2"])
def test_the_loss_of_half_the_datagrams_is_damage(tmp_path, coding):
    source, path = footage(CIF, 330), tmp_path / "lossy.ts"
    stream, random = write(path, source, coding).read_bytes(), np.random.default_rng(1)
    spell = range(len(stream) * 4 // 10, len(stream) * 6 // 10)
    starts = [at for at in range(0, len(stream), 1316) if at not in spell or random.random() < 0.5]
    path.write_bytes(b"".join(stream[at : at + 1316] for at in starts))
    output = read(path)
    for events in (calibrated(source, output).events, events_of(watched(source, output))):
        kinds = {event.kind for event in events}
        assert EventKind.DEGRADED in kinds
        assert not kinds & {EventKind.OTHER_CONTENT, EventKind.LEVELS_CHANGE}
