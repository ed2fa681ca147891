"""Which of the estimator's events a live link tells."""

import pytest

from core.results.result import Event, EventKind
from dest_agent.link.events import EventLog
from dest_agent.link.timing import TimedDelay


@pytest.mark.parametrize(("duration_s", "told"), [(1, False), (5, True)])
def test_black_is_told_only_if_the_source_was_seen_at_one_of_its_ends(duration_s, told):
    log = EventLog()
    log.add_delay(TimedDelay(0.4, 10, 0.4, 0.0, 1.0, 1.0))
    log.blind_at_source.add(10, 13)
    log.add_event(Event(kind=EventKind.BLACK, time_s=11, duration_s=duration_s, message=""), 0)
    assert bool(log.take()) == told
