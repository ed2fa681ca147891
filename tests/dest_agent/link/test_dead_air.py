from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.media.picture import VideoFormat
from core.media.samples import Samples
from dest_agent.link.dead_air import OutputAir
from tests.support.simulated_link import BEGINNING, SimulatedLink

VIDEO = VideoFormat(176, 144, Fraction(10))


def on_record(link):
    return [(event.kind, event.referenced) for event in link.record.values()]


def airs(link, change, seconds):
    """The source itself changes."""
    pictures = link._pictures
    link._pictures = map(change, pictures)
    updates = link.run(seconds)
    link._pictures = pictures
    return updates


def black(picture):
    return replace(picture, y=np.full_like(picture.y, 16))


@pytest.mark.slow
def test_a_source_that_is_black_and_silent_for_10_s_is_dead_air():
    link = SimulatedLink(VIDEO, 0.4)
    link.run(3)
    assert airs(link, black, 9.5)[-1].result.faults == ()
    assert airs(link, black, 2.5)[-1].result.faults == ("source_black",)
    assert link.run(3)[-1].result.faults == ()
    (event,) = link.record.values()
    assert (event.origin, (event.time - BEGINNING).total_seconds()) == (None, pytest.approx(3, abs=0.2))
    assert event.duration_s == pytest.approx(12, abs=1)


@pytest.mark.parametrize(
    ("settings", "faults"),
    [({}, ()), ({"source_frozen_after_s": 3}, ("source_frozen",)), ({"source_silent_after_s": 5}, ("source_silent",))],
)
def test_a_still_or_silent_source_is_a_fault_only_past_the_users_time(settings, faults):
    link = SimulatedLink(VIDEO, 0.4, **settings)
    slide = next(link._pictures).y
    assert airs(link, lambda picture: replace(picture, y=slide), 6.5)[-1].result.faults == faults


@pytest.mark.parametrize(("switch", "kind"), [("frozen", "freeze"), ("black", "black")])
def test_a_fault_inside_a_loss_of_the_uplink_is_on_record_with_no_reference(switch, kind):
    link = SimulatedLink(VIDEO, 0.4)
    link.run(3)
    link.connected = False
    for on, seconds in ((False, 4), (True, 3), (False, 1)):
        setattr(link, switch, on)
        link.run(seconds)
    assert on_record(link) == [("no_features", True), (kind, False)]
    *_, event = link.record.values()
    assert (event.duration_s, event.alarming) == (pytest.approx(3, abs=0.15), False)
    assert event.message.startswith("With no features to compare it with")


@pytest.mark.parametrize(("blind_since_s", "lengths_s"), [(100, [3]), (102.5, [2.5]), (None, [])])
def test_silence_is_sighted_only_while_there_is_no_reference(blind_since_s, lengths_s):
    air = OutputAir()
    for second, level in enumerate([0.1, 0.1, 0, 0, 0, 0.1]):
        air.add_sound(Samples(np.full((2, 8000), level, np.float32), 8000, second, ("FL", "FR")))
    assert [each.duration_s for each in air.look(blind_since_s, 6, 100)] == lengths_s
