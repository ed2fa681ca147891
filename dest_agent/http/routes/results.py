"""The routes that give the present: results, metrics and probes."""

import asyncio
from collections.abc import AsyncIterator

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from core.results.metrics import METRICS
from core.results.reasons import REASONS
from dest_agent.agent import DestAgent
from dest_agent.http.guards import OPEN_STREAMS
from dest_agent.http.routes import UNAVAILABLE, Agent, Link
from dest_agent.models import FigureList, FigureSpec, LinkList, LiveEvent, LiveResult, Motion, Refusal

STREAM_POLL_S = 0.1
_UNBUFFERED = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}

router = APIRouter()
probes = APIRouter(responses=UNAVAILABLE)  # they speak of the agent, not of its links, and need no token


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/v1/figures")
async def list_figures() -> FigureList:
    """What each figure is called, and how to show it."""
    figures = tuple(FigureSpec.model_validate(metric, from_attributes=True) for metric in METRICS)
    return FigureList(figures=figures, reasons=REASONS)


@router.get("/v1/links")
async def list_links(agent: Agent) -> LinkList:
    """The current result of every link."""
    return LinkList(links=tuple(runner.result() for runner in agent.links.values()))


@router.get("/v1/links/{link}")
async def get_link(runner: Link) -> LiveResult:
    """The current result of one link."""
    return runner.result()


@router.get("/v1/links/{link}/motion")
async def get_motion(runner: Link) -> Motion:
    """The last ten seconds of motion at both ends."""
    return runner.motion


async def _stream_place(request: Request) -> AsyncIterator[None]:
    state = request.app.state
    if state.open_streams >= OPEN_STREAMS:
        raise Refusal(429, "too_many_streams", f"The limit is {OPEN_STREAMS} open streams.")
    state.open_streams += 1
    request.state.connection.kept_for = object()
    try:
        yield
    finally:
        state.open_streams -= 1
        request.state.connection.kept_for = None


@router.get("/v1/links/{link}/stream", response_class=EventStream, dependencies=[Depends(_stream_place)])
async def stream_link(runner: Link, agent: Agent) -> EventStream:
    """Server-sent events: each new result, as JSON."""
    return EventStream(_results(runner.config.name, agent), headers=_UNBUFFERED)


async def _results(link: str, agent: DestAgent) -> AsyncIterator[str]:
    """By name, since a reload may restart the link or remove it."""
    sent = None
    while not agent.stopping.is_set() and (runner := agent.links.get(link)):
        if (result := runner.result()) is not sent:
            sent = result
            yield f"data: {result.model_dump_json()}\n\n"
        await asyncio.sleep(STREAM_POLL_S)


@router.get("/v1/links/{link}/point", response_class=EventStream, dependencies=[Depends(_stream_place)])
async def stream_point(runner: Link, agent: Agent) -> EventStream:
    """Server-sent events for an agent whose link comes after this one: each new result, with what has gone wrong."""
    return EventStream(_point_updates(runner.config.name, agent), headers=_UNBUFFERED)


async def _point_updates(link: str, agent: DestAgent) -> AsyncIterator[str]:
    last, sent = None, set[LiveEvent]()
    while not agent.stopping.is_set() and (runner := agent.links.get(link)):
        if (newest := runner.point.last) is not last and (update := runner.point_update()):
            last, fresh = newest, tuple(event for event in update.events if event not in sent)
            sent = set(update.events)
            yield f"data: {update.model_copy(update={'events': fresh}).model_dump_json()}\n\n"
        await asyncio.sleep(STREAM_POLL_S)


@router.get("/metrics", response_class=PlainTextResponse)
async def get_metrics(request: Request) -> Response:
    """Prometheus metrics. A figure that is not measured has no series."""
    text = await asyncio.to_thread(generate_latest, request.app.state.metrics)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


@probes.head("/healthz", response_class=PlainTextResponse, include_in_schema=False)
@probes.get("/healthz", response_class=PlainTextResponse)
async def get_health(agent: Agent) -> str:
    """Fails when a restart would help."""
    if any(runner.stuck for runner in agent.links.values()):
        raise Refusal(503, "stuck", "A link's thread has stopped making results.")
    return "ok"


@probes.head("/readyz", response_class=PlainTextResponse, include_in_schema=False)
@probes.get("/readyz", response_class=PlainTextResponse)
async def get_readiness(agent: Agent) -> str:
    """Succeeds while the agent takes features. It does not wait for a lock, which needs them."""
    if agent.stopping.is_set():
        raise Refusal(503, "stopping", "The agent is shutting down.")
    return "ok"
