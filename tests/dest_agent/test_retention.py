import logging
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from dest_agent.history.writer import HistoryWriter
from dest_agent.models import LiveEvent, Sample
from dest_agent.pictures.snapshots import Moment, Snapshots, Still
from dest_agent.pictures.store import PictureFolder
from dest_agent.retention import Uptime, to_ms
from tests.support.agents import wait_for
from tests.support.hooks import NOON

RETENTION = timedelta(hours=10)
DAY_H = 24


def at(hours):
    return NOON + timedelta(hours=hours)


def run(folder, from_h, hours, last_stored=None):
    """One run of an agent, and what has expired by its end."""
    uptime = Uptime(folder, last_stored)
    for minute in range(0, 60 * hours + 1, 5):
        uptime.note(at(from_h) + timedelta(minutes=minute))
    return uptime.expired(RETENTION)


def gone(expired, hours):
    return [hour for hour in hours if to_ms(at(hour)) in expired]


def test_an_agent_that_keeps_running_deletes_by_the_clock(tmp_path):
    run(tmp_path, 0, 6)
    assert gone(run(tmp_path, 6.05, 7), range(14)) == [0, 1, 2, 3]


@pytest.mark.parametrize("wrong_h", [60 * DAY_H, 8, -50 * 365 * DAY_H])
def test_a_wrong_clock_costs_nothing_at_that_start_or_the_next(tmp_path, wrong_h):
    run(tmp_path, 0, 6)
    hours = [*range(9), 6 + wrong_h, 7 + wrong_h, 8 + wrong_h]
    for from_h in (6 + wrong_h, 7 + wrong_h, 7):
        assert gone(run(tmp_path, from_h, 1), hours) == []


def test_after_a_real_absence_old_records_go_as_fast_as_new_ones_come(tmp_path):
    run(tmp_path, 0, 10)
    back_h = 60 * DAY_H
    assert gone(run(tmp_path, back_h, 4), range(11)) == [0, 1, 2, 3]
    assert gone(run(tmp_path, back_h + 4, 7), [*range(11), back_h, back_h + 1]) == [*range(11), back_h]


def test_a_clock_that_starts_in_1970_at_every_boot_does_not_stop_retention(tmp_path):
    for boot in range(5):
        run(tmp_path, -56 * 365 * DAY_H, 0)
        expired = run(tmp_path, 4 * boot, 4)
    assert gone(expired, range(21)) == list(range(10))


def test_an_earlier_release_is_taken_to_have_run_until_its_last_sample(tmp_path):
    assert gone(run(tmp_path, 60 * DAY_H, 0, last_stored=at(12)), range(13)) == [0, 1]
    (tmp_path / "uptime.json").write_text("spoilt")
    assert gone(run(tmp_path, 60 * DAY_H, 0, last_stored=at(60 * DAY_H)), range(13)) == []


@pytest.mark.system
def test_an_agent_that_starts_60_days_on_deletes_only_what_was_already_old_and_says_so(serve, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    old, recent = (datetime.now(UTC) - timedelta(days=days) for days in (100, 60))
    with closing(HistoryWriter(tmp_path)) as history:
        for time in (old, recent):
            event = LiveEvent(time=time, kind="freeze", duration_s=1, message="")
            history.add("lab", event)
            history.add("lab", Sample(time=time, status="locked"))
            PictureFolder(tmp_path / "pictures").add(
                "lab", Snapshots(event, {Moment.AFTER: Still(b"jpeg", time)}), 10**6
            )
    client = serve({"name": "lab", "pictures": True})
    wait_for(lambda: "Deleted 1 samples and 1 events" in caplog.text and "Deleted 1 pictures" in caplog.text)
    assert "The clock reads 60 days" in caplog.text
    for route, key in (("history", "samples"), ("events", "events"), ("pictures", "events")):
        oldest = client.get(f"/v1/links/lab/{route}").json()[key][0]
        assert to_ms(datetime.fromisoformat(oldest["time"])) == to_ms(recent)
