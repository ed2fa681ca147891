"""Files of records that are spoilt, locked or taken away."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from core.errors import InputError
from dest_agent.alerts.store import QueueStore
from dest_agent.history.reader import HistoryQuery
from dest_agent.history.writer import HistoryWriter
from dest_agent.retention import Expired
from tests.dest_agent.history.test_history import at, fill, numbers
from tests.support.agents import wait_for

STORED = Path(__file__).parents[1] / "stored"
PAGE = 4096
SPOILS = {
    "header": lambda data: b"x" * 100 + data[100:],
    "version": lambda data: data[:60] + b"\x7fxyz" + data[64:],
    "schema": lambda data: data.replace(b"CREATE TABLE", b"CRE\xffTE TABLE"),
    "cut short": lambda data: data[: len(data) // 2],
    "someone's notes": lambda _: b"notes\n" * 100,
}


@pytest.fixture
def path(tmp_path):
    with closing(HistoryWriter(tmp_path)) as writer:
        fill(writer, range(1000))
    return writer.path


def spoil_root_page(path, name):
    with closing(sqlite3.connect(path)) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (name,)).fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * PAGE)
        file.write(b"\xff" * PAGE)


def aside(path):
    (found,) = path.parent.glob(f"{path.stem}.damaged-*.sqlite")
    return found


@pytest.mark.parametrize("spoil", SPOILS.values(), ids=SPOILS)
def test_a_history_found_damaged_at_the_start_is_set_aside_untouched(path, spoil, caplog):
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    with closing(HistoryWriter(path.parent)) as writer:
        fill(writer, [0])
        assert (numbers(writer.reader), [each.code for each in writer.warnings()]) == ([0], ["damaged_file"])
    assert aside(path).read_bytes() == spoilt
    assert aside(path).name in caplog.text


@pytest.mark.parametrize("found_in", ["a write", "retention", "a read"])
def test_a_spoilt_page_is_set_aside_with_its_log_wherever_it_is_found(path, found_in):
    spoil_root_page(path, "samples")
    with closing(HistoryWriter(path.parent)) as writer:
        with writer._connect() as connection:
            connection.execute("INSERT INTO links (name) VALUES ('only in the log')")
        before = path.read_bytes(), Path(f"{path}-wal").read_bytes()
        if found_in == "retention":
            writer.expire(Expired.before(at(500)))
        elif found_in == "a read":
            with pytest.raises(sqlite3.DatabaseError):
                numbers(writer.reader)
            writer.flush()
        assert bool(writer.damaged_files) == (found_in != "a write")
        fill(writer, [0, 1])
        assert (numbers(writer.reader), writer.problem) == ([0, 1], None)
    assert (aside(path).read_bytes(), Path(f"{aside(path)}-wal").read_bytes()) == before


def test_a_row_that_makes_no_sense_does_not_hide_the_others(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE samples SET status = CAST(x'ff00' AS TEXT) WHERE delay_ms IN (1, 999)")
    with closing(HistoryWriter(path.parent)) as writer:
        assert (numbers(writer.reader, limit=3), writer.reader.last_sample("lab")) == ([0, 2], None)


def test_a_locked_history_is_not_blamed_on_space_and_a_write_does_not_hide_blocked_retention(path):
    with closing(HistoryWriter(path.parent)) as writer:
        with closing(sqlite3.connect(path)) as other:
            other.execute("BEGIN IMMEDIATE")
            writer.expire(Expired.before(at(500)))
        fill(writer, [1000])
        assert writer.problem.endswith("(database is locked). Another program has the file locked.")
        writer.expire(Expired.before(at(500)))
        assert writer.warnings() == []


def test_a_history_that_is_deleted_under_the_agent_is_begun_again(path):
    with closing(HistoryWriter(path.parent)) as writer:
        for file in path.parent.iterdir():
            file.unlink()
        fill(writer, [0])
        assert len(writer.reader.samples("lab", HistoryQuery()).samples) == 1
        shutil.rmtree(path.parent)
        fill(writer, [1])
        assert "No such file" in writer.problem


@pytest.mark.parametrize("spoil", SPOILS.values(), ids=SPOILS)
def test_a_damaged_queue_is_set_aside_and_what_is_in_memory_is_stored_anew(tmp_path, spoil):
    for folder in (tmp_path / "at the start", tmp_path / "later"):
        folder.mkdir()
        store = QueueStore(folder)
        shutil.copy(STORED / "webhooks-v1.sqlite", store.path)
        held = store.load()
        store.path.write_bytes(spoilt := spoil(store.path.read_bytes()))
        if folder.name == "later":
            store.save(*held)
        else:
            assert store.load() == ([], [])
        store.save(*held)
        assert (aside(store.path).read_bytes(), store.load(), store.failing) == (spoilt, held, False)


def test_a_locked_queue_is_not_taken_for_a_damaged_one(tmp_path):
    store = QueueStore(tmp_path)
    with closing(sqlite3.connect(shutil.copy(STORED / "webhooks-v1.sqlite", store.path))) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="Another program has the file locked"):
            store.load()
    assert store.load()[0]


@pytest.mark.system
def test_an_agent_goes_on_past_damage_and_says_so(path, serve):
    for file in (path, path.with_name("webhooks.sqlite")):
        file.write_bytes(b"x" * PAGE)
    client = serve()
    wait_for(lambda: "rrcal_damaged_files 2.0" in client.get("/metrics").text)
    wait_for(lambda: "damaged_file" in [each["code"] for each in client.get("/v1/links/lab").json()["warnings"]])
    wait_for(lambda: client.get("/v1/links/lab/history").json()["samples"])
    assert "rrcal_history_writable 1.0" in client.get("/metrics").text
