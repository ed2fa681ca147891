"""The HTTP application: routes behind their guards, and one shape for every refusal."""

import sqlite3
import threading
import time
from http import HTTPStatus

from fastapi import Depends, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from dest_agent.agent import DestAgent
from dest_agent.http import dashboard, guards
from dest_agent.http.metrics import registry_of
from dest_agent.http.routes import REFUSALS, features, maintenance, past, pictures, report, results
from dest_agent.models import Refusal
from protocol.errors import Cause, ProtocolError

_HANG_UP = {"Connection": "close"}  # the rest of the body is not worth reading
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 408: _HANG_UP, 413: _HANG_UP, 429: {"Retry-After": "1"}}


def create_app(agent: DestAgent) -> FastAPI:
    app = FastAPI(
        title="rrcal destination agent",
        version="1",
        docs_url=None,  # these pages load scripts from elsewhere
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.agent = agent
    app.state.metrics = registry_of(agent)
    app.state.address_limit = guards.RateLimit(guards.CLIENT_REQUESTS_PER_SECOND, "from one address")
    app.state.link_limit = guards.RateLimit(guards.LINK_REQUESTS_PER_SECOND, "to one link")
    app.state.open_streams = 0
    app.state.report_turn = threading.Lock()
    app.include_router(features.router, dependencies=[Depends(guards.admit_source)], responses=REFUSALS)
    for router in (results.router, past.router, pictures.router, report.router):
        app.include_router(router, dependencies=[Depends(guards.admit_reader)], responses=REFUSALS)
    app.include_router(maintenance.router, dependencies=[Depends(guards.admit_maintainer)], responses=REFUSALS)
    app.include_router(results.probes)
    app.include_router(dashboard.router, dependencies=[Depends(guards.admit_anyone)])
    for kind in (Refusal, ProtocolError, RequestValidationError, HTTPException, sqlite3.Error):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(_StampArrival)
    return app


class _StampArrival:
    """Notes the time before routing, which would otherwise count as a slower outward trip."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        scope.setdefault("state", {})["received_s"] = time.monotonic()
        await self._app(scope, receive, send)


async def _refuse(request: Request, error: Exception) -> JSONResponse:
    refusal = _as_refusal(error)
    request.app.state.agent.refusals[refusal.code] += 1
    headers = error.headers if isinstance(error, HTTPException) else _HEADERS.get(refusal.status)
    return JSONResponse({"code": refusal.code, "message": refusal.message}, refusal.status, headers)


def _as_refusal(error: Exception) -> Refusal:
    match error:
        case Refusal():
            return error
        case ProtocolError():
            return Refusal(413 if error.cause is Cause.OVERSIZED else 400, error.cause, str(error))
        case RequestValidationError():
            first = error.errors()[0]
            return Refusal(422, "bad_query", f"{first['loc'][-1]}: {first['msg']}")
        case HTTPException():
            return Refusal(error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail)
    return Refusal(503, "history_failed", f"The history cannot be read: {error}.")
