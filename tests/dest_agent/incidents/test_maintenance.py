"""Windows that are asked for, ended and kept."""

import json
import os
import signal
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from core.errors import InputError
from dest_agent.config import DestConfig
from dest_agent.incidents.maintenance import MOST_PENDING, Maintenance
from dest_agent.incidents.windows import WindowConfig, WindowKeys
from dest_agent.models import Refusal
from rrcal.cli import app
from tests.support.agents import DestProcess, wait_for

NOON, MINUTE = datetime(2027, 1, 5, 12, tzinfo=UTC), timedelta(minutes=1)
LINKS = {"a": None, "b": None}
TOKENS = {"feature_token": "f" * 16, "read_token": "r" * 16, "maintenance_token": "m" * 16}
ROUTE = "/v1/maintenance"


def bearer(name="maintenance_token"):
    return {"Authorization": f"Bearer {TOKENS[name]}"}


@pytest.mark.parametrize(("reason", "ending"), [("", "13:00:00 UTC"), ("new firmware", "UTC, 'new firmware'")])
def test_a_window_is_described_with_its_reason_only_if_it_has_one(tmp_path, reason, ending):
    assert str(Maintenance(tmp_path, (), LINKS).add(WindowKeys(length="1h", reason=reason), NOON)).endswith(ending)


def test_a_window_that_is_ended_early_leaves_its_past_covered_also_after_a_restart(tmp_path):
    maintenance = Maintenance(tmp_path, (), LINKS)
    maintenance.add(WindowKeys(links="a", start=NOON - 5 * MINUTE, length="1h"), NOON)
    later = maintenance.add(WindowKeys(start=NOON + 90 * MINUTE, length="1h"), NOON)
    assert len(maintenance.end(None, NOON + 10 * MINUTE)) == 1
    for each in (maintenance, Maintenance(tmp_path, (), LINKS)):
        assert each.covers("a", NOON, NOON + 10 * MINUTE)
        assert not each.covers("a", NOON, NOON + 11 * MINUTE)
        assert not each.covers("a", NOON - MINUTE, NOON + MINUTE)
        assert not each.covers("b", NOON, NOON)
        assert each.pending(NOON + 10 * MINUTE) == [later]
    maintenance.end(later.id, NOON + 11 * MINUTE)
    assert not maintenance.covers("b", later.start, later.start)
    assert (tmp_path / "maintenance.sqlite").stat().st_mode & 0o777 == 0o600


def test_a_table_that_a_reload_takes_away_leaves_its_past_covered(tmp_path):
    weekly = WindowConfig(days="tue", start="12:00", length="1h", time_zone="UTC")
    maintenance = Maintenance(tmp_path, (weekly,), LINKS)
    assert [window.start for window in maintenance.pending(NOON + 60 * MINUTE)] == [NOON + timedelta(weeks=1)]
    with pytest.raises(Refusal, match="Change it there"):
        maintenance.end("file-1", NOON)
    maintenance.configure((), LINKS, NOON + 10 * MINUTE)
    assert maintenance.covers("a", NOON, NOON + 10 * MINUTE)
    assert not maintenance.covers("a", NOON, NOON + 11 * MINUTE)
    assert maintenance.pending(NOON + 10 * MINUTE) == []


def test_only_windows_that_are_on_or_planned_count_towards_the_limit(tmp_path):
    maintenance = Maintenance(tmp_path, (), LINKS)
    for _ in range(MOST_PENDING):
        maintenance.add(WindowKeys(length="1m"), NOON)
    with pytest.raises(Refusal, match="End one first"):
        maintenance.add(WindowKeys(length="1m"), NOON)
    maintenance.add(WindowKeys(length="1m"), NOON + MINUTE)
    assert maintenance.covers("a", NOON, NOON + 2 * MINUTE)


def test_a_disk_that_fails_starts_no_window_and_keeps_none_from_ending(tmp_path):
    maintenance = Maintenance(tmp_path, (), LINKS)
    maintenance.add(WindowKeys(links="a", length="1h"), NOON)
    (tmp_path / "maintenance.sqlite").unlink()
    (tmp_path / "maintenance.sqlite").mkdir()
    with pytest.raises(Refusal, match="The window was not made"):
        maintenance.add(WindowKeys(links="b", length="1h"), NOON)
    with pytest.raises(Refusal, match="It is ended, but"):
        maintenance.end(None, NOON + MINUTE)
    assert not any(maintenance.covers(link, NOON, NOON + 2 * MINUTE) for link in LINKS)


def test_a_damaged_file_is_set_aside_and_a_newer_one_is_refused(serve, tmp_path):
    path = tmp_path / "maintenance.sqlite"
    path.write_bytes(b"spoilt" * 1000)
    client = serve(**TOKENS)
    assert client.post(ROUTE, json={"length": "1h"}, headers=bearer()).status_code == 201
    (aside,) = tmp_path.glob("maintenance.damaged-*.sqlite")
    assert aside.read_bytes() == b"spoilt" * 1000
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="schema version 2"):
        Maintenance(tmp_path, (), LINKS)


