"""A lasting change of the link's sound gain, and what is none."""

import re

import numpy as np
import pytest

from tests.support.sound_link import RATE, SoundLink, delayed, spliced, stereo

SOURCE = stereo(18)
OUTPUT = delayed(SOURCE, 0.4)
WORDS = re.compile(r"The sound's gain (rose|fell) by (\S+) dB, to (\S+) dB\.")
TIMES_S = np.arange(SOURCE.shape[1]) / RATE


def changes(events):
    """The time of each, which way it went, by how much, and to what."""
    told = [(event, WORDS.fullmatch(event.message)) for event in events if event.kind == "sound_gain_change"]
    return [(event.time_s, words[1], (float(words[2]), float(words[3]))) for event, words in told]


def faded(times_s, gains_db):
    return OUTPUT * 10 ** (np.interp(TIMES_S, times_s, gains_db) / 20)


def test_a_cut_is_one_event_in_a_file_and_live():
    link = SoundLink(SOURCE, faded([9, 9.001], [0, -6]))
    expected = [(pytest.approx(9, abs=0.5), "fell", pytest.approx((6, -6), abs=0.2))]
    assert changes(link.file().events) == expected
    assert changes(event for _, reading in link.live() for event in reading.events) == expected


def test_a_fader_that_takes_two_seconds_is_one_too():
    found = changes(SoundLink(SOURCE, faded([8, 10], [-6, -3])).file().events)
    assert found == [(pytest.approx(9, abs=0.6), "rose", pytest.approx((3, -3), abs=0.2))]


@pytest.mark.parametrize(
    "output",
    [
        pytest.param(faded([8, 8.001, 10, 10.001], [0, -6, -6, 0]), id="a dip"),
        pytest.param(faded([6, 6.001, 12, 12.001], [0, -200, -200, 0]), id="a loss"),
        pytest.param(spliced(OUTPUT, OUTPUT * [[1], [0]], 9), id="a channel dies"),
    ],
)
def test_other_faults_are_no_change_of_gain(output):
    assert not changes(SoundLink(SOURCE, output).file().events)


def test_a_compressor_that_meets_a_louder_scene_is_none():
    source = spliced(SOURCE / 10, SOURCE, 9)
    assert not changes(SoundLink(source, delayed(spliced(source, source / 3, 9), 0.4)).file().events)
