"""Faults, gaps and restarts on a simulated link: each fault is on record once, with the length that was seen."""

import random
from fractions import Fraction

import pytest

from core.media.picture import VideoFormat
from tests.support.simulated_link import BEGINNING, SimulatedLink

VIDEO = VideoFormat(176, 144, Fraction(10))
DELAY_S = 0.4
SWITCHES = {"freeze": "frozen", "black": "black", "other_content": "other_content"}


@pytest.fixture
def link():
    link = SimulatedLink(VIDEO, DELAY_S)
    assert link.run(5)[-1].result.status == "locked"
    return link


def faults(link):
    return [event for event in link.record.values() if event.kind in SWITCHES]


def began_s(event):
    return (event.time - BEGINNING).total_seconds()


def pause(link, switch, seconds):
    setattr(link, switch, False)
    link.run(seconds)
    setattr(link, switch, True)


def restart_source(link):
    pause(link, "connected", 3)
    link.restart_source()


def jump(link):
    link.epoch += 1


INTERRUPTIONS = {
    "video stops": lambda link: pause(link, "dest_has_video", 3),
    "uplink is cut": lambda link: pause(link, "connected", 5),
    "source restarts": restart_source,
    "agent is stopped": lambda link: link.restart_dest(killed=False),
    "agent is killed": SimulatedLink.restart_dest,
    "timestamps jump": jump,
}


def test_a_freeze_is_listed_while_it_lasts_and_keeps_its_id(link):
    link.frozen = True
    assert link.run(3)[-1].result.faults == ("freeze",)
    (early,) = faults(link)
    assert (early.open, early.ending, began_s(early)) == (True, None, pytest.approx(5 + DELAY_S, abs=0.11))
    link.run(1)
    link.frozen = False
    while faults(link)[0].open:
        link.run(0.1)
    assert faults(link)[0].duration_s == 4
    assert link.run(5)[-1].result.faults == ()
    (event,) = faults(link)
    assert (event.id, event.time, event.open, event.ending) == (early.id, early.time, False, "mended")
    assert (event.duration_s, event.message) == (4, "The output froze for 4.00 s.")


@pytest.mark.parametrize("kind", SWITCHES)
def test_a_fault_that_the_end_of_the_feed_cuts_off_has_the_length_that_was_seen(link, kind):
    setattr(link, SWITCHES[kind], True)
    link.run(1.5 + DELAY_S)
    link.dest_has_video = False
    assert link.run(4)[-1].result.faults == ("no_video",)
    (event,) = faults(link)
    assert (event.kind, event.ending, event.duration_s) == (kind, "feed_lost", pytest.approx(1.5, abs=0.11))


@pytest.mark.slow
def test_another_feed_with_timestamps_of_its_own_is_other_content(link):
    for link.other_content in (True, False):
        jump(link)
        link.run(12 if link.other_content else 4)
    (event,) = link.record.values()
    assert (event.kind, event.ending) == ("other_content", "mended")
    assert (began_s(event), event.duration_s) == pytest.approx((5 + DELAY_S, 12), abs=0.6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_every_fault_is_on_record_once_among_gaps_and_restarts(link, seed):
    """An interruption comes between two faults, or within one once the agent has had time to be sure of it."""
    draw, truth = random.Random(seed), []
    for interruption in draw.sample(list(INTERRUPTIONS), len(INTERRUPTIONS)):
        kind, start_s, within = draw.choice(list(SWITCHES)), link.now_s, draw.random() < 0.7
        setattr(link, SWITCHES[kind], True)
        seen_s = draw.uniform(1, 4) + (2 + 3 * (kind == "other_content")) * within
        link.run(seen_s)
        if within:
            INTERRUPTIONS[interruption](link)
            link.run(draw.choice([0, 2, 9]))
        setattr(link, SWITCHES[kind], False)
        truth.append((kind, start_s + DELAY_S, seen_s, link.now_s - start_s, interruption))
        if not within:
            link.run(draw.uniform(4, 5))
            INTERRUPTIONS[interruption](link)
        assert link.run(6)[-1].result.status == "locked"
    assert [event.kind for event in faults(link)] == [kind for kind, *_ in truth], (truth, faults(link))
    for event, (_, start_s, seen_s, whole_s, interruption) in zip(faults(link), truth, strict=True):
        assert began_s(event) == pytest.approx(start_s, abs=0.25), interruption
        assert min(seen_s, whole_s) - 2 <= event.duration_s <= whole_s + 0.6, interruption
    assert not any(event.open for event in link.record.values())
