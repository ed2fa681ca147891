"""Queries of the past. They see only committed rows, so whatever they have shown outlives the agent."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import ConfigDict, Field, model_validator

from core.results.result import Frozen
from dest_agent.history.rows import fields_of
from dest_agent.models import AllEventsPage, EventPage, HistoryPage, LiveEvent, Sample
from dest_agent.retention import FOR_EVER_MS, to_ms
from dest_agent.sqlite_file import is_damage

log = logging.getLogger(__name__)

_OF_LINK = "link = (SELECT id FROM links WHERE name = :link)"
_NAMED = "*, (SELECT name FROM links WHERE links.id = link) AS link_name"
_LASTS_TO_START = "(open OR time_ms + duration_s * 1000 >= :start)"
_Model = TypeVar("_Model", Sample, LiveEvent)


class PageQuery(Frozen):
    model_config = ConfigDict(extra="forbid")

    start: datetime | None = Field(default=None, description="Inclusive; ISO 8601 (UTC if no zone) or Unix seconds.")
    end: datetime | None = Field(default=None, description="Exclusive.")
    limit: int = Field(default=1000, ge=1, le=10_000)
    cursor: str | None = Field(default=None, pattern=r"^-?[0-9]{1,18}_[0-9]{1,18}$")
    order: Literal["asc", "desc"] = "asc"
    format: Literal["json", "csv"] = "json"


class HistoryQuery(PageQuery):
    points: int | None = Field(
        default=None, ge=2, le=2000, description="Thin to the first sample in each of this many slices of the range."
    )

    @model_validator(mode="after")
    def _thinning_is_not_paged(self) -> Self:
        if self.points and self.cursor:
            raise ValueError("points gives the whole range at once, so it takes no cursor")
        return self


class HistoryReader:
    """Queries raise sqlite3.Error."""

    def __init__(self, path: Path) -> None:
        self.turn = threading.Lock()  # one query at a time, so that many readers cannot crowd out the measuring
        self.damage: sqlite3.Error | None = None  # that a query met, for the writer to deal with
        self._path = path
        self._told_of_bad_row = False

    def samples(self, link: str, query: HistoryQuery) -> HistoryPage:
        with self._database() as database:
            if query.points:
                rows, cursor = _thinned(database, link, query, query.points), None
            else:
                rows, cursor = _page(database, "samples", "time_ms >= :start", link, query)
            return HistoryPage(link=link, next_cursor=cursor, samples=self._models(Sample, rows))

    def events(self, link: str, query: PageQuery) -> EventPage:
        with self._database() as database:
            rows, cursor = _page(database, "events", _LASTS_TO_START, link, query)
            return EventPage(link=link, next_cursor=cursor, events=self._models(LiveEvent, rows))

    def all_events(self, query: PageQuery) -> AllEventsPage:
        with self._database() as database:
            rows, cursor = _page(database, "events", _LASTS_TO_START, None, query)
            return AllEventsPage(next_cursor=cursor, events=self._models(LiveEvent, rows))

    def open_events(self) -> tuple[LiveEvent, ...]:
        """Of all links, oldest first."""
        with self._database() as database:
            rows = database.execute(f"SELECT {_NAMED} FROM events WHERE open ORDER BY time_ms, id")
            return self._models(LiveEvent, rows)

    def event(self, id: str) -> LiveEvent | None:
        with self._database() as database:
            rows = database.execute(f"SELECT {_NAMED} FROM events WHERE incident_id = ?", (id,))
            return next(iter(self._models(LiveEvent, rows)), None)

    def has_link(self, link: str) -> bool:
        with self._database() as database:
            return bool(database.execute("SELECT 1 FROM links WHERE name = ?", (link,)).fetchone())

    def last_sample(self, link: str) -> Sample | None:
        """The one that was stored last. One from a wall clock that was wrong may be dated later."""
        with self._database() as database:
            if not database.execute(f"SELECT 1 FROM samples WHERE {_OF_LINK} LIMIT 1", {"link": link}).fetchone():
                return None
            # The plus keeps SQLite off the index, so that it reads back from the newest row and sorts nothing.
            newest = f"SELECT {_NAMED} FROM samples WHERE +{_OF_LINK} ORDER BY id DESC LIMIT 1"
            return next(iter(self._models(Sample, database.execute(newest, {"link": link}))), None)

    def last_stored(self) -> datetime | None:
        """The time of the last sample of any link; None if there is none, or it cannot be read."""
        with suppress(sqlite3.Error), self._database() as database:
            rows = database.execute(f"SELECT {_NAMED} FROM samples ORDER BY id DESC LIMIT 1")
            return next((sample.time for sample in self._models(Sample, rows)), None)
        return None

    @contextmanager
    def connection(self) -> Iterator[sqlite3.Connection]:
        """Out of turn, for long work that would keep the other queries waiting."""
        try:
            with closing(sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=ro", uri=True, timeout=1)) as database:
                database.row_factory = sqlite3.Row
                database.text_factory = lambda text: text.decode(errors="replace")
                yield database
        except sqlite3.Error as error:
            if is_damage(error):
                self.damage = error
            raise

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        with self.turn, self.connection() as database:
            yield database

    def _models(self, model: type[_Model], rows: Iterable[sqlite3.Row]) -> tuple[_Model, ...]:
        """A row that makes no sense, being spoilt or of a newer release's kind, does not hide the others."""
        models = []
        for row in rows:
            try:
                models.append(model(**fields_of(model, dict(row) | {"link": row["link_name"]})))
            except (ValueError, TypeError, OverflowError):
                if not self._told_of_bad_row:
                    log.warning("%s has rows that this rrcal cannot read. They are left out of replies.", self._path)
                self._told_of_bad_row = True
        return tuple(models)


