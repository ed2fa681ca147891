"""The demo's processes on loopback: a programme feeds the source agent and a chain of hops, each of them measured."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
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
# Its input ends when the demo does, however that ends. The second is for the agents to die in.
REMOVE_LATER = "import shutil, sys, time; sys.stdin.read(); time.sleep(1); shutil.rmtree(sys.argv[1], True)"


class RigFailure(Exception):
    pass


class DemoRig:
    def __init__(self, programme: Sequence[str], hops: Mapping[str, Sequence[str]]) -> None:
        """`programme` is the input and flags of the link that plays it; `hops` are the others' flags, in order."""
        self._dest_port, *ports = _free_ports(USUAL_PORT, 0, *(0 for _ in hops))
        self._hop_ports = {f"{name} link": port for name, port in zip(hops, ports[1:], strict=True)}
        self.url = f"http://{HOST}:{self._dest_port}"
        feeds = [f"tcp://{HOST}:{port}" for port in ports]
        self._cleanup = ExitStack()
        self._folder = self._cleanup.enter_context(_temporary_folder())
        config = self._folder / "links.toml"
        config.write_text("".join(map(_link_table, hops, feeds[1:], [None, *hops])))
        listening = [f"--listen={HOST}:{self._dest_port}", f"--data-dir={self._folder}"]
        self._commands = {
            "destination agent": ["dest", f"--config={config}", *listening],
            "source agent": ["source", feeds[0], "--to", self.url, "--link", LINK_NAME],
            "programme": ["link", programme[0], feeds[0], *programme[1:]],
        }
        for name, flags, ends in zip(self._hop_ports, hops.values(), pairwise(feeds), strict=True):
            self._commands[name] = ["link", *ends, *flags]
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
        """Gives the time.monotonic() at which video first left the middle hop, from which its schedule runs."""
        first, *later = hops = list(self._hop_ports)
        for name in self._commands:
            if name != first:
                self._spawn(name)
        for port in (self._dest_port, *(self._hop_ports[name] for name in later)):
            self._await(port, sending=False)  # on a slow machine they would otherwise miss the start
        self._spawn(first)
        self._await(self._hop_ports[hops[len(hops) // 2]], sending=True)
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


def _link_table(name: str, feed: str, after: str | None) -> str:
    keys = f'name = "{name}"\ninput = "{feed}"\nsource = "{LINK_NAME}"\nmax_delay = {MAX_DELAY_S}\npictures = true\n'
    return f"[[links]]\n{keys}" + (f'after = "{after}"\n' if after else "")


@contextmanager
def _temporary_folder() -> Iterator[Path]:
    """One that not even kill -9 leaves behind."""
    with ExitStack() as undo:
        folder = tempfile.TemporaryDirectory(prefix="rrcal-demo-")
        command = [sys.executable, "-I", "-S", "-c", REMOVE_LATER, folder.name]
        remover = undo.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True))
        undo.callback(remover.kill)
        yield Path(undo.enter_context(folder))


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
