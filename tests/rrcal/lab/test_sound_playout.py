from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from core.media.picture import VideoFormat
from core.media.samples import Samples
from rrcal.lab.schedule import Schedule
from rrcal.lab.sound_playout import SoundPlayout

VIDEO = VideoFormat(64, 64, Fraction(10))
RATE = 8000
SLOPE = 0.01  # each sample holds its own time, times this


def block(first):
    times_s = np.arange(first, first + 800) / RATE
    return Samples(np.array([times_s, -times_s], np.float32) * SLOPE, RATE, first / RATE, ("FL", "FR"))


def pieces(start, changes, blocks):
    playout = SoundPlayout(Schedule({"delay": "0.43"} | start, changes))
    return [piece for samples in blocks for piece in playout.add(samples, VIDEO)]


def played(start, changes):
    """What each channel holds at a time of the output, which must have no gaps."""
    given = pieces(start, changes, map(block, range(0, 4 * RATE, 800)))
    assert all(abs(later.time_s - earlier.end_s) < 1e-9 for earlier, later in pairwise(given))
    values = np.hstack([piece.values for piece in given]) / SLOPE
    return lambda time_s: tuple(values[:, round((time_s - given[0].time_s) * RATE)])


@pytest.mark.parametrize(
    ("start", "change", "heard"),
    [
        ({}, "1:gain=1", {1.0: 0.6, 3.0: 2.6}),  # 0.4 s of the delay is whole frames
        ({"lip-sync": "0.3"}, "1:gain=1", {0.5: 0, 1.0: 0.3}),
        ({"lip-sync": "-0.1235"}, "1:gain=1", {1.0: 0.7235}),
        ({}, "1:lip-sync=0.2", {1.39: 0.99, 1.5: 0, 1.61: 1.01}),
        ({}, "1:lip-sync=-0.2", {1.39: 0.99, 1.41: 1.21}),
        ({"lip-sync": "0.05"}, "1:delay=2.2", {1.4: 0.95, 2.5: 0, 3.5: 1.25}),
        ({}, "1:freeze=1", {1.9: 1.5}),
        ({}, "1:mute=0.5", {1.39: 0.99, 1.41: 0, 1.89: 0, 1.91: 1.51}),
        ({"mute": "on"}, "2:mute=off", {2.39: 0, 2.41: 2.01}),
        ({}, "1:sound-gain=-20", {1.0: 0.6, 2.4: 0.2}),
        ({}, "1:swap-channels=on", {1.0: 0.6, 2.4: -2.0}),
        ({"pulldown": "on"}, "9:gain=1", {1.39: 1.0}),  # the frames begin 0.4 and 0.38 s late by turns
        ({"speed": "0.8"}, "9:gain=1", {1.4: 0.8, 4.41: 3.208}),
    ],
)
def test_sound_goes_with_its_picture_but_for_the_faults(start, change, heard):
    at = played(start, [change])
    for time_s, source_s in heard.items():
        assert at(time_s) == pytest.approx((source_s, -source_s), abs=1e-5)


def test_an_outage_is_not_made_up_for_with_a_flood_of_silence():
    given = pieces({}, (), [block(0), block(90 * RATE)])
    assert sum(piece.end_s - piece.time_s for piece in given) == pytest.approx(0.1 + 0.4 + 0.1)
    assert given[-1].end_s == pytest.approx(90.5)
