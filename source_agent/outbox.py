"""What to send to one destination, and when. It has no clock or thread of its own."""

from collections import deque

from protocol.codec import MAX_BODY_BYTES, encode
from protocol.messages import ClockMessage

HEARTBEAT_S = 1.0
LATE_BATCH_S = 0.5  # while batches are coming, they are the heartbeat
LEAST_GAP_S = 0.5  # batches from a burst of video share a request
FRESH_S = 3.0  # older features are dropped: sending them late would break the budget
HELD_MESSAGES = 16
CLOCK_BYTES = 64
# A destination that has restarted can time nothing until it has had two whole exchanges, and the more the better.
FOLLOW_UPS, FOLLOW_UP_S = 2, 0.1
FOLLOW_UP_EVERY_S = 15.0  # at most, so that a connection that keeps failing stays within the budget


class Outbox:
    """Nothing is sent twice: a request that fails leaves a gap, which the destination steps over."""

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
