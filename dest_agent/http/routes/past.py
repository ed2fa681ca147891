"""The routes that give the past. They are plain functions, so SQLite runs away from the event loop."""

from collections.abc import Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from dest_agent.history.reader import HistoryQuery, PageQuery
from dest_agent.history.rows import to_csv
from dest_agent.http.routes import Agent
from dest_agent.models import AllEventsPage, EventPage, HistoryPage, LiveEvent, Page, Problem, Refusal, Sample

NEXT_CURSOR = "Next-Cursor"
_CSV: dict[str, Any] = {
    "content": {"text/csv": {"schema": {"type": "string"}}},
    "headers": {NEXT_CURSOR: {"description": "With CSV, on every page but the last.", "schema": {"type": "string"}}},
}

router = APIRouter(responses={200: _CSV, 503: {"model": Problem, "description": "The history cannot be read"}})


def _present_or_past_link(link: str, agent: Agent) -> str:
    if link not in agent.links and not agent.reader.has_link(link):
        raise Refusal(404, "unknown_link", "This agent has no link of that name, and no history of one.")
    return link


LinkName = Annotated[str, Depends(_present_or_past_link)]


@router.get("/v1/links/{link}/history", response_model=HistoryPage)
def get_history(name: LinkName, agent: Agent, query: Annotated[HistoryQuery, Query()]) -> Response:
    """A sample for each second, and for each change of status."""
    page = agent.reader.samples(name, query)
    return _respond(query, name, page, Sample, page.samples)


@router.get("/v1/links/{link}/events", response_model=EventPage)
def get_events(name: LinkName, agent: Agent, query: Annotated[PageQuery, Query()]) -> Response:
    """The link's incidents that overlap the range. One that is open reaches the present."""
    page = agent.reader.events(name, query)
    return _respond(query, name, page, LiveEvent, page.events)


@router.get("/v1/events", response_model=AllEventsPage)
def get_all_events(agent: Agent, query: Annotated[PageQuery, Query()]) -> Response:
    """The incidents of all links that overlap the range, those of removed links included."""
    page = agent.reader.all_events(query)
    return _respond(query, None, page, LiveEvent, page.events)


def _respond(
    query: PageQuery, link: str | None, page: Page, model: type[Sample | LiveEvent], rows: Iterable[Sample | LiveEvent]
) -> Response:
    if query.format == "json":
        return Response(page.model_dump_json(), media_type="application/json")
    headers = {NEXT_CURSOR: page.next_cursor} if page.next_cursor else None
    return Response(to_csv(link, model, rows), media_type="text/csv", headers=headers)
