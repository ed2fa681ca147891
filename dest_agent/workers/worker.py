"""Where a link's Measurer runs: in a thread, or in a process of its own.

Links in one process would share one interpreter lock, and one crash inside FFmpeg.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from core.results.result import Geometry
from dest_agent.config import LinkConfig
from dest_agent.link.gate import Delivery
from dest_agent.workers.measurer import Measurer, Message
from dest_agent.workers.nursery import LinkProcess, Nursery


class Worker:
    """Without a nursery it is a thread, and raises InputError at once for an input that cannot be opened."""

    def __init__(self, config: LinkConfig, nursery: Nursery | None, expected: Geometry | None = None) -> None:
        self._socket, theirs = socket.socketpair()
        self._connection = Connection(self._socket.dup().detach())
        self._sending = threading.Lock()
        self._process: LinkProcess | None = None
        if nursery:
            with theirs:
                self._process = nursery.start_link(theirs)
            self.send(config)
        else:
            measurer = Measurer(config, Connection(theirs.detach()))
            measurer.open_input()
            threading.Thread(target=measurer.run, name=f"measure {config.name}", daemon=True).start()
        if expected:
            self.send(expected)

    def send(self, item: Delivery | LinkConfig | Geometry) -> None:
        """It may wait. What is sent to a worker that has ended is dropped."""
        with self._sending, suppress(OSError):
            self._connection.send(item)

    def messages(self) -> Iterator[Message]:
        """Until it ends."""
        with suppress(EOFError, OSError):
            while True:
                yield self._connection.recv()

    def dismiss(self) -> None:
        """It sees the same as when the agent is killed, so it never outlives the agent."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def close(self) -> str:
        """After its last message; says how it ended."""
        with self._sending:
            self._connection.close()
            self._socket.close()
        return self._process.wait() if self._process else "Its thread ended."
