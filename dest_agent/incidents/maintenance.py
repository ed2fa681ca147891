"""An agent's maintenance windows: those of links.toml, and those asked for over REST, which it keeps on disk."""

import logging
import secrets
import sqlite3
import threading
from collections.abc import Iterable, Sequence
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import AwareDatetime, Field

from core.errors import InputError
from core.results.result import Frozen
from dest_agent import sqlite_file
from dest_agent.incidents.windows import (
    DAY,
    WEEK,
    Ladders,
    Occurrence,
    WindowConfig,
    WindowKeys,
    check_names,
    links_named,
)
from dest_agent.models import Refusal

log = logging.getLogger(__name__)

FILE_NAME = "maintenance.sqlite"
SCHEMA_VERSION = 1
MOST_PENDING = 100
MOST_PAST = 200  # an incident may be judged after its window, or have begun in one that this one joins
LONGEST_ASKED = WEEK
FURTHEST_AHEAD = timedelta(days=366)
_OF_FILE = "file-"


class MaintenanceWindow(Frozen):
    id: str = Field(description="`file-N` is the Nth [[maintenance]] table.")
    links: tuple[str, ...] = Field(description="Links or ladders. None means all.")
    start: AwareDatetime
    end: AwareDatetime
    reason: str
    weekly: bool = Field(default=False, description="If so, these are its present or next start and end.")

    def spans(self, since: datetime, until: datetime) -> list[Occurrence]:
        return [Occurrence(self.start, self.end)] if self.end >= since and self.start <= until else []

    def __str__(self) -> str:
        links = ", ".join(map(repr, self.links)) or "all links"
        reason = f", {self.reason!r}" if self.reason else ""
        return f"{self.id} for {links}, {self.start:%F %T} to {self.end:%F %T} UTC{reason}"


class WindowList(Frozen):
    time: datetime = Field(description="The agent's clock.")
    windows: tuple[MaintenanceWindow, ...]


class Maintenance:
    """Changes take turns, and replace what readers see, so that a reader waits for neither a lock nor the disk."""

    def __init__(self, data_dir: Path, tables: Sequence[WindowConfig], ladders: Ladders) -> None:
        self._path, self._lock = data_dir / FILE_NAME, threading.Lock()
        self._tables, self._ladders = tables, ladders
        self._use(_load(self._path))
        for window in self.pending(datetime.now(UTC)):
            log.info("Maintenance window %s.", window)

    def covers(self, link: str, start: datetime, end: datetime) -> bool:
        """Whether all that time lies in the link's windows."""
        reached = self.covered_until(link, start, end)
        return reached > start and reached >= end

    def covered_until(self, link: str, start: datetime, far_enough: datetime) -> datetime:
        """The end of the link's windows that run on from `start`, which is itself the answer if none does."""
        windows, reached = self._of_link.get(link, ()), start
        while ends := [span.end for each in windows for span in each.spans(reached, reached) if span.end > reached]:
            if (reached := max(ends)) >= far_enough:
                break
        return reached

    def pending(self, now: datetime) -> list[MaintenanceWindow]:
        """Those that are on or to come, soonest first."""
        windows = [window for window in self._asked if window.end > now]
        for number, table in enumerate(self._tables, start=1):
            spans = table.spans(now, now + 2 * WEEK) if table.days else [table.once()]
            windows += [_of_table(number, table, span) for span in spans if span.end > now][:1]
        return sorted(windows, key=lambda window: window.start)

    def configure(self, tables: Sequence[WindowConfig], ladders: Ladders, now: datetime) -> None:
        """A table that is changed or taken away leaves its last day covered, as a window that is ended does."""
        with self._lock:
            past = [
                _of_table(number, table, Occurrence(span.start, min(span.end, now)))
                for number, table in enumerate(self._tables, start=1)
                if table not in tables
                for span in table.spans(now - DAY, now)
            ]
            earlier, self._tables, self._ladders = self._tables, tables, ladders
            self._use(_trimmed([*self._asked, *past], now))
        if earlier != tables:
            log.info("The settings now have %d maintenance windows.", len(tables))

    def add(self, keys: WindowKeys, now: datetime) -> MaintenanceWindow:
        """It is on the disk when this returns. Raises InputError or Refusal, and then nothing has changed."""
        start, end = keys.once(default_start=now)
        start = max(start, now)  # what has happened is not excused afterwards
        if end <= now:
            raise InputError(f"It is already over: the agent's clock says {now:%F %T} UTC.")
        if end - start > LONGEST_ASKED:
            raise InputError(f"It may last up to {LONGEST_ASKED.days} days. A longer window belongs in links.toml.")
        if start - now > FURTHEST_AHEAD:
            raise InputError(f"It must start within {FURTHEST_AHEAD.days} days.")
        links = tuple(dict.fromkeys(keys.links))
        window_id = f"mw_{secrets.token_hex(6)}"
        window = MaintenanceWindow(id=window_id, links=links, start=start, end=end, reason=keys.reason)
        with self._lock:
            check_names(links, self._ladders, "links")
            if sum(each.end > now for each in self._asked) >= MOST_PENDING:
                raise Refusal(409, "too_many_windows", f"{MOST_PENDING} windows are on or planned. End one first.")
            windows = _trimmed([*self._asked, window], now)
            _save(self._path, windows, "The window was not made")
            self._use(windows)
        return window

    def end(self, window_id: str | None, now: datetime) -> list[MaintenanceWindow]:
        """That window, or else all asked for that are on. Gives them as they now are: what is past stays covered."""
        with self._lock:
            pending = [each for each in self._asked if each.end > now]
            chosen = [each for each in pending if (each.id == window_id if window_id else each.start <= now)]
            if window_id and not chosen:
                if any(each.id == window_id for each in self.pending(now)):
                    raise Refusal(409, "in_settings", "That window is in links.toml. Change it there, and reload.")
                raise Refusal(404, "unknown_window", "No window with that id is on or planned.")
            ended = [each.model_copy(update={"end": max(now, each.start)}) for each in chosen]
            self._use([each for each in (*self._asked, *ended) if each not in chosen and each.end > each.start])
            if ended:  # after they are ended, since a full disk must not keep alerts off
                _save(self._path, self._asked, "It is ended, but a restart may bring it back")
        return ended

    def _use(self, asked: list[MaintenanceWindow]) -> None:
        of_link: dict[str, list[MaintenanceWindow | WindowConfig]] = {link: [] for link in self._ladders}
        windows: list[MaintenanceWindow | WindowConfig] = [*self._tables, *asked]
        for window in windows:
            for link in links_named(window.links, self._ladders):
                of_link[link].append(window)
        self._asked, self._of_link = asked, of_link


