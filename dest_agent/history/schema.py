"""The history database's tables. A change to them needs a new SCHEMA_VERSION and a migration from each older one."""

import sqlite3
from datetime import UTC, datetime, timedelta
from pathlib import Path

from core.errors import InputError

FILE_NAME = "history.sqlite"
SCHEMA_VERSION = 1
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)

_TABLES = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS links (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS samples (
    id INTEGER PRIMARY KEY, link INTEGER NOT NULL REFERENCES links, time_ms INTEGER NOT NULL, status TEXT NOT NULL,
    delay_ms REAL, delay_frames REAL, delay_confidence REAL, shift_x REAL, shift_y REAL, scale_x REAL, scale_y REAL,
    y_gain REAL, y_offset REAL, cb_gain REAL, cb_offset REAL, cr_gain REAL, cr_offset REAL,
    valid_top INTEGER, valid_left INTEGER, valid_bottom INTEGER, valid_right INTEGER, bits_per_second INTEGER
);
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY, link INTEGER NOT NULL REFERENCES links, time_ms INTEGER NOT NULL,
    kind TEXT NOT NULL, duration_s REAL NOT NULL, message TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS samples_by_time ON samples (link, time_ms);
CREATE INDEX IF NOT EXISTS events_by_time ON events (link, time_ms);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


def to_ms(time: datetime) -> int:
    """Unix milliseconds; a time with no zone is taken as UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return EPOCH + time_ms * MILLISECOND


def open_for_writing(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1, check_same_thread=False)
    try:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{path} has schema version {version}, and this rrcal knows {SCHEMA_VERSION}. "
                "Upgrade rrcal, or choose another --data-dir."
            )
        connection.execute("PRAGMA journal_mode = WAL")
        # A commit has reached the operating system, so it outlives the process; a power cut can take the last ones.
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA cache_size = -512")
        if version < SCHEMA_VERSION:
            connection.executescript(_TABLES)
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=1)
    connection.row_factory = sqlite3.Row
    return connection
