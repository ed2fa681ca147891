"""Starts ffmpeg on Linux so that it ends with its parent, and so that its URL is not in the process list.

ffmpeg takes a URL only as an argument, and every user can read those. So the URL goes in the environment, which they
cannot. ffmpeg is held inside its banner, before it has read its arguments, and the pointer to one of them is turned to
that text. The process list goes on showing the stand-in.

Run as a script, this file becomes the command in its arguments.
"""

import ctypes
import fcntl
import os
import signal
import struct
import subprocess
import sys
import termios
import time
from pathlib import Path

PR_SET_PDEATHSIG = 1
STAND_IN = "RRCAL_HIDDEN_URL"
BANNER_ROOM_BYTES = 64  # the whole banner is several times as long
START_S = 10.0
STACK_FIELD, ENVIRONMENT_FIELD = 28, 50  # of /proc/PID/stat: see proc_pid_stat(5)


def start(command: list[str], url: str | None) -> tuple[subprocess.Popen[bytes], int]:
    """The process, and the descriptor of its messages. Any `url` takes the place of STAND_IN. Raises OSError."""
    # FFREPORT would write the URL to a file.
    environment = {name: value for name, value in os.environ.items() if name != "FFREPORT"}
    messages, writing = os.pipe()
    process, filled = None, 0
    try:
        if url:
            environment[STAND_IN] = url
            filled = os.write(writing, b"\n" * (fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ) - BANNER_ROOM_BYTES))
            command = [command[0], "-loglevel", "info", *command[1:]]  # the first level decides on the banner
        if sys.platform == "linux":
            command = [sys.executable, "-I", "-S", __file__, str(os.getpid()), *command]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=writing, env=environment
        )
        if url:
            _await_banner(process, messages, filled)
            _point_at_url(Path(f"/proc/{process.pid}"))
        return process, messages
    except OSError:
        if process:
            with process:
                process.kill()
        os.close(messages)
        raise
    finally:
        os.close(writing)


def _await_banner(process: subprocess.Popen[bytes], messages: int, filled: int) -> None:
    ends_s = time.monotonic() + START_S
    while struct.unpack("i", fcntl.ioctl(messages, termios.FIONREAD, bytes(4)))[0] == filled:
        if process.poll() is not None or time.monotonic() > ends_s:
            raise OSError(0, "it did not start")
        time.sleep(0.01)
    # A script that speaks before it starts ffmpeg would pass the URL on as an argument.
    if not Path(f"/proc/{process.pid}/exe").readlink().name.startswith("ffmpeg"):
        raise OSError(0, "it is a wrapper, and not the program itself")


def _point_at_url(process: Path) -> None:
    fields = ["", "", "", *(process / "stat").read_text().rpartition(")")[2].split()]
    index = (process / "cmdline").read_bytes().split(b"\0").index(STAND_IN.encode())
    name = f"\0{STAND_IN}=".encode()
    url_at = int(fields[ENVIRONMENT_FIELD]) + (b"\0" + (process / "environ").read_bytes()).index(name) + len(name) - 1
    with (process / "mem").open("r+b", buffering=0) as memory:
        memory.seek(int(fields[STACK_FIELD]) + (1 + index) * struct.calcsize("P"))  # argc comes first, and then argv
        memory.write(struct.pack("P", url_at))


if __name__ == "__main__":
    parent, *program = sys.argv[1:]
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() == int(parent):  # or it has ended already
        os.execv(program[0], program)
