"""The route of the report. One is made at a time, in a thread, for only as long as its client waits."""

import asyncio
import threading
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from dest_agent.http.routes import UNAVAILABLE, Agent
from dest_agent.models import Refusal
from dest_agent.report import page, tables
from dest_agent.report.build import build_report
from dest_agent.report.models import ReportQuery, ServiceReport
from dest_agent.workers.measurer import wall_time

WATCH_CLIENT_S = 0.1
_FORMATS: dict[str, tuple[Any, str]] = {
    "json": (ServiceReport.model_dump_json, "application/json"),
    "csv": (tables.links_csv, "text/csv"),
    "incidents_csv": (tables.incidents_csv, "text/csv"),
    "html": (page.page, "text/html"),
}
_TEXTS = {"content": {media_type: {"schema": {"type": "string"}} for media_type in ("text/csv", "text/html")}}

router = APIRouter(responses={200: _TEXTS, **UNAVAILABLE})


@router.get("/v1/report", response_model=ServiceReport)
async def get_report(request: Request, agent: Agent, query: Annotated[ReportQuery, Query()]) -> Response:
    """Each link's availability, percentiles and incidents over a month, or another range."""
    turn: threading.Lock = request.app.state.report_turn
    render, media_type = _FORMATS[query.format]
    abandoned = threading.Event()

    def checkpoint() -> None:
        if abandoned.is_set() or agent.stopping.is_set():
            raise Refusal(503, "stopping", "The report was given up: the agent is stopping, or its client has gone.")

    def make() -> str:
        if not turn.acquire(blocking=False):
            raise Refusal(429, "busy", "Another report is being made, and the agent makes one at a time.")
        try:
            return str(render(build_report(agent.reader, query, agent.links, wall_time(), checkpoint)))
        finally:
            turn.release()

    making = asyncio.create_task(asyncio.to_thread(make))
    try:
        while not making.done() and not await request.is_disconnected():
            await asyncio.wait([making], timeout=WATCH_CLIENT_S)
    finally:
        abandoned.set()
    return Response(await making, media_type=media_type, headers={"Content-Security-Policy": page.POLICY})
