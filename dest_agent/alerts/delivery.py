"""Delivery to one webhook: its waiting messages, when to try the next, and the thread that posts them."""

import logging
import random
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

from dest_agent.alerts.receiver import Answer, Receiver

log = logging.getLogger(__name__)

MOST_WAITING = 1000
LONGEST_KEPT = timedelta(days=3)
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
LONGEST_RETRY_AFTER_S = 3600.0
JITTER = 0.2
# These blame the message, which must not hold up for days those behind it.
REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY)
MOST_REFUSALS = 5


@dataclass(frozen=True)
class QueuedMessage:
    """A message as one webhook is to get it."""

    webhook: str
    message_id: str
    made: datetime
    body: bytes


@dataclass(frozen=True)
class Health:
    failing: bool
    waiting: int
    delivered: int
    dropped: int
    failed_attempts: int


class RetryQueue:
    """Messages go in order, so that an end never arrives before its beginning. It has no clock or lock of its own."""

    def __init__(self, waiting: Iterable[QueuedMessage] = ()) -> None:
        self.waiting = deque(waiting, maxlen=MOST_WAITING)
        self.problem: str | None = None
        self.due_s = 0.0
        self._retry_s = FIRST_RETRY_S
        self._gone = False
        self._failing_since_s: dict[str, float] = {}  # by message id
        self._refusals = self._delivered = self._dropped = self._failed_attempts = 0

    def health(self) -> Health:
        failing = self.problem is not None
        return Health(failing, len(self.waiting), self._delivered, self._dropped, self._failed_attempts)

    def add(self, message: QueuedMessage) -> None:
        if self._gone or len(self.waiting) == MOST_WAITING:
            self._dropped += 1
            self._refusals = 0
        if not self._gone:
            self.waiting.append(message)

    def try_afresh(self) -> None:
        """The settings have been read again, and may have mended the webhook."""
        self._gone, self._retry_s, self.due_s = False, FIRST_RETRY_S, 0.0

    def note(self, message: QueuedMessage, answer: Answer, now_s: float, now: datetime) -> None:
        first = bool(self.waiting) and self.waiting[0] is message  # unless it gave way while it was being posted
        if answer.taken:
            if first:
                self.waiting.popleft()
            else:
                self._dropped -= 1
            self._delivered += 1
            self.problem, self._refusals, self._retry_s = None, 0, FIRST_RETRY_S
            return
        self.problem = answer.words
        self._failed_attempts += 1
        self._refusals += first and answer.status in REFUSALS
        self._gone = answer.status == HTTPStatus.GONE
        since_s = self._failing_since_s
        self._failing_since_s = {each.message_id: since_s.get(each.message_id, now_s) for each in self.waiting}
        while self.waiting and (
            self._gone or self._refusals >= MOST_REFUSALS or self._stale(self.waiting[0], now_s, now)
        ):
            self.waiting.popleft()
            self._dropped += 1
            self._refusals, self._retry_s = 0, FIRST_RETRY_S
        backoff_s = self._retry_s * random.uniform(1 - JITTER, 1)
        self.due_s = now_s + max(backoff_s, min(answer.retry_after_s, LONGEST_RETRY_AFTER_S))
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _stale(self, message: QueuedMessage, now_s: float, now: datetime) -> bool:
        """By both clocks, since the wall clock may be wrong."""
        tried = timedelta(seconds=now_s - self._failing_since_s[message.message_id])
        if stale := min(tried, now - message.made) > LONGEST_KEPT:
            log.warning(
                "Webhook %s: gave up %s after %d days of trying.", message.webhook, message.message_id, tried.days
            )
        return stale


class WebhookSender:
    """A thread, so that a dead receiver holds up nothing else. It calls `on_change` after each attempt."""

    def __init__(self, receiver: Receiver, waiting: Iterable[QueuedMessage], on_change: Callable[[], None]) -> None:
        self.receiver = receiver
        self._queue, self._on_change = RetryQueue(waiting), on_change
        self._news = threading.Condition()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"webhook {receiver.name}", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        with self._news:
            self._stopping = True
            self._news.notify()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def add(self, message: QueuedMessage) -> None:
        with self._news:
            self._queue.add(message)
            self._news.notify()

    def readdress(self, receiver: Receiver) -> None:
        with self._news:
            self.receiver = receiver
            self._queue.try_afresh()
            self._news.notify()

    def waiting(self) -> list[QueuedMessage]:
        with self._news:
            return list(self._queue.waiting)

    def health(self) -> Health:
        with self._news:
            return self._queue.health()

    def _run(self) -> None:
        while message := self._next():
            receiver = self.receiver
            try:
                answer = receiver.post(message.message_id, message.body, datetime.now(UTC))
            except Exception as error:  # whose words might hold the URL
                answer = Answer(f"Posting failed inside rrcal: {type(error).__name__}.")
            with self._news:
                if not answer.taken and receiver is not self.receiver:
                    continue  # that was the old address's answer
                before = self._queue.problem
                self._queue.note(message, answer, time.monotonic(), datetime.now(UTC))
            self._on_change()
            _log(receiver.name, answer, before)

    def _next(self) -> QueuedMessage | None:
        with self._news:
            while not self._stopping:
                wait_s = self._queue.due_s - time.monotonic() if self._queue.waiting else None
                if wait_s is not None and wait_s <= 0:
                    return self._queue.waiting[0]
                self._news.wait(wait_s)
        return None


def _log(name: str, answer: Answer, problem_before: str | None) -> None:
    if answer.taken:
        if problem_before:
            log.info("Webhook %s takes messages again.", name)
    elif answer.status == HTTPStatus.GONE:
        log.error("Webhook %s: %s It gets no more messages until the settings are read again.", name, answer.words)
    elif answer.words != problem_before:
        log.warning("Webhook %s: %s Trying again.", name, answer.words)
