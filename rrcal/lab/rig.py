"""The demo's four processes on loopback: a programme feeds the source agent and a link, which feeds the destination."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from video_io.inputs.transports import child

HOST = "127.0.0.1"
USUAL_PORT = 8710
LINK_NAME = "demo"
MAX_DELAY_S = 2  # shorter than any clip that the demo accepts, so that a looped one has a single match
START_S = 60.0
STOP_S = 3.0
POLL_S = 0.05


class RigFailure(Exception):
    pass


class DemoRig:
    def __init__(self, programme: Sequence[str], faults: Sequence[str]) -> None:
        """`programme` is the input and flags of the link that plays it; `faults` are the flags of the other link."""
        self._dest_port, programme_port, self._link_port = _free_ports(USUAL_PORT, 0, 0)
        self.url = f"http://{HOST}:{self._dest_port}"
        before, after = (f"tcp://{HOST}:{port}" for port in (programme_port, self._link_port))
        self._cleanup = ExitStack()
        self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rrcal-demo-")))
        listening = [f"--listen={HOST}:{self._dest_port}", f"--data-dir={self._folder}", f"--max-delay={MAX_DELAY_S}"]
        self._commands = {
            "programme": ["link", programme[0], before, *programme[1:]],
            "link": ["link", before, after, *faults],
            "source agent": ["source", before, "--to", self.url, "--link", LINK_NAME],
            "destination agent": ["dest", after, "--link", LINK_NAME, "--pictures", *listening],
        }
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        self._cleanup.callback(self._stop)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def check(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                last_words = (self._folder / name).read_text(errors="replace").splitlines()[-10:]
                raise RigFailure("\n".join([f"The {name} ended with status {process.returncode}.", *last_words]))

    def start(self) -> float:
        """Gives the time.monotonic() at which video first left the link, from which its schedule is seen to run."""
        for name in ("destination agent", "source agent", "programme"):
            self._spawn(name)
        self._await(self._dest_port, sending=False)  # on a slow machine it would otherwise miss the start
        self._spawn("link")
        self._await(self._link_port, sending=True)
        return time.monotonic()

    def _spawn(self, name: str) -> None:
        # Settings meant for the user's real agents must not reach these.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("RRCAL_")}
        command = [sys.executable, "-P", "-m", "rrcal", *self._commands[name]]
        if sys.platform == "linux":  # so that not even kill -9 leaves them running
            command = [sys.executable, "-I", "-S", child.__file__, str(os.getpid()), *command]
        with (self._folder / name).open("wb") as log:
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )

    def _await(self, port: int, sending: bool) -> None:
        deadline_s = time.monotonic() + START_S
        while time.monotonic() < deadline_s:
            self.check()
            with suppress(OSError), socket.create_connection((HOST, port), timeout=1) as peer:
                if not sending or peer.recv(1):
                    return
            time.sleep(POLL_S)
        raise RigFailure(f"The demo's processes were not ready in {START_S:g} s.")

    def _stop(self) -> None:
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_S)
            process.kill()
            process.wait()


def _free_ports(*wishes: int) -> list[int]:
    """Each port that is wished for if it is free, and otherwise any that is."""
    with ExitStack() as held:
        ports = []
        for wish in wishes:
            try:
                probe = socket.create_server((HOST, wish))
            except OSError:
                probe = socket.create_server((HOST, 0))
            ports.append(held.enter_context(probe).getsockname()[1])
        return ports
