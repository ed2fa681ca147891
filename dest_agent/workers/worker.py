"""The agent's end of the process in which a link's Measurer runs.

Links in one process would share one interpreter lock, and one crash inside FFmpeg.
"""

import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection

from core.results.result import Geometry
from dest_agent.incidents.log import Change
from dest_agent.link.admission import Delivery
from dest_agent.link_config import LinkConfig
from dest_agent.workers.fork_server import FORK_SERVER
from dest_agent.workers.measurer import WorkerMessage

HUNG_S = 20  # of silence, from a process that reports twice a second


class Worker:
    def __init__(self, config: LinkConfig, expected: Geometry | None = None) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = FORK_SERVER.fork(theirs)
        self._connection = Connection(self._socket.dup().detach())
        self._sending, self._hung = threading.Lock(), False
        self.send(config)
        if expected:
            self.send(expected)

    def send(self, item: Delivery | Change | LinkConfig | Geometry) -> None:
        """It may wait. What is sent to a worker that has ended is dropped."""
        with self._sending, suppress(OSError):
            self._connection.send(item)

    def messages(self) -> Iterator[WorkerMessage]:
        """Until it ends, or is ended because it hangs."""
        with suppress(EOFError, OSError):
            # Counted in short waits, so that a time in which the whole agent stood still is only one of them.
            while any(self._connection.poll(1) for _ in range(HUNG_S)):
                yield self._connection.recv()
            self._hung = True
            self.kill()

    def dismiss(self) -> None:
        """It sees the same as when the agent is killed, so it never outlives the agent."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> str:
        """After its last message; says how it ended."""
        with self._sending:
            self._connection.close()
            self._socket.close()
        ending = self._process.wait()
        return f"Its process made no result for {HUNG_S} s, and was killed." if self._hung else ending
