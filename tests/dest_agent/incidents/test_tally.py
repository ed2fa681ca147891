from dest_agent.incidents.log import News
from dest_agent.incidents.tally import AlarmTally
from dest_agent.models import LiveEvent
from tests.support.hooks import NOON, live_result


def event(name, kind, **fields):
    return LiveEvent(id=name, time=NOON, kind=kind, duration_s=0, message="", **fields)


def test_a_links_own_incidents_count_once_when_over_and_its_largest_step_shows_for_five_minutes():
    tally = AlarmTally()

    def add(now_s, *events):
        alarming = frozenset(each.id for each in events if each.alarming)
        tally.add(News(live_result(), now_s, (), {}, frozenset(), {}, recent=events, alarming=alarming))
        return dict(tally.counts), tally.largest_step_ms

    assert add(0, event("1", "freeze", open=True)) == ({}, 0)
    stall = event("1", "freeze"), event("2", "delay_step", step_ms=2000, cause="1")
    assert add(1, *stall) == add(2, *stall) == ({"freeze": 1}, 0)
    assert add(3, event("3", "delay_step", step_ms=-250))[1] == -250
    assert add(100, event("4", "delay_step", step_ms=40)) == ({"freeze": 1, "delay_step": 2}, -250)
    assert (add(310)[1], add(410)[1]) == (40, 0)
