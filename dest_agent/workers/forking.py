"""The nursery's own process: it forks a link's process on request, and tells the agent how each one ended."""

import os
import selectors
import signal
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from dest_agent.workers.measurer import Measurer
from video_io import heap

NICENESS = 5  # so that the API answers, and stamps requests, ahead of the measuring


@dataclass(frozen=True)
class _Child:
    pid: int
    leash: socket.socket  # the agent lets go of it to have the child killed, and hears on it how the child ended
    pulse: socket.socket  # the child holds its other end


class _Children:
    def __init__(self, requests: socket.socket) -> None:
        self._requests = requests
        self._children: set[_Child] = set()
        self._selector = selectors.PollSelector()  # it keeps nothing in the kernel for a child to share
        self._selector.register(requests, selectors.EVENT_READ)

    def serve(self) -> None:
        """Until the agent has ended, however it did."""
        while True:
            key, _ = self._selector.select()[0]
            if key.fileobj is self._requests:
                request, descriptors, *_ = socket.recv_fds(self._requests, 1, 2)
                if not request:
                    break
                self._fork(*(socket.socket(fileno=each) for each in descriptors))
            else:
                self._end(key.data, let_go=key.fileobj is key.data.leash)
        for child in self._children:
            os.kill(child.pid, signal.SIGKILL)

    def _fork(self, channel: socket.socket, leash: socket.socket) -> None:
        pulse, beating = socket.socketpair()
        with channel, beating:
            if (pid := os.fork()) == 0:
                others = (each for child in self._children for each in (child.leash, child.pulse))
                for inherited in (self._requests, leash, pulse, *others):
                    inherited.close()
                _measure(channel)
        self._children.add(child := _Child(pid, leash, pulse))
        for watched in (leash, pulse):
            self._selector.register(watched, selectors.EVENT_READ, child)

    def _end(self, child: _Child, *, let_go: bool) -> None:
        if let_go:  # its end is heard like any other, so one that is stuck in the kernel holds up no other link
            os.kill(child.pid, signal.SIGKILL)
            self._selector.unregister(child.leash)
            return
        self._children.remove(child)
        status = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        with suppress(OSError):
            child.leash.send(str(status).encode())
        for watched in (child.leash, child.pulse):
            with watched, suppress(KeyError):
                self._selector.unregister(watched)


def _measure(channel: socket.socket) -> None:
    """It never returns."""
    status = 0
    try:
        os.nice(NICENESS)
        channel.set_inheritable(False)
        connection = Connection(channel.detach())
        config = connection.recv()  # not an argument, since the input may hold a password
        with suppress(OSError):
            Path("/proc/self/comm").write_text(config.name)  # for ps and top
        Measurer(config, connection).run()
    except (EOFError, OSError):
        pass
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        status = 1
    finally:
        os._exit(status)  # the interpreter's own shutdown is not safe while a thread is blocked inside FFmpeg


if __name__ == "__main__":
    sys.setswitchinterval(float(sys.argv[2]))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # it is meant for the agent, even when sent to all its processes
    heap.share_among_threads()
    heap.set_aside()  # and so the children go on sharing those pages
    _Children(socket.socket(fileno=int(sys.argv[1]))).serve()
