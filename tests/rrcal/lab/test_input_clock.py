from dataclasses import replace

import numpy as np
import pytest

from rrcal.lab.link import InputClock
from tests.support.footage import QCIF, footage
from video_io.live.input import Arrival

RATE = 30


def offsets(lateness_s, restart_at=np.inf):
    clock, (picture,) = InputClock(), footage(QCIF, 1)
    return [
        clock.add(Arrival(replace(picture, time_s=index / RATE), index / RATE + late_s, True, int(index >= restart_at)))
        for index, late_s in enumerate(lateness_s)
    ]


def test_the_frames_that_an_ending_input_lets_go_are_not_sent_early():
    assert offsets([0] * 60 + [-0.012, -0.012 - 1 / RATE]) == pytest.approx([0] * 62)


def test_a_start_up_burst_holds_up_nothing_that_follows_it():
    lateness_s = np.maximum(0, 0.5 - np.arange(60) / RATE)
    assert offsets(lateness_s) == pytest.approx(lateness_s)


def test_an_input_that_comes_sooner_for_good_is_followed():
    assert offsets([0] * 60 + [-0.02] * 10)[62:] == pytest.approx([-0.02] * 8)


def test_an_input_that_restarts_is_timed_afresh():
    assert offsets([0] * 60 + [0.5] * 10, restart_at=60)[60:] == pytest.approx([0.5] * 10)
