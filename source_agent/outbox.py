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


class Outbox:
    """Nothing is sent twice: a request that fails leaves a gap, which the destination steps over."""

    def __init__(self, stream_id: int) -> None:
        self._stream_id = stream_id
        self._waiting: deque[tuple[float, bytes]] = deque(maxlen=HELD_MESSAGES)
        self._exchange = 0
        self._sent_s = float("-inf")
        self._reply_s: float | None = None
        self._sent_features = False

    @property
    def empty(self) -> bool:
        return not self._waiting

    @property
    def due_s(self) -> float:
        if self._waiting:
            return self._sent_s + LEAST_GAP_S
        return self._sent_s + HEARTBEAT_S + (LATE_BATCH_S if self._sent_features else 0.0)

    def add(self, message: bytes, now_s: float) -> None:
        self._waiting.append((now_s, message))

    def take_body(self, now_s: float, backlog_s: float, shed_frames: int) -> bytes:
        features = deque(message for added_s, message in self._waiting if now_s - added_s <= FRESH_S)
        self._waiting.clear()
        while sum(map(len, features)) > MAX_BODY_BYTES - CLOCK_BYTES:
            features.popleft()
        clock = ClockMessage(self._stream_id, self._exchange, now_s, self._reply_s, backlog_s, shed_frames)
        self._exchange += 1
        self._sent_s, self._reply_s, self._sent_features = now_s, None, bool(features)
        return b"".join([encode(clock), *features])

    def accepted(self, reply_s: float) -> None:
        self._reply_s = reply_s
