"""Who may ask, how often and how much."""

import asyncio
import hmac
import ipaddress
import socket
import time
from collections.abc import Hashable
from typing import Annotated

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr
from starlette.requests import ClientDisconnect

from dest_agent.config import DestConfig, is_loopback, split_address
from dest_agent.models import Refusal
from protocol.codec import MAX_BODY_BYTES
from protocol.errors import Cause

CLIENT_REQUESTS_PER_SECOND = 200
LINK_REQUESTS_PER_SECOND = 10
BURST_S = 2.0
REMEMBERED_CLIENTS = 4096
OPEN_STREAMS = 32
BODY_TIMEOUT_S = 5.0

_Given = HTTPAuthorizationCredentials | None
_READ_TOKEN = HTTPBearer(scheme_name="read_token", description="The agent's --read-token.", auto_error=False)
_FEATURE_TOKEN = HTTPBearer(
    scheme_name="feature_token", description="The link's feature_token, or else the agent's.", auto_error=False
)
_MAINTENANCE_TOKEN = HTTPBearer(
    scheme_name="maintenance_token", description="The agent's --maintenance-token.", auto_error=False
)


class RateLimit:
    """A token bucket for each key."""

    def __init__(self, per_second: int, of_what: str) -> None:
        self._per_second, self._of_what = per_second, of_what
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def take(self, key: Hashable, now_s: float) -> None:
        full = self._per_second * BURST_S
        left, then_s = self._buckets.pop(key, (full, now_s))
        left = min(full, left + (now_s - then_s) * self._per_second)
        self._buckets[key] = (left - 1 if left >= 1 else left), now_s
        if len(self._buckets) > REMEMBERED_CLIENTS:
            del self._buckets[next(iter(self._buckets))]
        if left < 1:
            raise Refusal(429, "rate_limited", f"The limit is {self._per_second} requests a second {self._of_what}.")


async def admit_anyone(request: Request) -> None:
    _limit_address(request, has_token=False)
    _check_host(request)


async def admit_reader(request: Request, given: Annotated[_Given, Depends(_READ_TOKEN)]) -> None:
    opens = _opens(given, request.app.state.agent.config.read_token)
    _limit_address(request, has_token=opens)
    _check_host(request)
    if not opens:
        raise Refusal(401, "unauthorized", "This route needs the agent's read token.")


async def admit_source(link: str, request: Request, given: Annotated[_Given, Depends(_FEATURE_TOKEN)]) -> None:
    """It may call by any name, and is limited by its link, so that no other client at its address can stop it."""
    config: DestConfig = request.app.state.agent.config
    tokens = {each.source_name: each.feature_token or config.feature_token for each in config.links}
    # Only the bearer of some token is told that a link does not exist.
    expected = [tokens[link]] if link in tokens else [*tokens.values(), *filter(None, [config.feature_token])]
    if not any(_opens(given, token) for token in expected):
        _limit_address(request, has_token=False)
        raise Refusal(401, "unauthorized", "This route needs the link's feature token, or the agent's if it has none.")
    if "origin" in request.headers:  # any web page can make a browser post to an agent that has no tokens
        raise Refusal(403, "from_browser", "Features are not taken from web pages.")


async def admit_maintainer(request: Request, given: Annotated[_Given, Depends(_MAINTENANCE_TOKEN)]) -> None:
    """Shut until a token is set, even on loopback: any local user or web page could otherwise turn alerts off."""
    token = request.app.state.agent.config.maintenance_token
    opens = token is not None and _opens(given, token)
    _limit_address(request, has_token=opens)
    if token is None:
        raise Refusal(403, "no_maintenance_token", "This route is shut. Start the agent with --maintenance-token.")
    if not opens:
        raise Refusal(401, "unauthorized", "This route needs the agent's maintenance token.")


def _opens(given: _Given, token: SecretStr | None) -> bool:
    offered = given.credentials.encode() if given else b""
    return token is None or hmac.compare_digest(offered, token.get_secret_value().encode())


def _limit_address(request: Request, *, has_token: bool) -> None:
    """Clients with no token cannot use up what is allowed to those with one, though a proxy gives all one address."""
    request.app.state.address_limit.take((request.state.connection.address, has_token), time.monotonic())


def _check_host(request: Request) -> None:
    """A web page that points its own name at this agent (DNS rebinding) would be let in wherever no token is asked."""
    config: DestConfig = request.app.state.agent.config
    host = request.headers.get("host", "localhost").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0].removesuffix(".")
    if not config.read_token and not _is_own_name(name, config):
        words = f"With no read token, this agent does not answer to the name {name[:253]!r}."
        raise Refusal(403, "unknown_host", f"{words} Add it with --allowed-host, or to allowed_hosts in links.toml.")


def _is_own_name(name: str, config: DestConfig) -> bool:
    listening, machine = split_address(config.listen)[0].lower(), socket.gethostname().lower()
    if name in ("localhost", listening, machine, machine.partition(".")[0], *config.allowed_hosts):
        return True
    if "." not in name and not is_loopback(listening):  # a container's or a service's, which no web site can have
        return True
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


async def read_body(request: Request) -> bytes:
    """Refuses an oversized body without reading it."""
    oversized = Refusal(413, Cause.OVERSIZED, f"oversized: the limit for a body is {MAX_BODY_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise oversized
    body = b""
    try:
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise oversized
    except TimeoutError:
        raise Refusal(408, "timeout", f"The body did not arrive within {BODY_TIMEOUT_S:g} s.") from None
    except ClientDisconnect:
        raise Refusal(400, Cause.TRUNCATED, "truncated: the connection closed before the body's end") from None
    return body
