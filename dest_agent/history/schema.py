"""The history database's tables.

A field added to `Sample` or `LiveEvent` gets its column when the file is opened. For any other change, add a step to
_MIGRATIONS, and never edit an earlier one.
"""

import sqlite3
from collections.abc import Collection, Mapping
from pathlib import Path

from dest_agent.sqlite_file import DamageError, code_of, stored_version

FILE_NAME = "history.sqlite"

Columns = Mapping[str, Collection[str]]  # by table

_VERSION_1 = """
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
CREATE INDEX IF NOT EXISTS events_by_time ON events (link, time_ms)
"""
# An added column rewrites no row, so this is as quick for a year of history as for none.
_VERSION_2 = """
ALTER TABLE samples ADD COLUMN speed REAL;
ALTER TABLE samples ADD COLUMN sound_status TEXT;
ALTER TABLE samples ADD COLUMN lip_sync_ms REAL;
ALTER TABLE samples ADD COLUMN sound_delay_ms REAL;
ALTER TABLE samples ADD COLUMN sound_gain_db REAL;
ALTER TABLE samples ADD COLUMN sound_channels TEXT
"""
_VERSION_3 = """
ALTER TABLE samples ADD COLUMN psnr_db REAL;
ALTER TABLE samples ADD COLUMN psnr_uncertainty_db REAL
"""
_VERSION_4 = """
ALTER TABLE events ADD COLUMN incident_id TEXT;
ALTER TABLE events ADD COLUMN open INTEGER;
ALTER TABLE events ADD COLUMN ending TEXT;
UPDATE events SET incident_id = 'inc_' || lower(hex(randomblob(16))), open = 0, ending = 'mended';
CREATE UNIQUE INDEX events_by_id ON events (incident_id);
CREATE INDEX open_events ON events (time_ms) WHERE open;
CREATE INDEX all_events_by_time ON events (time_ms)
"""
# A new database goes through them all, so it is the same as a migrated one.
_MIGRATIONS = (_VERSION_1, _VERSION_2, _VERSION_3, _VERSION_4)
SCHEMA_VERSION = len(_MIGRATIONS)


def prepare(connection: sqlite3.Connection, path: Path, columns: Columns) -> None:
    """Make the file ready to be written, with at least these columns."""
    try:
        version = stored_version(connection, path, SCHEMA_VERSION, "choose another --data-dir")
        missing = _missing(connection, columns)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA cache_size = -512")
        if version < SCHEMA_VERSION or missing:
            _migrate(connection, version, columns)
    except UnicodeDecodeError as error:  # SQLite's message quotes the spoilt bytes
        raise DamageError("its schema is spoilt") from error
    except sqlite3.Error as error:
        if code_of(error) == sqlite3.SQLITE_ERROR:  # its tables are not those that its header promises
            raise DamageError(str(error)) from error
        raise


def _missing(connection: sqlite3.Connection, columns: Columns) -> list[tuple[str, str]]:
    missing = []
    for table, wanted in columns.items():
        present = {name for _, name, *_ in connection.execute(f"PRAGMA table_info({table})")}
        missing += [(table, column) for column in wanted if column not in present]
    return missing


def _migrate(connection: sqlite3.Connection, version: int, columns: Columns) -> None:
    """In one transaction with the version number, so that a kill leaves the old database or the new one."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        for migration in _MIGRATIONS[version:]:
            for statement in migration.split(";"):
                connection.execute(statement)
        for table, column in _missing(connection, columns):
            connection.execute(f'ALTER TABLE {table} ADD COLUMN "{column}"')  # untyped: it keeps what it is given
        connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
