"""Writes samples and events in batches, and removes old ones. A disk that fails never stops the measuring."""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

from core.errors import InputError
from dest_agent.history.schema import FILE_NAME, cells_of, open_for_writing, to_ms
from dest_agent.models import LiveEvent, Sample

log = logging.getLogger(__name__)

HELD_SAMPLES = 2000  # kept in memory while the disk fails; the oldest give way
HELD_EVENTS = 2000
DELETED_AT_ONCE = 2000
_EXPIRED = {
    "samples": "time_ms < :before",
    "events": "time_ms < :before AND time_ms + duration_s * 1000 < :before AND NOT open",
}
_PASSING_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)


class HistoryWriter:
    """Any thread may add; one thread flushes and expires."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self.problem: str | None = None
        self._connection: sqlite3.Connection | None = None
        self._samples: deque[tuple[str, Sample]] = deque(maxlen=HELD_SAMPLES)
        self._events: dict[str, tuple[str, LiveEvent]] = {}
        self._lock = threading.Lock()
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            self._connect()
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _PASSING_FAULTS:
                raise InputError(f"Cannot keep history in {self.path}: {error}. Check --data-dir.") from error
            self._report(error)

    def add(self, link: str, row: Sample | LiveEvent) -> None:
        """An event takes the place of an earlier one with its id."""
        with self._lock:
            if isinstance(row, Sample):
                self._samples.append((link, row))
                return
            self._events[row.id] = link, row
            if len(self._events) > HELD_EVENTS:
                del self._events[next(iter(self._events))]

    def flush(self) -> None:
        with self._lock:
            events, samples = list(self._events.values()), list(self._samples)
        try:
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
        except sqlite3.Error as error:
            self._report(error)
            return
        if self.problem and (events or samples):
            log.info("History is being written again.")
            self.problem = None

    def _write(self, table: str, rows: Iterable[tuple[str, Sample | LiveEvent]]) -> None:
        with self._connect() as connection:
            for link, row in rows:
                _insert(connection, table, link, row)

    def expire(self, now: datetime, retention: timedelta) -> None:
        """Delete a bounded number of old rows of each link, those no longer configured included."""
        try:
            with self._connect() as connection:
                for (link,) in connection.execute("SELECT id FROM links").fetchall():
                    for table, expired in _EXPIRED.items():
                        old = f"SELECT id FROM {table} WHERE link = :link AND {expired} ORDER BY time_ms LIMIT :limit"
                        limits = {"link": link, "before": to_ms(now - retention), "limit": DELETED_AT_ONCE}
                        connection.execute(f"DELETE FROM {table} WHERE id IN ({old})", limits)
        except sqlite3.Error as error:
            self._report(error)

    def close(self) -> None:
        self.flush()
        if self._connection:
            self._connection.close()
            self._connection = None

    def _connect(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = open_for_writing(self.path)
        return self._connection

    def _report(self, error: Exception) -> None:
        if self.problem is None:
            log.error("History cannot be written to %s: %s. Measuring goes on.", self.path, error)
        self.problem = f"History is not being stored ({error}). Check the free space under --data-dir."


def _insert(connection: sqlite3.Connection, table: str, link: str, row: Sample | LiveEvent) -> None:
    cells = cells_of(row)
    columns = [f'"{column}"' for column in cells]
    statement = (
        f"INSERT INTO {table} (link, {', '.join(columns)}) SELECT id{', ?' * len(cells)} FROM links WHERE name = ?"
    )
    if table == "events":  # it keeps its row id, and so its place among the pages
        statement += f" ON CONFLICT (incident_id) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in columns)}"
    connection.execute("INSERT OR IGNORE INTO links (name) VALUES (?)", (link,))
    connection.execute(statement, (*cells.values(), link))
