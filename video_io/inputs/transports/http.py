"""Playlists and segments over HTTP."""

import logging
import os
import ssl
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.request import proxy_bypass

import httpx

from core.errors import InputError
from video_io.inputs.location import Location
from video_io.inputs.transports.tls import Trust

TIMEOUT_S = 6.0

logging.getLogger("httpx").setLevel(logging.WARNING)  # it would log every request, with any token in its URL


class Missing(InputError):
    """The server does not have it, or not yet."""


class Resource(NamedTuple):
    url: str
    span: range | None = None  # of its bytes


class Fetched(NamedTuple):
    data: bytes
    url: str  # after any redirection


class HttpClient:
    """Raises InputError, in words that hold no URL but the input's own."""

    def __init__(self, location: Location, trust: Trust) -> None:
        self.location, self._trust = location, trust
        try:
            self._home = httpx.URL(location.text)
        except httpx.InvalidURL:
            raise InputError(f"{location} is not a valid URL.") from None
        self._login: httpx.Auth | None = None
        if self._home.userinfo:
            self._login = httpx.BasicAuth(self._home.username, self._home.password)
        trust.notice = None
        self._client = self._connect(trust.context)

    def close(self) -> None:
        self._client.close()

    def get(self, resource: Resource, what: str, limit_bytes: int) -> Fetched:
        data = bytearray()
        with self._reply(resource, what) as reply:
            for piece in _wanted_bytes(reply, resource.span):
                data += piece
                if len(data) > limit_bytes:
                    raise InputError(f"{self.location}: {what} is over {limit_bytes >> 20} MB.")
        return Fetched(bytes(data), str(reply.url))

    def stream(self, resource: Resource, what: str) -> Iterator[bytes]:
        with self._reply(resource, what) as reply:
            yield from _wanted_bytes(reply, resource.span)

    def _connect(self, verify: ssl.SSLContext | bool) -> httpx.Client:
        hooks = {"request": [self._check_scheme]}
        # As FFmpeg does for the other inputs: http_proxy serves both schemes, and no other variable counts.
        proxy = os.environ.get("http_proxy", "")
        direct = not proxy.startswith("http://") or proxy_bypass(self._home.host)
        return httpx.Client(
            verify=verify,
            proxy=None if direct else proxy,
            trust_env=False,
            timeout=TIMEOUT_S,
            follow_redirects=True,
            event_hooks=hooks,
        )

    def _check_scheme(self, request: httpx.Request) -> None:
        if self._trust.required and request.url.scheme != "https":
            raise InputError(f"{self.location} leads to an address without TLS, which --input-verify refuses.")

    @contextmanager
    def _reply(self, resource: Resource, what: str) -> Iterator[httpx.Response]:
        try:
            with closing(self._send(resource)) as reply:
                if not reply.is_success:
                    kind = Missing if reply.status_code in (403, 404, 410, 425) else InputError
                    status = f"{reply.status_code} {httpx.codes.get_reason_phrase(reply.status_code)}".strip()
                    raise kind(f"{self.location}: the server answers {status} for {what}.")
                yield reply
        except httpx.TimeoutException:
            raise InputError(f"{self.location}: the server is silent when asked for {what}.") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = _cause(error, OSError)
            words = cause.strerror if isinstance(cause, OSError) and cause.strerror else type(error).__name__
            raise InputError(f"{self.location}: {what} cannot be fetched: {words}.") from None

    def _send(self, resource: Resource) -> httpx.Response:
        url, span = httpx.URL(resource.url).copy_with(userinfo=b""), resource.span
        headers = {"Range": f"bytes={span.start}-{span.stop - 1}", "Accept-Encoding": "identity"} if span else {}
        # The password is for the input's own server alone.
        at_home = (url.scheme, url.netloc) == (self._home.scheme, self._home.netloc)
        request = self._client.build_request("GET", url, headers=headers)
        try:
            reply = self._client.send(request, stream=True, auth=self._login if at_home else None)
        except httpx.ConnectError as error:
            if not isinstance(cause := _cause(error, ssl.SSLCertVerificationError), ssl.SSLCertVerificationError):
                raise
            self._trust.failed(cause)
            self._client.close()
            self._client = self._connect(verify=False)
            return self._send(resource)
        wants_digest = reply.status_code == 401 and reply.headers.get("WWW-Authenticate", "").lower().startswith("dig")
        if wants_digest and isinstance(self._login, httpx.BasicAuth):
            reply.close()
            self._login = httpx.DigestAuth(self._home.username, self._home.password)
            return self._send(resource)
        return reply


def _cause(error: BaseException | None, kind: type[Exception]) -> BaseException | None:
    while error and not isinstance(error, kind):
        error = error.__cause__ or error.__context__
    return error


def _wanted_bytes(reply: httpx.Response, span: range | None) -> Iterator[bytes]:
    """A server may ignore the range, and send everything."""
    at = 0
    for piece in reply.iter_bytes():
        if span is None or reply.status_code == httpx.codes.PARTIAL_CONTENT:
            yield piece
        elif at < span.stop:
            yield piece[max(span.start - at, 0) : span.stop - at]
        else:
            return
        at += len(piece)
