"""Writes samples and events in batches, and removes old ones. A disk that fails never stops the measuring."""

import logging
import sqlite3
from collections import deque
from datetime import datetime, timedelta
from pathlib import Path

from core.errors import InputError
from dest_agent.history.schema import FILE_NAME, open_for_writing, to_ms
from dest_agent.models import LiveEvent, Sample

log = logging.getLogger(__name__)

HELD_SAMPLES = 2000  # kept in memory while the disk fails; the oldest give way
HELD_EVENTS = 2000
DELETED_AT_ONCE = 2000
_PASSING_FAULTS = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_BUSY)


class HistoryWriter:
    """Any thread may add; one thread flushes and expires."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self.problem: str | None = None
        self._connection: sqlite3.Connection | None = None
        self._held: dict[str, deque[tuple[str, Sample | LiveEvent]]] = {
            "samples": deque(maxlen=HELD_SAMPLES),
            "events": deque(maxlen=HELD_EVENTS),
        }
        try:
            data_dir.mkdir(parents=True, exist_ok=True)
            self._connect()
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF not in _PASSING_FAULTS:
                raise InputError(f"Cannot keep history in {self.path}: {error}. Check --data-dir.") from error
            self._report(error)

    def add(self, link: str, row: Sample | LiveEvent) -> None:
        self._held["samples" if isinstance(row, Sample) else "events"].append((link, row))

    def flush(self) -> None:
        for table, held in self._held.items():
            rows = [held.popleft() for _ in range(len(held))]
            if not rows:
                continue
            try:
                with self._connect() as connection:
                    for link, row in rows:
                        _insert(connection, table, link, row)
            except sqlite3.Error as error:
                room = (held.maxlen or 0) - len(held)
                held.extendleft(rows[::-1][:room])
                self._report(error)
                return
            if self.problem:
                log.info("History is being written again.")
                self.problem = None

    def expire(self, now: datetime, retention: timedelta) -> None:
        """Delete a bounded number of old rows of each link, those no longer configured included."""
        try:
            with self._connect() as connection:
                for (link,) in connection.execute("SELECT id FROM links").fetchall():
                    for table in self._held:
                        old = f"SELECT id FROM {table} WHERE link = ? AND time_ms < ? ORDER BY time_ms LIMIT ?"
                        limits = (link, to_ms(now - retention), DELETED_AT_ONCE)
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
    cells = row.model_dump(exclude={"time"}) | {"time_ms": to_ms(row.time)}
    connection.execute("INSERT OR IGNORE INTO links (name) VALUES (?)", (link,))
    connection.execute(
        f"INSERT INTO {table} (link, {', '.join(cells)}) SELECT id{', ?' * len(cells)} FROM links WHERE name = ?",
        (*cells.values(), link),
    )
