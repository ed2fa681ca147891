"""Writes samples and events in batches, and removes old ones. A disk that fails never stops the measuring."""

import logging
import os
import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from core.errors import InputError
from core.results.result import Notice
from dest_agent import sqlite_file
from dest_agent.history.reader import HistoryReader
from dest_agent.history.rows import COLUMNS, cells_of
from dest_agent.history.schema import FILE_NAME, prepare
from dest_agent.models import LiveEvent, Sample
from dest_agent.retention import DeletionLog, Expired

log = logging.getLogger(__name__)

HELD_SAMPLES = 2000  # kept in memory while the disk fails; the oldest give way
HELD_EVENTS = 2000
DELETED_AT_ONCE = 2000
_EXPIRED = {
    "samples": "time_ms >= :start AND time_ms < :end",
    "events": "time_ms < :end AND time_ms + duration_s * 1000 BETWEEN :start AND :end - 1 AND NOT open",
}
_PASSING_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)
_FAULTS = (sqlite3.Error, OSError, InputError)
_STORING, _EXPIRING = "History is not being stored", "Old history is not being deleted"


class HistoryWriter:
    """Any thread may add; one thread flushes and expires."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self.reader = HistoryReader(self.path)
        self.damaged_files: list[str] = []  # set aside in the data folder, the webhooks' too
        self._problems: dict[str, str] = {}  # replaced, and never changed
        self._connection: sqlite3.Connection | None = None
        self._opened: os.stat_result | None = None
        self._samples: deque[tuple[str, Sample]] = deque(maxlen=HELD_SAMPLES)
        self._events: dict[str, tuple[str, LiveEvent]] = {}
        self._given_up = 0
        self._lock = threading.Lock()
        self._deletions = DeletionLog("past --retention-days")
        try:
            self._past_damage(self._connect)
        except (OSError, sqlite3.Error) as error:
            if sqlite_file.code_of(error) not in _PASSING_FAULTS:
                raise InputError(f"Cannot keep history in {self.path}: {error}. Check --data-dir.") from error
            self._report(_STORING, error)
        self._look_for_damaged_files()

    @property
    def problem(self) -> str | None:
        return next(iter(self._problems.values()), None)

    def warnings(self) -> list[Notice]:
        notices = [Notice(code="history_failed", message=problem)] if (problem := self.problem) else []
        if names := self.damaged_files:
            words = f"Damaged records were set aside as {names[-1]}. Take that file out of --data-dir to clear this."
            notices.append(Notice(code="damaged_file", message=words))
        return notices

    def add(self, link: str, row: Sample | LiveEvent) -> None:
        """An event takes the place of an earlier one with its id."""
        with self._lock:
            if isinstance(row, Sample):
                self._given_up += len(self._samples) == HELD_SAMPLES
                self._samples.append((link, row))
                return
            self._events[row.id] = link, row
            if len(self._events) > HELD_EVENTS:
                self._given_up += 1
                del self._events[next(iter(self._events))]

    def flush(self) -> None:
        if self._events or self._samples or self.reader.damage:
            self._attempt(_STORING, self._flush)

    def expire(self, expired: Expired) -> None:
        """Delete a bounded number of old rows of each link, those no longer configured included."""
        self._attempt(_EXPIRING, lambda: self._expire(expired))
        self._look_for_damaged_files()

    def close(self) -> None:
        self.flush()
        self._deletions.tell()
        self._disconnect()

    def _flush(self) -> None:
        with self._lock:
            events, samples = list(self._events.values()), list(self._samples)
        self._write("events", events)
        with self._lock:
            for held in events:
                if self._events.get(held[1].id) is held:
                    del self._events[held[1].id]
        self._write("samples", samples)
        written = set(map(id, samples))
        with self._lock:
            while self._samples and id(self._samples[0]) in written:
                self._samples.popleft()
            given_up, self._given_up = self._given_up, 0
        if given_up:
            log.error("%d rows of history were lost while they could not be stored.", given_up)

    def _write(self, table: str, rows: Iterable[tuple[str, Sample | LiveEvent]]) -> None:
        connection = self._connect()
        # Any commit outlives the process. An event's waits for the disk, and so outlives a power cut too.
        connection.execute(f"PRAGMA synchronous = {'FULL' if table == 'events' else 'NORMAL'}")
        with connection:
            for link, row in rows:
                _insert(connection, table, link, row)

    def _expire(self, expired: Expired) -> None:
        counts = dict.fromkeys(_EXPIRED, 0)
        with self._connect() as connection:
            for (link,) in connection.execute("SELECT id FROM links").fetchall():
                for table, in_range in _EXPIRED.items():
                    old = f"SELECT id FROM {table} WHERE link = :link AND {in_range} ORDER BY time_ms LIMIT :limit"
                    bounds = [
                        {"link": link, "start": start_ms, "end": end_ms, "limit": DELETED_AT_ONCE}
                        for start_ms, end_ms in expired.ranges
                    ]
                    counts[table] += connection.executemany(f"DELETE FROM {table} WHERE id IN ({old})", bounds).rowcount
        self._deletions.add(**counts)

    def _attempt(self, job: str, work: Callable[[], object]) -> None:
        """Each job has its own problem, so that one that succeeds does not hide one that fails."""
        try:
            self._past_damage(work)
        except _FAULTS as error:
            self._report(job, error)
        else:
            if job in self._problems:
                self._problems = {other: words for other, words in self._problems.items() if other != job}
                if not self._problems:
                    log.info("History is being written again.")

    def _past_damage(self, work: Callable[[], object]) -> None:
        try:
            if damage := self.reader.damage:
                raise damage
            work()
        except sqlite3.Error as error:
            if not sqlite_file.is_damage(error):
                raise
            with self.reader.turn:
                sqlite_file.set_aside(self.path, error)
                self.reader.damage = None
                self._disconnect()
                self._look_for_damaged_files()
                self._connect()
            work()

    def _connect(self) -> sqlite3.Connection:
        """Anew if the file has been deleted or replaced, since what went into the old one would be lost."""
        if self._connection and self._opened:
            with suppress(FileNotFoundError):
                if os.path.samestat(self._opened, self.path.stat()):
                    return self._connection
            log.error("%s was moved or deleted while the agent ran. It is opened anew.", self.path)
        self._disconnect()
        self._connection = sqlite_file.connect(self.path)
        try:
            prepare(self._connection, self.path, COLUMNS)
        except _FAULTS as error:
            if not sqlite_file.is_damage(error):  # a damaged file is closed only once it has been moved
                self._disconnect()
            raise
        self._opened = self.path.stat()
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = self._opened = None

    def _look_for_damaged_files(self) -> None:
        with suppress(OSError):
            self.damaged_files = sqlite_file.set_aside_in(self.path.parent)

    def _report(self, job: str, error: Exception) -> None:
        words = f"{job} ({getattr(error, 'strerror', None) or error}). {sqlite_file.advice(error)}"
        if not self._problems:
            log.error("%s: %s Measuring goes on.", self.path, words)
        self._problems = self._problems | {job: words}


def _insert(connection: sqlite3.Connection, table: str, link: str, row: Sample | LiveEvent) -> None:
    cells = cells_of(row)
    columns = [f'"{column}"' for column in cells]
    values = f"SELECT id{', ?' * len(cells)} FROM links WHERE name = ?"
    statement = f"INSERT INTO {table} (link, {', '.join(columns)}) {values}"
    if table == "events":  # it keeps its row id, and so its place among the pages
        statement += f" ON CONFLICT (incident_id) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in columns)}"
    connection.execute("INSERT OR IGNORE INTO links (name) VALUES (?)", (link,))
    connection.execute(statement, (*cells.values(), link))
