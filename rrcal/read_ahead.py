"""An iterator run in a thread of its own, so that two files decode at once."""

import queue
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")


@dataclass(frozen=True)
class _End:
    error: Exception | None = None


@contextmanager
def read_ahead(items: Iterable[Item], depth: int) -> Iterator[Iterator[Item]]:
    """At most `depth` items wait. An error in the thread is raised where its item would have come."""
    waiting: queue.Queue[Item | _End] = queue.Queue(depth)
    stop = threading.Event()

    def produce() -> None:
        try:
            for item in items:
                if stop.is_set():
                    return
                waiting.put(item)
            waiting.put(_End())
        except Exception as error:
            waiting.put(_End(error))

    def consume() -> Iterator[Item]:
        while not isinstance(item := waiting.get(), _End):
            yield item
        if item.error:
            raise item.error

    thread = threading.Thread(target=produce, name="read-ahead", daemon=True)
    thread.start()
    try:
        yield consume()
    finally:
        stop.set()
        while thread.is_alive():
            with suppress(queue.Empty):
                waiting.get_nowait()
            thread.join(0.005)