def _page(
    database: sqlite3.Connection, table: str, from_start: str, link: str | None, query: PageQuery
) -> tuple[list[sqlite3.Row], str | None]:
    values = _range(link, query) | {"limit": query.limit + 1}
    where = f"{1 if link is None else _OF_LINK} AND {from_start} AND time_ms < :end"
    if query.cursor:
        values["after_ms"], values["after_id"] = map(int, query.cursor.split("_"))
        where += f" AND (time_ms, id) {'>' if query.order == 'asc' else '<'} (:after_ms, :after_id)"
        # SQLite seeks by only one bound on each side, and it must be the cursor's.
        if query.order == "desc":
            values["end"] = min(values["end"], values["after_ms"] + 1)
        else:
            values["start"] = max(values["start"], values["after_ms"])
    order = f"time_ms {query.order}, id {query.order}"
    rows = list(database.execute(f"SELECT {_NAMED} FROM {table} WHERE {where} ORDER BY {order} LIMIT :limit", values))
    page = rows[: query.limit]
    return page, f"{page[-1]['time_ms']}_{page[-1]['id']}" if len(rows) > len(page) else None


def _thinned(database: sqlite3.Connection, link: str, query: PageQuery, points: int) -> list[sqlite3.Row]:
    """One seek of the index for each slice, so a month costs what a minute does."""
    values = _range(link, query)
    in_range = f"FROM samples WHERE {_OF_LINK} AND time_ms >= :start AND time_ms < :end ORDER BY time_ms"
    first = database.execute(f"SELECT time_ms {in_range} LIMIT 1", values).fetchone()
    last = database.execute(f"SELECT time_ms {in_range} DESC LIMIT 1", values).fetchone()
    if first is None or last is None:
        return []
    start_ms = values["start"] if query.start else first[0]
    end_ms = values["end"] if query.end else last[0] + 1
    edges = [start_ms + (end_ms - start_ms) * index // points for index in range(points + 1)]
    slices = (values | {"start": start, "end": end} for start, end in pairwise(edges))
    rows = [row for bounds in slices for row in database.execute(f"SELECT {_NAMED} {in_range} LIMIT 1", bounds)]
    return rows if query.order == "asc" else rows[::-1]


def _range(link: str | None, query: PageQuery) -> dict[str, Any]:
    return {
        "link": link,
        "start": to_ms(query.start) if query.start else -FOR_EVER_MS,
        "end": to_ms(query.end) if query.end else FOR_EVER_MS,
    }
