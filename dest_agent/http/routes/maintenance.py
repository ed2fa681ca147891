"""The routes of maintenance windows. The disk is written away from the event loop."""

import logging
from datetime import UTC, datetime

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from core.errors import InputError
from dest_agent.http.guards import read_body
from dest_agent.http.routes import UNAVAILABLE, Agent
from dest_agent.incidents.maintenance import MaintenanceWindow, WindowList
from dest_agent.incidents.windows import WindowKeys
from dest_agent.models import Refusal

log = logging.getLogger(__name__)

# Written out, since FastAPI would read a body of any size before it asked for the token.
_BODY = {"required": True, "content": {"application/json": {"schema": WindowKeys.model_json_schema()}}}

router = APIRouter(prefix="/v1/maintenance", responses=UNAVAILABLE)


@router.get("")
def list_windows(agent: Agent) -> WindowList:
    """The maintenance windows that are on or to come, soonest first."""
    now = datetime.now(UTC)
    return WindowList(time=now, windows=tuple(agent.maintenance.pending(now)))


@router.post("", status_code=201, openapi_extra={"requestBody": _BODY})
async def add_window(agent: Agent, request: Request) -> MaintenanceWindow:
    """Add a window. With no `start`, or one that is past, it starts now."""
    try:
        keys = WindowKeys.model_validate_json(await read_body(request))
        window = await run_in_threadpool(agent.maintenance.add, keys, datetime.now(UTC))
    except ValidationError as error:
        first = error.errors()[0]
        words = [*(str(step)[:64] for step in first["loc"][:1]), first["msg"].removeprefix("Value error, ")]
        raise Refusal(422, "bad_window", ": ".join(words)) from None
    except InputError as error:
        raise Refusal(422, "bad_window", str(error)) from None
    log.info("%s added the maintenance window %s.", request.state.connection.address, window)
    return window


@router.delete("")
def end_windows(agent: Agent, request: Request) -> WindowList:
    """End every window that is on, but for those of links.toml. Gives them as they now are."""
    if request.query_params:  # which might be meant to choose one
        raise Refusal(422, "bad_query", "This route takes no parameters. To end one window, put its id in the path.")
    return _end(agent, request, None)


@router.delete("/{window_id}")
def end_window(window_id: str, agent: Agent, request: Request) -> WindowList:
    """End a window now, or call off one that has not started. The part that is past stays planned."""
    return _end(agent, request, window_id)


def _end(agent: Agent, request: Request, window_id: str | None) -> WindowList:
    now = datetime.now(UTC)
    ended = agent.maintenance.end(window_id, now)
    for window in ended:
        log.info("%s ended the maintenance window %s.", request.state.connection.address, window)
    return WindowList(time=now, windows=tuple(ended))