def _of_table(number: int, table: WindowConfig, span: Occurrence) -> MaintenanceWindow:
    about = {"links": table.links, "reason": table.reason, "weekly": bool(table.days)}
    return MaintenanceWindow.model_validate(about | span._asdict() | {"id": f"{_OF_FILE}{number}"})


def _trimmed(windows: Iterable[MaintenanceWindow], now: datetime) -> list[MaintenanceWindow]:
    in_order = sorted(windows, key=lambda window: window.end)
    return in_order[max(0, sum(window.end <= now for window in in_order) - MOST_PAST) :]


def _load(path: Path) -> list[MaintenanceWindow]:
    if not path.exists():
        return []
    try:
        with closing(sqlite_file.connect(path)) as connection:
            connection.text_factory = bytes
            rows = connection.execute("SELECT json FROM windows").fetchall() if _version(connection, path) else []
            return [MaintenanceWindow.model_validate_json(text) for (text,) in rows]
    except InputError:
        raise
    except (sqlite3.Error, OSError, ValueError) as error:
        if sqlite_file.set_aside_if_damaged(path, error):
            return []
        words = f"Cannot read the maintenance windows in {path}: {error}. {sqlite_file.advice(error)}"
        raise InputError(words) from error


def _save(path: Path, windows: Sequence[MaintenanceWindow], outcome: str, *, again: bool = True) -> None:
    try:
        with closing(sqlite_file.connect(path)) as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            if not _version(connection, path):
                connection.execute("CREATE TABLE windows (json TEXT NOT NULL)")
                connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
            connection.execute("DELETE FROM windows")
            connection.executemany("INSERT INTO windows VALUES (?)", [(each.model_dump_json(),) for each in windows])
    except (sqlite3.Error, OSError, InputError) as error:
        if again and sqlite_file.set_aside_if_damaged(path, error):
            return _save(path, windows, outcome, again=False)
        words = f"{outcome}: {FILE_NAME} cannot be written ({error}). {sqlite_file.advice(error)}"
        log.error("Maintenance: %s", words)
        raise Refusal(503, "not_stored", words) from error


def _version(connection: sqlite3.Connection, path: Path) -> int:
    return sqlite_file.stored_version(connection, path, SCHEMA_VERSION, "move the file away")