@pytest.mark.parametrize("method", ["GET", "POST", "DELETE"])
def test_no_other_token_opens_it(serve, method):
    client = serve(**TOKENS)
    for headers in ({}, bearer("read_token"), bearer("feature_token")):
        assert client.request(method, ROUTE, json={"length": "1h"}, headers=headers).status_code == 401
    assert client.get("/v1/links", headers=bearer()).status_code == 401
    assert client.get(ROUTE, headers=bearer()).json()["windows"] == []


@pytest.mark.parametrize("settings", [{}, {"no_auth": True}])
def test_it_is_shut_until_a_token_is_set(serve, settings):
    reply = serve(**settings).post(ROUTE, json={"length": "1h"})
    assert (reply.status_code, reply.json()["code"]) == (403, "no_maintenance_token")


@pytest.mark.parametrize("other", ["feature_token", "read_token"])
def test_its_token_must_be_its_own(other):
    with pytest.raises(ValueError, match="must differ from the other tokens"):
        DestConfig(links=[{"name": "a", "input": "-"}], **TOKENS | {"maintenance_token": TOKENS[other]})


def test_a_bad_request_is_refused_with_its_cause(serve):
    client = serve(**TOKENS)
    for body, words in (
        ('{"length": "8d"}', "up to 7 days"),
        ('{"length": "1h", "link": "lab"}', "link: Extra inputs"),
        ('{"length": "1h", "links": ["lob"]}', "no link or ladder is named 'lob'"),
        ('{"length": "1h", "links": []}', "It is empty"),
        ('{"length": "1h", "reason": "a\\nb"}', "one line"),
        ('{"length": "1h", "start": "2001-01-01T00:00Z"}', "already over"),
        ('{"length": "1h", "start": "2199-01-01T00:00Z"}', "within 366 days"),
        ('{"length": "1h", "start": "2199-01-01T00:00"}', "start has no zone"),
        ("length=1h", "Invalid JSON"),
    ):
        reply = client.post(ROUTE, content=body, headers=bearer())
        assert reply.status_code == 422
        assert words in reply.json()["message"]
    assert client.post(ROUTE, content=b" " * 70_000, headers=bearer()).status_code == 413
    assert client.delete(f"{ROUTE}?id=mw_0", headers=bearer()).status_code == 422
    assert client.delete(f"{ROUTE}/mw_0", headers=bearer()).status_code == 404
    assert client.get(ROUTE, headers=bearer()).json()["windows"] == []


@pytest.mark.system
def test_the_command_starts_a_window_that_outlives_a_kill_and_the_file_is_followed(tmp_path):
    def run(*arguments):
        env = {"RRCAL_URL": dest.url, "RRCAL_MAINTENANCE_TOKEN": TOKENS["maintenance_token"]}
        return CliRunner().invoke(app, ["maintenance", *arguments], env=env, catch_exceptions=False).output

    path, tomorrow = tmp_path / "links.toml", f"{datetime.now(UTC) + timedelta(days=1):%F %R}"
    os.mkfifo(tmp_path / "empty")
    path.write_text(f'[[links]]\nname = "lab"\ninput = "{tmp_path}/empty"\n')
    flags = "--config", path, "--maintenance-token", TOKENS["maintenance_token"]
    with DestProcess(tmp_path, *flags) as dest:
        with pytest.raises(InputError, match="either --link NAME or --all"):
            run("start", "--for", "1h")
        started = run("start", "--link", "lab", "--for", "1h", "--reason", "new encoder").removeprefix("added: ")
        planned = json.loads(run("plan", "--all", "--start", tomorrow, "--time-zone", "UTC", "--for", "5m", "--json"))
        assert f"127.0.0.1 added the maintenance window {started.strip()}" in dest.log
        dest.kill()
    with DestProcess(tmp_path, *flags) as dest:
        assert run("list").startswith(f"on: {started}planned: {planned['id']} for all links, {tomorrow}:00 to ")
        assert run("end").startswith(f"ended: {started.split()[0]} for 'lab'")
        assert run("end", "--id", planned["id"]).startswith("called off: ")
        assert run("list") == "No window is on or planned.\n"
        path.write_text(path.read_text() + '[[maintenance]]\ndays="sun"\nstart="02:00"\nlength="1s"\ntime_zone="UTC"')
        dest.process.send_signal(signal.SIGHUP)
        dest.wait_for_log("Reloaded")
        assert ", weekly: file-1 for all links" in run("list")


@pytest.mark.system
def test_a_fault_in_a_window_raises_no_alarm_until_the_window_is_ended(serve):
    client = serve(**TOKENS)
    client.agent.maintenance.add(WindowKeys(length="1h"), datetime.now(UTC) - MINUTE)

    def shows(*lines):
        return set(lines) <= set(client.get("/metrics", headers=bearer("read_token")).text.splitlines())

    alarming = 'rrcal_alarming_incidents{kind="no_video",link="lab",source="lab"}'
    wait_for(lambda: shows('rrcal_open_incidents{kind="no_video",link="lab"} 1.0', f"{alarming} 0.0"), every_s=0.1)
    wait_for(lambda: shows('rrcal_planned{link="lab",source="lab"} 1.0', f"{alarming} 0.0"), every_s=0.1)
    client.delete(ROUTE, headers=bearer())
    wait_for(lambda: shows('rrcal_planned{link="lab",source="lab"} 0.0', f"{alarming} 1.0"), every_s=0.1)
