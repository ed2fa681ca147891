"""The thread that posts to one destination, so that a slow or absent one holds up nothing else."""

import logging
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import httpx

from protocol.codec import MAX_BODY_BYTES, WANT_TI4, encode
from protocol.messages import ClockMessage
from source_agent.connection import failure_words, refusal_words
from video_io.inputs.transports.deadline import Deadline, DeadlineTransport

HEARTBEAT_S = 1.0
LATE_BATCH_S = 0.5  # while batches are coming, they are the heartbeat
LEAST_GAP_S = 0.5  # batches from a burst of video share a request
FRESH_S = 3.0  # older features are dropped: sending them late would break the budget
HELD_MESSAGES = 16
CLOCK_BYTES = 64
# A destination that has restarted can time nothing until it has had two whole exchanges, and the more the better.
FOLLOW_UPS, FOLLOW_UP_S = 2, 0.1
FOLLOW_UP_EVERY_S = 15.0  # at most, so that a connection that keeps failing stays within the budget

log = logging.getLogger(__name__)

TIMEOUT = httpx.Timeout(3.0).as_dict()
EXCHANGE_S = 6.0  # for the whole, with any handshake
LONGEST_REPLY_BYTES = 4096


class SendQueue:
    """What to send, and when. Nothing is sent twice: a failed request leaves a gap, which the far end steps over."""

    def __init__(self, stream_id: int) -> None:
        self._stream_id = stream_id
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=HELD_MESSAGES)
        self._exchange = 0
        self._sent_s = float("-inf")
        self._reply_s: float | None = None
        self._sent_features = self._after_failure = False
        self._follow_ups, self._resumed_s = 0, float("-inf")

    @property
    def empty(self) -> bool:
        return not self._waiting

    @property
    def due_s(self) -> float:
        if self._follow_ups and self._reply_s is not None:
            return min(self._usually_due_s, self._reply_s + FOLLOW_UP_S)
        return self._usually_due_s

    @property
    def _usually_due_s(self) -> float:
        if self._waiting:
            return self._sent_s + LEAST_GAP_S
        return self._sent_s + HEARTBEAT_S + (LATE_BATCH_S if self._sent_features else 0.0)

    def add(self, message: bytes, now_s: float) -> None:
        self._waiting.append((now_s, message))

    def take_body(self, now_s: float, backlog_s: float, shed_frames: int) -> bytes:
        follows_up = self._follow_ups > 0 and self.empty and now_s < self._usually_due_s
        features = deque(message for added_s, message in self._waiting if now_s - added_s <= FRESH_S)
        self._waiting.clear()
        while sum(map(len, features)) > MAX_BODY_BYTES - CLOCK_BYTES:
            features.popleft()
        clock = ClockMessage(self._stream_id, self._exchange, now_s, self._reply_s, backlog_s, shed_frames)
        self._after_failure = self._exchange > 0 and self._reply_s is None
        self._exchange, self._reply_s, self._follow_ups = self._exchange + 1, None, max(0, self._follow_ups - 1)
        if not follows_up:  # or it would hold up the next batch
            self._sent_s, self._sent_features = now_s, bool(features)
        return b"".join([encode(clock), *features])

    def accepted(self, reply_s: float) -> None:
        self._reply_s = reply_s
        if self._after_failure and reply_s - self._resumed_s >= FOLLOW_UP_EVERY_S:
            self._follow_ups, self._resumed_s = FOLLOW_UPS, reply_s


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
        self._transport = DeadlineTransport(verify=trust, limits=httpx.Limits(max_connections=1))
        self._queue = SendQueue(stream_id)
        self._changed = threading.Condition()
        self._finishing = False
        self._news: str | None = None
        self._reply_s = 0.0
        self._thread = threading.Thread(target=self._run, name=f"sender {url.host}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def add(self, message: bytes) -> None:
        with self._changed:
            self._queue.add(message, time.monotonic())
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
            while not self._finishing and (wait_s := self._queue.due_s - time.monotonic()) > 0:
                self._changed.wait(wait_s)
            if self._finishing and self._queue.empty:
                return None
            load = self._load()
            return self._queue.take_body(time.monotonic(), *load)

    def _post(self, body: bytes) -> str:
        extensions = {"timeout": TIMEOUT, "trace": self._note_reply}
        request = httpx.Request("POST", self._url, headers=self._headers, content=body, extensions=extensions)
        with Deadline(EXCHANGE_S):
            response = self._transport.handle_request(request)
            reply = _read(response)
        if response.status_code != 204 and (response.status_code, reply) != (200, WANT_TI4):
            return f"refuses the features: {refusal_words(response.status_code, reply)}"
        self.wants_ti4 |= reply == WANT_TI4
        with self._changed:
            self._queue.accepted(self._reply_s)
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
