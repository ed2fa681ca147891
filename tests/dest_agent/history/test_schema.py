"""The migration from version 1, in processes that are killed part of the way through it."""

import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest

from dest_agent.history.reader import HistoryQuery, HistoryReader
from dest_agent.history.schema import FILE_NAME, prepare
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import Sample
from tests.support.agents import ROOT

STORED = Path(__file__).parents[1] / "stored"
ROWS = 2000
FIRST_COLUMNS = """id, link, time_ms, status, delay_ms, delay_frames, delay_confidence, shift_x, shift_y, scale_x,
scale_y, y_gain, y_offset, cb_gain, cb_offset, cr_gain, cr_offset, valid_top, valid_left, valid_bottom, valid_right,
bits_per_second"""
KILLED_AT_A_STATEMENT = """
import itertools, os, signal, sqlite3
connect, numbers = sqlite3.connect, itertools.count()

def traced(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.set_trace_callback(lambda _: next(numbers) == {} and os.kill(os.getpid(), signal.SIGKILL))
    return connection

sqlite3.connect = traced
"""
# The kernel ends the process in the write that would take the log past this size.
KILLED_AT_A_BYTE = """
import os, resource, signal, sqlite3
connect = sqlite3.connect

def limit(statement):
    if statement == "COMMIT":
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))

def traced(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.set_trace_callback(limit)
    return connection

signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
sqlite3.connect = traced
"""
MIGRATE = """
import sys
from dest_agent.history.schema import prepare
prepare(sqlite3.connect(sys.argv[1]), sys.argv[1], {"samples": ["added"]})
os._exit(0)
"""


@pytest.fixture
def old(tmp_path):
    """The stored version 1 database, with more rows."""
    path = shutil.copy(STORED / "history-v1.sqlite", tmp_path / FILE_NAME)
    with closing(sqlite3.connect(path)) as database, database:
        insert = "INSERT INTO samples (link, time_ms, status, delay_ms) VALUES (1, ?, 'locked', ?)"
        database.executemany(insert, ((1000 * second, second / 8) for second in range(ROWS)))
    return path


def migrate(path):
    with closing(sqlite3.connect(path)) as database:
        prepare(database, path, {"samples": ["added"]})


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        columns = {"links": "*", "samples": FIRST_COLUMNS, "events": "id, link, time_ms, kind, duration_s, message"}
        rows = {name: database.execute(f"SELECT {each} FROM {name}").fetchall() for name, each in columns.items()}
        return rows | {"version": database.execute("PRAGMA user_version").fetchone()[0]}


def as_migrated(before):
    return before | {"version": 4}


def layout(path):
    with closing(sqlite3.connect(path)) as database:
        names = database.execute("SELECT type, name FROM sqlite_master ORDER BY name").fetchall()
        return [(name, database.execute(f"PRAGMA {kind}_info({name})").fetchall()) for kind, name in names]


def test_every_row_is_kept_and_the_tables_are_those_of_a_new_database(old, tmp_path):
    before = contents(old)
    stored = shutil.copy(STORED / "history-v3.sqlite", tmp_path / "stored")
    for path in (old, stored, tmp_path / "new"):
        migrate(path)
    assert (before["version"], len(before["samples"])) == (1, ROWS + 2)
    assert contents(old) == as_migrated(before)
    assert layout(old) == layout(tmp_path / "new") == layout(stored)


@pytest.mark.parametrize(
    ("killing", "step", "death", "least_kills"),
    [(KILLED_AT_A_STATEMENT, 1, signal.SIGKILL, 14), (KILLED_AT_A_BYTE, 1000, signal.SIGXFSZ, 4)],
    ids=["before each statement", "inside the commit"],
)
def test_a_kill_leaves_version_1_whole_and_the_next_start_migrates_it(old, killing, step, death, least_kills, tmp_path):
    before = contents(old)
    for kills in count():
        victim = shutil.copy(old, tmp_path / f"victim {kills}")
        script = killing.format(kills * step) + MIGRATE
        code = subprocess.run([sys.executable, "-S", "-B", "-c", script, victim], cwd=ROOT).returncode
        if code == 0:
            break
        assert code == -death
        # The next start gets the files just as the kill left them, log and all.
        restarted = tmp_path / f"restarted {kills}"
        for left in tmp_path.glob(f"{victim.name}*"):
            shutil.copy(left, tmp_path / left.name.replace(victim.name, restarted.name))
        migrate(restarted)
        assert contents(victim) == before
        assert contents(restarted) == as_migrated(before)
    assert kills >= least_kills
    assert contents(victim) == as_migrated(before)


def test_a_database_that_is_locked_at_the_start_is_read_as_it_is_and_migrated_later(old, tmp_path):
    with closing(sqlite3.connect(old)) as other:
        other.execute("BEGIN IMMEDIATE")
        writer = HistoryWriter(tmp_path)
        assert "locked" in writer.problem
        assert HistoryReader(old).samples("lab", HistoryQuery(limit=9)).samples[8].delay_ms == 1
    writer.add("lab", sample := Sample(time="2030-01-01T00:00Z", status="locked", lip_sync_ms=80))
    writer.close()
    assert writer.problem is None
    assert HistoryReader(old).samples("lab", HistoryQuery(order="desc", limit=1)).samples == (sample,)
