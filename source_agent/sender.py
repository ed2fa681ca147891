"""The thread that posts to one destination, so that a slow or absent one holds up nothing else."""

import logging
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any

import httpx

from protocol.codec import WANT_TI4
from source_agent.connection import failure_words, refusal_words
from source_agent.outbox import Outbox

log = logging.getLogger(__name__)

TIMEOUT = httpx.Timeout(3.0).as_dict()
LONGEST_REPLY_BYTES = 4096


class Sender:
    def __init__(
        self,
        url: httpx.URL,
        token: str | None,
        trust: ssl.SSLContext,
        stream_id: int,
        load: Callable[[], tuple[float, int]],
    ) -> None:
        """`load` gives the agent's backlog in seconds and the frames that it has shed."""
        self.wants_ti4 = False
        self._url, self._load = url, load
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        # The bare transport adds none of a client's default headers, which would cost 8 % of the smallest budget.
        self._transport = httpx.HTTPTransport(verify=trust, limits=httpx.Limits(max_connections=1))
        self._outbox = Outbox(stream_id)
        self._changed = threading.Condition()
        self._finishing = False
        self._news: str | None = None
        self._reply_s = 0.0
        self._thread = threading.Thread(target=self._run, name=f"sender {url.host}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def add(self, message: bytes) -> None:
        with self._changed:
            self._outbox.add(message, time.monotonic())
            self._changed.notify()

    def finish(self) -> None:
        """Send what is waiting, and then stop."""
        with self._changed:
            self._finishing = True
            self._changed.notify()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def _run(self) -> None:
        with self._transport:
            while body := self._next_body():
                try:
                    news = self._post(body)
                except (httpx.HTTPError, OSError) as error:
                    news = f"cannot be reached ({failure_words(error)}); trying every second."
                if news != self._news:
                    self._news = news
                    log.info("%s %s", self._url, news)

    def _next_body(self) -> bytes | None:
        with self._changed:
            while not self._finishing and (wait_s := self._outbox.due_s - time.monotonic()) > 0:
                self._changed.wait(wait_s)
            if self._finishing and self._outbox.empty:
                return None
            load = self._load()
            return self._outbox.take_body(time.monotonic(), *load)

    def _post(self, body: bytes) -> str:
        extensions = {"timeout": TIMEOUT, "trace": self._note_reply}
        request = httpx.Request("POST", self._url, headers=self._headers, content=body, extensions=extensions)
        response = self._transport.handle_request(request)
        reply = _read(response)
        if response.status_code != 204 and (response.status_code, reply) != (200, WANT_TI4):
            return f"refuses the features: {refusal_words(response.status_code, reply)}"
        self.wants_ti4 |= reply == WANT_TI4
        with self._changed:
            self._outbox.accepted(self._reply_s)
        return "is taking features."

    def _note_reply(self, step: str, _details: Any) -> None:
        if step == "http11.receive_response_headers.complete":
            self._reply_s = time.monotonic()


def _read(response: httpx.Response) -> bytes:
    reply = b""
    try:
        for chunk in response.iter_raw():
            reply += chunk
            if len(reply) > LONGEST_REPLY_BYTES:
                break
    finally:
        response.close()
    return reply
