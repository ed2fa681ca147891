"""A process that loads the libraries once, forks each link's process on request, and tells how each one ended.

Loading takes seconds on a busy machine, which every link would otherwise pay at every start. The agent itself cannot
fork, since it has threads. Importing this module loads no library, so that the two can load theirs side by side.

multiprocessing's forkserver does not serve: it needs a writable temporary folder, closes standard input, imports from
the working directory, and leaves a child that hangs running after the agent has been killed.
"""

import os
import selectors
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

NICENESS = 5  # so that the API answers, and stamps requests, ahead of the measuring
LONGEST_STATUS_BYTES = 16


class LinkProcess:
    """The agent's handle on a forked process."""

    def __init__(self, control: socket.socket) -> None:
        self._control = control

    def kill(self) -> None:
        with suppress(OSError):
            self._control.shutdown(socket.SHUT_WR)

    def wait(self) -> str:
        """Says how it ended."""
        with self._control, suppress(OSError, ValueError):
            code = int(self._control.recv(LONGEST_STATUS_BYTES))
            return f"Its process ended: {signal.strsignal(-code) if code < 0 else f'exit status {code}'}."
        return "Its process ended."  # and so did the server


class ForkServer:
    """The agent's side. The server starts when it is first needed, again if it has ended, and ends with the agent."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def preload(self) -> None:
        with self._lock, suppress(OSError):  # the first link will try again, and say why
            self._requests()

    def fork(self, channel: socket.socket) -> LinkProcess:
        """The process first reads its link's settings from `channel`. It does not wait. Raises OSError."""
        control, theirs = socket.socketpair()
        with self._lock, theirs:
            try:
                socket.send_fds(self._requests(), [b"."], [channel.fileno(), theirs.fileno()])
            except OSError:
                control.close()
                raise
        return LinkProcess(control)

    def close(self) -> None:
        """Ends the server and all that it has forked."""
        if self._running:
            (process, requests), self._running = self._running, None
            requests.close()
            with suppress(subprocess.TimeoutExpired):  # it is still loading, and will then find nothing to do
                process.wait(0.2)

    def _requests(self) -> socket.socket:
        if self._running is None or self._running[0].poll() is not None:
            self.close()
            ours, theirs = socket.socketpair()
            with theirs:
                theirs.set_inheritable(True)
                # -P keeps the working directory out of its imports. In a group of its own, Ctrl-C does not reach it.
                # It keeps the descriptors that the agent was given, since an input may be a shell's /dev/fd/63.
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), str(sys.getswitchinterval())]
                self._running = subprocess.Popen(command, close_fds=False, process_group=0), ours
        return self._running[1]


FORK_SERVER = ForkServer()


@dataclass(frozen=True)
class _Child:
    pid: int
    control: socket.socket  # the agent shuts it to have the child killed, and hears on it how the child ended
    sentinel: socket.socket  # the child holds its other end


class _Server:
    def __init__(self, requests: socket.socket, measure: Callable[[Connection], None]) -> None:
        self._requests, self._measure = requests, measure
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
                self._end(key.data, kill=key.fileobj is key.data.control)
        for child in self._children:
            os.kill(child.pid, signal.SIGKILL)

    def _fork(self, channel: socket.socket, control: socket.socket) -> None:
        sentinel, childs_end = socket.socketpair()
        with channel, childs_end:
            if (pid := os.fork()) == 0:
                others = (each for child in self._children for each in (child.control, child.sentinel))
                for inherited in (self._requests, control, sentinel, *others):
                    inherited.close()
                _run_child(self._measure, channel)
        self._children.add(child := _Child(pid, control, sentinel))
        for watched in (control, sentinel):
            self._selector.register(watched, selectors.EVENT_READ, child)

    def _end(self, child: _Child, *, kill: bool) -> None:
        if kill:  # its end is heard like any other, so one that is stuck in the kernel holds up no other link
            os.kill(child.pid, signal.SIGKILL)
            self._selector.unregister(child.control)
            return
        self._children.remove(child)
        status = os.waitstatus_to_exitcode(os.waitpid(child.pid, 0)[1])
        with suppress(OSError):
            child.control.send(str(status).encode())
        for watched in (child.control, child.sentinel):
            with watched, suppress(KeyError):
                self._selector.unregister(watched)


def _run_child(measure: Callable[[Connection], None], channel: socket.socket) -> None:
    """It never returns."""
    status = 0
    try:
        os.nice(NICENESS)
        channel.set_inheritable(False)
        measure(Connection(channel.detach()))
    except (EOFError, OSError):
        pass
    except BaseException as error:
        sys.excepthook(type(error), error, error.__traceback__)
        status = 1
    finally:
        os._exit(status)  # the interpreter's own shutdown is not safe while a thread is blocked inside FFmpeg


def _main(requests: str, switch_interval_s: str) -> None:
    # It is meant for the agent, even when sent to all its processes.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    sys.setswitchinterval(float(switch_interval_s))

    from dest_agent.workers.measurer import measure
    from video_io import heap

    heap.share_among_threads()
    heap.set_aside()  # and so the children go on sharing those pages
    _Server(socket.socket(fileno=int(requests)), measure).serve()


if __name__ == "__main__":
    _main(*sys.argv[1:])
