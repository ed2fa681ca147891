"""One webhook's waiting messages, and when to try the next. It has no clock, lock or thread of its own."""

import logging
import random
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from http import HTTPStatus

from dest_agent.webhooks.receiver import Answer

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
class Letter:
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


class Outbox:
    """Messages go in order, so that an end never arrives before its beginning."""

    def __init__(self, letters: Iterable[Letter] = ()) -> None:
        self.letters = deque(letters, maxlen=MOST_WAITING)
        self.problem: str | None = None
        self.due_s = 0.0
        self._retry_s = FIRST_RETRY_S
        self._gone = False
        self._failing_since_s: dict[str, float] = {}  # by message id
        self._refusals = self._delivered = self._dropped = self._failed_attempts = 0

    def health(self) -> Health:
        failing = self.problem is not None
        return Health(failing, len(self.letters), self._delivered, self._dropped, self._failed_attempts)

    def add(self, letter: Letter) -> None:
        if self._gone or len(self.letters) == MOST_WAITING:
            self._dropped += 1
            self._refusals = 0
        if not self._gone:
            self.letters.append(letter)

    def try_afresh(self) -> None:
        """The settings have been read again, and may have mended the webhook."""
        self._gone, self._retry_s, self.due_s = False, FIRST_RETRY_S, 0.0

    def note(self, letter: Letter, answer: Answer, now_s: float, time: datetime) -> None:
        first = bool(self.letters) and self.letters[0] is letter  # unless it gave way while it was being posted
        if answer.taken:
            if first:
                self.letters.popleft()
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
        self._failing_since_s = {each.message_id: since_s.get(each.message_id, now_s) for each in self.letters}
        while self.letters and (
            self._gone or self._refusals >= MOST_REFUSALS or self._stale(self.letters[0], now_s, time)
        ):
            self.letters.popleft()
            self._dropped += 1
            self._refusals, self._retry_s = 0, FIRST_RETRY_S
        backoff_s = self._retry_s * random.uniform(1 - JITTER, 1)
        self.due_s = now_s + max(backoff_s, min(answer.retry_after_s, LONGEST_RETRY_AFTER_S))
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _stale(self, letter: Letter, now_s: float, time: datetime) -> bool:
        """By both clocks, since the wall clock may be wrong."""
        tried = timedelta(seconds=now_s - self._failing_since_s[letter.message_id])
        if stale := min(tried, time - letter.made) > LONGEST_KEPT:
            log.warning(
                "Webhook %s: gave up %s after %d days of trying.", letter.webhook, letter.message_id, tried.days
            )
        return stale
