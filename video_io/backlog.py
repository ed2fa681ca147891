"""A queue between two threads that sheds what it cannot hold, or what has waited too long."""

import threading
import time
from collections import deque
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")


class _Entry(NamedTuple, Generic[Item]):
    item: Item
    nbytes: int
    due_s: float


class Backlog(Generic[Item]):
    """It sheds everything at once: one gap leaves more to measure than many small ones."""

    def __init__(self, max_bytes: int, max_late_s: float) -> None:
        self.shed = 0
        self._max_bytes, self._max_late_s = max_bytes, max_late_s
        self._entries: deque[_Entry[Item]] = deque()
        self._bytes = 0
        self._closed = False
        self._changed = threading.Condition()

    @property
    def finished(self) -> bool:
        with self._changed:
            return self._closed and not self._entries

    @property
    def late_s(self) -> float:
        with self._changed:
            return max(0.0, time.monotonic() - self._entries[0].due_s) if self._entries else 0.0

    def put(self, item: Item, nbytes: int, due_s: float, *, wait: bool = False) -> None:
        """`due_s` is when a reader that keeps up would take it. With `wait`, wait for room until the oldest is late."""
        with self._changed:
            while wait and not (self._closed or self._has_room(nbytes)) and self.late_s < self._max_late_s:
                self._changed.wait(self._max_late_s - self.late_s)
            if not self._has_room(nbytes) or self.late_s >= self._max_late_s:
                self.shed += len(self._entries)
                self._entries.clear()
                self._bytes = 0
            self._entries.append(_Entry(item, nbytes, due_s))
            self._bytes += nbytes
            self._changed.notify_all()

    def get(self, timeout_s: float | None) -> Item | None:
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._closed, timeout_s)
            if not self._entries:
                return None
            entry = self._entries.popleft()
            self._bytes -= entry.nbytes
            self._changed.notify_all()
            return entry.item

    def close(self) -> None:
        """Nothing waits any more; what is held can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _has_room(self, nbytes: int) -> bool:
        return not self._entries or self._bytes + nbytes <= self._max_bytes
