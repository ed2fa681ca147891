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

HOST = "127.0.0.1"
USUAL_PORT = 8710
LINK_NAME = "demo"
MAX_DELAY_S = 2  # shorter than any clip that the demo accepts, so that a looped one has a single match
START_S = 60.0
STOP_S = 3.0
POLL_S = 0.05


class RigFailure(Exception):
    pass


class Rig:
    def __init__(self, programme: Sequence[str], faults: Sequence[str]) -> None:
        """`programme` is the input and flags of the link that plays it; `faults` are the flags of the other link."""
        dest_port, programme_port, self._link_port = _free_ports(USUAL_PORT, 0, 0)
        self.url = f"http://{HOST}:{dest_port}"
        before, after = (f"tcp://{HOST}:{port}" for port in (programme_port, self._link_port))
        self._cleanup = ExitStack()
        self._folder = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rrcal-demo-")))
        listening = [
            "--listen",
            f"{HOST}:{dest_port}",
            "--data-dir",
            str(self._folder),
            "--max-delay",
            str(MAX_DELAY_S),
        ]
        self._commands = {
            "programme": ["link", programme[0], before, *programme[1:]],
            "link": ["link", before, after, *faults],
            "source agent": ["source", before, "--to", self.url, "--link", LINK_NAME],
            "destination agent": ["dest", after, "--link", LINK_NAME, *listening],
        }
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> Self:
        # Settings meant for the user's real agents must not reach these.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("RRCAL_")}
        self._cleanup.callback(self._stop)
        with self._cleanup:
            for name, arguments in self._commands.items():
                with (self._folder / name).open("wb") as log:
                    command = [sys.executable, "-P", "-m", "rrcal", *arguments]
                    self._processes[name] = subprocess.Popen(
                        command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
                    )
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def check(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                last_words = (self._folder / name).read_text(errors="replace").splitlines()[-10:]
                raise RigFailure("\n".join([f"The {name} ended with status {process.returncode}.", *last_words]))

    def await_video(self) -> float:
        """The time.monotonic() at which video first leaves the link, from which its schedule is seen to run."""
        deadline_s = time.monotonic() + START_S
        while time.monotonic() < deadline_s:
            self.check()
            with suppress(OSError), socket.create_connection((HOST, self._link_port), timeout=1) as output:
                if output.recv(1):
                    return time.monotonic()
            time.sleep(POLL_S)
        raise RigFailure(f"No video came out of the link in {START_S:g} s.")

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
