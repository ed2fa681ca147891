"""One attempt to post one message. Nothing that it says or logs holds the URL."""

import asyncio
import base64
import os
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from core.errors import InputError
from dest_agent.alerts import alertmanager
from dest_agent.alerts.settings import WebhookConfig
from dest_agent.alerts.signing import headers_for, key_of

TIMEOUT_S = 15.0


@dataclass(frozen=True)
class Answer:
    words: str
    status: int | None = None
    retry_after_s: float = 0.0

    @property
    def taken(self) -> bool:
        return self.status is not None and httpx.codes.is_success(self.status)


class Receiver:
    def __init__(self, config: WebhookConfig) -> None:
        self.config, self.name = config, config.label
        self._url = httpx.URL(config.url.get_secret_value())
        if config.to_alertmanager:
            path = self._url.path.rstrip("/").removesuffix(alertmanager.PATH)
            self._url = self._url.copy_with(path=path + alertmanager.PATH)
        self._keys = [key_of(secret.get_secret_value()) for secret in config.secret]
        try:
            self._trust = ssl.create_default_context(cafile=config.ca)
        except OSError as error:
            words = f"Cannot read a PEM certificate from {config.ca}: {error.strerror}."
            raise InputError(f"Webhook {self.name}: ca: {words}") from None

    def post(self, message_id: str, body: bytes, now: datetime, timeout_s: float = TIMEOUT_S) -> Answer:
        body = alertmanager.dated(body, now) if self.config.to_alertmanager else body
        headers = {"content-type": "application/json", "user-agent": "rrcal"}
        headers |= headers_for(message_id, body, self._keys, int(now.timestamp()))
        if self._url.userinfo:
            pair = f"{self._url.username}:{self._url.password}"
            headers["authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
        request = httpx.Request("POST", self._url, headers=headers, content=body)
        try:
            response = asyncio.run(self._exchange(request, timeout_s))
        except TimeoutError:
            return Answer(f"No answer within {timeout_s:g} s.")
        except (httpx.HTTPError, OSError, UnicodeError) as error:
            return Answer(_failure_words(error))
        status = response.status_code
        words = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".rstrip() + "."
        if httpx.codes.is_redirect(status):
            words += " Redirects are not followed, so give the URL that it leads to."
        return Answer(words, status, _wait_asked_s(response.headers.get("retry-after", ""), now))

    async def _exchange(self, request: httpx.Request, timeout_s: float) -> httpx.Response:
        # A bare transport, since a client logs each URL. Only asyncio can bound the whole of an answer that trickles.
        proxy = self.config.proxy.get_secret_value() if self.config.proxy else None
        async with asyncio.timeout(timeout_s), httpx.AsyncHTTPTransport(verify=self._trust, proxy=proxy) as transport:
            response = await transport.handle_async_request(request)
            await response.aclose()  # unread: it may be endless, or repeat the URL
            return response


def _failure_words(error: BaseException) -> str:
    if isinstance(error, httpx.ProxyError):
        return "The proxy would not connect to it."
    if isinstance(error, httpx.ProtocolError):  # whose own words quote what came back
        return "It hung up, or did not answer in HTTP."
    while cause := error.exceptions[0] if isinstance(error, ExceptionGroup) else error.__cause__ or error.__context__:
        if isinstance(error, ssl.SSLError):
            break
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"Its certificate cannot be verified: {error.verify_message.rstrip('.')}. `ca` names another authority."
    if isinstance(error, ssl.SSLError):
        return f"TLS failed: {error.reason or 'it hung up'}."
    if isinstance(error, OSError) and error.errno:
        return f"{os.strerror(error.errno) if error.errno > 0 else error.strerror}."  # below 0 are the resolver's
    return f"The connection failed: {type(error).__name__}."


def _wait_asked_s(retry_after: str, now: datetime) -> float:
    if retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        until = parsedate_to_datetime(retry_after)
        return max(0.0, (until.replace(tzinfo=until.tzinfo or UTC) - now).total_seconds())
    return 0.0
