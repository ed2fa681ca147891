"""A queue between two threads that sheds what it cannot hold, or what has waited too long."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, NamedTuple, TypeVar

Item = TypeVar("Item")

CAUGHT_UP = 0.25  # of the lateness that sheds


class _Entry(NamedTuple, Generic[Item]):
    item: Item
    nbytes: int
    due_s: float


class Backlog(Generic[Item]):
    """It sheds everything at once: one gap leaves more to measure than many small ones."""

    def __init__(self, max_bytes: int, max_late_s: float, wake_bytes: int = 0, max_items: float = math.inf) -> None:
        """A reader that waits is not woken for less than `wake_bytes`, and takes what there is when its time is up."""
        self.shed = 0
        self._max_bytes, self._max_late_s, self._wake_bytes = max_bytes, max_late_s, wake_bytes
        self._max_items, self._excused_s, self._excusing = max_items, 0.0, False
        self._entries: deque[_Entry[Item]] = deque()
        self._bytes = 0
        self._closed = False
        self._changed = threading.Condition()

    @property
    def finished(self) -> bool:
        with self._changed:
            return self._closed and not self._entries

    @property
    def empty(self) -> bool:
        with self._changed:
            return not self._entries

    @property
    def count(self) -> int:
        with self._changed:
            return len(self._entries)

    @property
    def late_s(self) -> float:
        with self._changed:
            return max(0.0, time.monotonic() - self._entries[0].due_s) if self._entries else 0.0

    def put(self, item: Item, nbytes: int, due_s: float, *, wait: bool = False) -> None:
        """`due_s` is when a reader that keeps up would take it. With `wait`, wait for room until the oldest is late."""
        with self._changed:
            while wait and not (self._closed or self._has_room(nbytes)) and self._patience_s > 0:
                self._changed.wait(self._patience_s)
            if not self._has_room(nbytes) or self._patience_s <= 0:
                self.shed += len(self._entries)
                self._entries.clear()
                self._bytes = 0
            self._entries.append(_Entry(item, nbytes, due_s))
            self._bytes += nbytes
            if self._bytes >= self._wake_bytes:
                self._changed.notify_all()

    def wait(self) -> bool:
        """For an item, which is left to be taken. False once none can come."""
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._closed)
            return bool(self._entries)

    def get(self, timeout_s: float | None) -> Item | None:
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._closed, timeout_s)
            if not self._entries:
                return None
            entry = self._entries.popleft()
            self._bytes -= entry.nbytes
            if not self._excusing and time.monotonic() - entry.due_s < CAUGHT_UP * self._max_late_s:
                self._excused_s = 0.0
            self._changed.notify_all()
            return entry.item

    @contextmanager
    def excusing(self, longest_s: float) -> Iterator[None]:
        """The reader is at other work. That time, up to `longest_s`, is not held against it until it has caught up."""
        with self._changed:
            began_s, before_s = time.monotonic(), self._excused_s
            self._excused_s, self._excusing = longest_s, True
        try:
            yield
        finally:
            with self._changed:
                self._excused_s, self._excusing = min(max(before_s, time.monotonic() - began_s), longest_s), False

    def close(self) -> None:
        """Nothing waits any more; what is held can still be taken."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    @property
    def _patience_s(self) -> float:
        return self._max_late_s + self._excused_s - self.late_s

    def _has_room(self, nbytes: int) -> bool:
        return not self._entries or (self._bytes + nbytes <= self._max_bytes and len(self._entries) < self._max_items)
