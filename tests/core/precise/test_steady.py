"""A link that has been steady for a minute is measured with less work, and must be followed no more slowly."""

from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from core.history.processed import ProcessedHistory
from core.media.picture import VideoFormat
from core.precise.pooling import measurements
from rrcal.lab.programme import programme
from tests.support.calibrating import messages_of, watched_messages
from tests.support.footage import impaired, retimed

pytestmark = pytest.mark.slow

VIDEO = VideoFormat(176, 144, Fraction(10))
STEADY_S, CHANGE_S, END_S = 12, 24, 46


@pytest.fixture(scope="module")
def source():
    pictures = list(islice(programme(VIDEO, seed=4), 10 * END_S))
    return pictures, list(messages_of(pictures))


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        ({"shift": (2, 0)}, ["geometry_change"]),
        ({"luma": (0.9, 4)}, ["levels_change"]),
        ({"shift": (0.4, 0), "luma": (1, 1)}, []),
    ],
)
def test_a_change_is_followed_as_soon(source, monkeypatch, change, kinds):
    pictures, messages = source
    output = pictures[: 10 * CHANGE_S] + impaired(pictures[10 * CHANGE_S :], **change)
    fit_sampled, fitted = measurements.fit_sampled, []
    monkeypatch.setattr(measurements, "fit_sampled", lambda *given: fitted.append(1) or fit_sampled(*given))
    monkeypatch.setattr(measurements, "STEADY_S", 10 * END_S)
    busy, busy_fits = watched_messages(messages, output), len(fitted)
    monkeypatch.setattr(measurements, "STEADY_S", STEADY_S)
    steady = watched_messages(messages, output)
    assert len(fitted) - busy_fits < busy_fits - 5
    assert [kind for _, kind in changes_told(steady)] == kinds
    assert changes_told(steady) == changes_told(busy)
    truth = change.get("shift", (0, 0))[0], change.get("luma", (1, 0))[1]
    ours, theirs = (np.abs(figures_of(readings) - truth).mean(axis=0) for readings in (steady, busy))
    assert (ours < theirs + np.array([0.02, 0.1])).all()


def test_pictures_that_are_measured_are_let_go_and_a_new_delay_is_found_as_soon(source, monkeypatch):
    pictures, messages = source
    output = retimed(pictures[: 10 * CHANGE_S] + pictures[10 * CHANGE_S - 50 : 10 * CHANGE_S + 50])
    release, released_s = ProcessedHistory.release, []
    monkeypatch.setattr(ProcessedHistory, "release", lambda *given: released_s.append(given[1]) or release(*given))
    busy = watched_messages(messages, output)
    assert not released_s
    monkeypatch.setattr(measurements, "STEADY_S", STEADY_S)
    steady = watched_messages(messages, output)
    assert STEADY_S < released_s[2] < CHANGE_S
    ours, theirs = ([each.result.delay and each.result.delay.frames for _, each in run] for run in (steady, busy))
    assert ours == theirs
    assert ours[-1] == 50
    assert [each.result.quality for _, each in steady] == [each.result.quality for _, each in busy]


def changes_told(readings):
    return [(at_s, event.kind) for at_s, each in readings for event in each.events if event.kind.endswith("change")]


def figures_of(readings):
    results = [reading.result for at_s, reading in readings if at_s > CHANGE_S and reading.result.levels]
    return np.array([(result.geometry.shift_x, result.levels.y.offset) for result in results])
