"""The route that source agents call."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

from fastapi import APIRouter, Request, Response
from starlette.types import Scope

from dest_agent.http.guards import read_body
from dest_agent.http.routes import Agent
from dest_agent.link.admission import SourceCall
from dest_agent.models import Refusal
from protocol.codec import WANT_TI4, decode
from protocol.messages import FeatureMessage

MSGPACK = "application/msgpack"
# One thread: when many links call at once, more would only crowd the event loop out of the interpreter.
_DECODER = ThreadPoolExecutor(1, "decode")
_BYTES = {MSGPACK: {"schema": {"type": "string", "format": "binary"}}}

router = APIRouter()


@router.post(
    "/v1/links/{link}/features",
    status_code=204,
    responses={200: {"description": "Taken, and this link wants TI4 as well.", "content": _BYTES}},
    openapi_extra={"requestBody": {"required": True, "content": _BYTES}},
)
async def send_features(link: str, agent: Agent, request: Request) -> Response:
    """Take one clock message and then any number of feature messages, or refuse them all. `link` is a source's name."""
    if (source := agent.chain.sources.get(link)) is None:
        runner = agent.links.get(link)
        words = runner and f"This link takes its features from the source {runner.config.source_name!r}."
        raise Refusal(404, "unknown_link", words or "This agent has no link or source of that name.")
    body, connection = await read_body(request), request.state.connection
    # A source that has been admitted has an allowance of its own, which other callers cannot use up.
    request.app.state.link_limit.take((link, connection.kept_for == link), time.monotonic())
    messages = await asyncio.get_running_loop().run_in_executor(_DECODER, decode, body)
    lacks_ti4 = any(isinstance(message, FeatureMessage) and message.batch.ti4 is None for message in messages)
    wanted = lacks_ti4 and source.wants_ti4
    response = Response(WANT_TI4, media_type=MSGPACK) if wanted else Response(status_code=204)
    http_bytes = _request_head_bytes(request.scope) + _response_bytes(response)
    source.admit(SourceCall(messages, request.state.received_s, time.monotonic(), len(body), http_bytes))
    connection.kept_for = link
    return response


def _request_head_bytes(scope: Scope) -> int:
    return len(b"POST  HTTP/1.1\r\n") + len(scope["raw_path"]) + _header_bytes(scope["headers"])


def _response_bytes(response: Response) -> int:
    status_line = b"HTTP/1.1 200 OK\r\n" if response.body else b"HTTP/1.1 204 No Content\r\n"
    return len(status_line) + _header_bytes(response.raw_headers) + len(response.body)


def _header_bytes(headers: list[tuple[bytes, bytes]]) -> int:
    return sum(len(name) + len(value) + len(b": \r\n") for name, value in headers) + len(b"\r\n")
