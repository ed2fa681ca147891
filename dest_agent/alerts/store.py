"""What must outlive the agent: messages not yet delivered, and incidents not yet over. It holds no URL or secret."""

import logging
import sqlite3
from collections.abc import Collection
from contextlib import closing
from datetime import datetime
from pathlib import Path

from core.errors import InputError
from dest_agent import sqlite_file
from dest_agent.alerts.delivery import QueuedMessage
from dest_agent.alerts.messages import Alert, Message

log = logging.getLogger(__name__)

FILE_NAME = "webhooks.sqlite"
_MIGRATIONS = (
    (
        "CREATE TABLE letters (place INTEGER PRIMARY KEY, webhook TEXT NOT NULL, message_id TEXT NOT NULL, "
        "made TEXT NOT NULL, body BLOB NOT NULL, UNIQUE (webhook, message_id))",
        "CREATE TABLE incidents (id TEXT PRIMARY KEY, link TEXT NOT NULL, kind TEXT NOT NULL, since TEXT NOT NULL)",
    ),
    ("ALTER TABLE incidents ADD COLUMN beginning TEXT",),
)
SCHEMA_VERSION = len(_MIGRATIONS)


class QueueStore:
    """The file is made when there is first something to keep."""

    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / FILE_NAME
        self.failing = False

    def load(self) -> tuple[list[QueuedMessage], list[Alert]]:
        if not self.path.exists():
            return [], []
        try:
            with self._connected() as connection:
                connection.text_factory = bytes.decode  # whose error says that the text is spoilt
                return self._read(connection) if self._version(connection) else ([], [])
        except InputError:
            raise
        except (sqlite3.Error, OSError, ValueError, TypeError) as error:
            if sqlite_file.set_aside_if_damaged(self.path, error):
                return [], []
            words = f"Cannot read the webhooks' queue in {self.path}: {error}. {sqlite_file.advice(error)}"
            raise InputError(words) from error

    def save(self, waiting: Collection[QueuedMessage], incidents: Collection[Alert]) -> None:
        """Both or neither, so that a beginning is never lost while its incident is remembered."""
        if not (waiting or incidents or self.path.exists()):
            self.failing = False
            return
        try:
            with self._connected() as connection, connection:
                connection.execute("BEGIN IMMEDIATE")
                for version in range(self._version(connection), SCHEMA_VERSION):
                    for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                        connection.execute(statement)
                self._write(connection, waiting, incidents)
        except (sqlite3.Error, OSError, ValueError) as error:
            if not (sqlite_file.set_aside_if_damaged(self.path, error) or self.failing):
                words = "Webhooks' messages cannot be kept in %s: %s. %s They are still sent."
                log.error(words, self.path, error, sqlite_file.advice(error))
            self.failing = True  # so it is tried again, with all that is in memory
        else:
            self.failing = False

    def _connected(self) -> closing[sqlite3.Connection]:
        return closing(sqlite_file.connect(self.path))

    def _version(self, connection: sqlite3.Connection) -> int:
        return sqlite_file.stored_version(connection, self.path, SCHEMA_VERSION, "move the file away")

    @staticmethod
    def _read(connection: sqlite3.Connection) -> tuple[list[QueuedMessage], list[Alert]]:
        rows = connection.execute("SELECT webhook, message_id, made, body FROM letters ORDER BY place")
        waiting = [QueuedMessage(webhook, id_, datetime.fromisoformat(made), body) for webhook, id_, made, body in rows]
        return waiting, [_alert_of(*row) for row in connection.execute("SELECT * FROM incidents")]

    @staticmethod
    def _write(
        connection: sqlite3.Connection, waiting: Collection[QueuedMessage], incidents: Collection[Alert]
    ) -> None:
        stored = set(connection.execute("SELECT webhook, message_id FROM letters"))
        by_key = {(message.webhook, message.message_id): message for message in waiting}
        connection.executemany("DELETE FROM letters WHERE webhook = ? AND message_id = ?", stored - by_key.keys())
        connection.executemany(
            "INSERT INTO letters (webhook, message_id, made, body) VALUES (?, ?, ?, ?)",
            [(*key, message.made.isoformat(), message.body) for key, message in by_key.items() if key not in stored],
        )
        connection.execute("DELETE FROM incidents")
        connection.executemany("INSERT INTO incidents VALUES (?, ?, ?, ?, ?)", map(_row_of, incidents))


def _row_of(alert: Alert) -> tuple[str | None, ...]:
    beginning = alert.beginning.model_dump_json() if alert.beginning else None
    return alert.id, alert.link, alert.kind.value, alert.since.isoformat(), beginning


def _alert_of(id_: str, link: str, kind: str, since: str, beginning: str | None = None) -> Alert:
    told = Message.model_validate_json(beginning) if beginning else None
    return Alert.model_validate({"id": id_, "link": link, "kind": kind, "since": since, "beginning": told})
