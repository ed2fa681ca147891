"""The history database's tables.

A field added to `Sample` or `LiveEvent` gets its column when the file is opened. For any other change, add a step to
_MIGRATIONS, and never edit an earlier one.
"""

import json
import sqlite3
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, get_args, get_origin

from dest_agent.models import LiveEvent, Sample
from dest_agent.stored_version import stored_version

FILE_NAME = "history.sqlite"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)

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
_MODELS = {"samples": Sample, "events": LiveEvent}
_RENAMED = {"time": "time_ms", "id": "incident_id"}


def cells_of(row: Sample | LiveEvent) -> dict[str, Any]:
    """By column, without the link. Lists and tables are stored as JSON."""
    fields = row.model_dump(mode="json", exclude={"link"}) | {"time": to_ms(row.time)}
    return {
        _column(name): json.dumps(value, separators=(",", ":")) if isinstance(value, list | dict) else value
        for name, value in fields.items()
    }


def fields_of(model: type[Sample | LiveEvent], row: sqlite3.Row) -> dict[str, Any]:
    """A null is left out, so that a row from before a field was added gets that field's default."""
    cells = dict(row)
    fields = {name: cell for name in model.model_fields if (cell := cells.get(_column(name))) is not None}
    decoded = {name: json.loads(fields[name]) for name in _JSON_FIELDS[model] if name in fields}
    return fields | decoded | {"time": from_ms(fields["time"])}


def _json_fields(model: type[Sample | LiveEvent]) -> list[str]:
    return [
        name
        for name, field in model.model_fields.items()
        if {tuple, dict} & set(map(get_origin, (field.annotation, *get_args(field.annotation))))
    ]


_JSON_FIELDS = {model: _json_fields(model) for model in _MODELS.values()}


def _column(field: str) -> str:
    return _RENAMED.get(field, field)


def to_ms(time: datetime) -> int:
    """Unix milliseconds; a time with no zone is taken as UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return EPOCH + time_ms * MILLISECOND


def open_for_writing(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=1, check_same_thread=False)
    try:
        version = _known_version(connection, path)
        connection.execute("PRAGMA journal_mode = WAL")
        # A commit has reached the operating system, so it outlives the process; a power cut can take the last ones.
        connection.execute("PRAGMA synchronous = NORMAL")
        connection.execute("PRAGMA cache_size = -512")
        if version < SCHEMA_VERSION or _missing_columns(connection):
            _migrate(connection, path)
    except BaseException:
        connection.close()
        raise
    return connection


def _known_version(connection: sqlite3.Connection, path: Path) -> int:
    return stored_version(connection, path, SCHEMA_VERSION, "choose another --data-dir")


def _missing_columns(connection: sqlite3.Connection) -> list[tuple[str, str]]:
    missing = []
    for table, model in _MODELS.items():
        present = {name for _, name, *_ in connection.execute(f"PRAGMA table_info({table})")}
        missing += [(table, column) for column in map(_column, model.model_fields) if column not in present]
    return missing


def _migrate(connection: sqlite3.Connection, path: Path) -> None:
    """In one transaction with the version number, so that a kill leaves the old database or the new one."""
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        # Read again under the lock: another agent may have just done it.
        for migration in _MIGRATIONS[_known_version(connection, path) :]:
            for statement in migration.split(";"):
                connection.execute(statement)
        for table, column in _missing_columns(connection):
            connection.execute(f'ALTER TABLE {table} ADD COLUMN "{column}"')  # untyped: it keeps what it is given
        connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")


def open_for_reading(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=1)
    connection.row_factory = sqlite3.Row
    return connection
