"""SRT and RIST, which PyAV's wheels lack. An ffmpeg program receives them, and copies the bytes unread to a pipe."""

import errno
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from urllib.parse import unquote

from core.errors import InputError
from video_io.inputs.location import Location, redact
from video_io.inputs.transports import child
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.pipe import PIPE_BYTES, enlarge, readable

SCHEMES = ("srt", "rist")
HUNG_S = 30.0  # both protocols notice a lost sender themselves, and to start again would cut off one that has paused
ASK_S = 10.0
PASSPHRASE_LENGTHS = range(10, 80)
LEAST_LATENCY_US = 10_000
# Any other key might be a secret. A URL with only these needs no hiding, which some hosts forbid.
PLAIN_KEYS = {"mode", "latency", "rcvlatency", "peerlatency", "transtype", "timeout", "rcvbuf", "pkt_size", "buffer"}
RIST_OPTIONS = ("rist_profile", "buffer_size", "encryption")  # FFmpeg's own, which it does not take from a URL
# ffmpeg's own words may quote any part of the URL, so only these are passed on.
CAUSES = ("Failed to resolve hostname", "Option not found", *map(os.strerror, sorted(errno.errorcode, reverse=True)))
WRONG_SECRET = re.compile(r"BADSECRET|UNSECURE|passphrase|password", re.IGNORECASE)


class Relay:
    """Raises InputError at once if no program can receive the input. Use it in one thread, which must outlive it."""

    def __init__(self, location: Location) -> None:
        self._location = location
        address, _, query = location.text.partition("?")
        settings = dict(pair.partition("=")[::2] for pair in query.split("&") if pair)
        if location.scheme == "srt":
            _check_srt(location, settings)
        elif "secret" in settings and settings.get("rist_profile") in ("simple", "0"):
            raise InputError(f"{location}: RIST's simple profile has no encryption, so the secret would go unused.")
        lifted = [key for key in RIST_OPTIONS if location.scheme == "rist" and key in settings]
        options = [word for key in lifted for word in (f"-{key}", settings.pop(key))]
        url = f"{address}?{'&'.join(f'{key}={value}' for key, value in settings.items())}".removesuffix("?")
        self._hidden = sys.platform == "linux" and (address != redact(address) or not settings.keys() <= PLAIN_KEYS)
        self._command = [
            _program_for(location),
            *["-nostdin", "-loglevel", "error", "-f", "data", "-raw_packet_size", "65536", *options],
            *["-i", child.STAND_IN if self._hidden else url],
            *["-map", "0", "-c", "copy", "-f", "data", "-flush_packets", "1", "pipe:1"],
        ]
        self._url = url
        self._process: subprocess.Popen[bytes] | None = None
        self._listener: threading.Thread | None = None
        self._messages: deque[str] = deque(maxlen=20)

    @property
    def problem(self) -> str | None:
        """A listener refuses a caller and goes on waiting, so this may be all there is to tell."""
        if any(WRONG_SECRET.search(line) for line in tuple(self._messages)):
            return f"{self._location}: the two ends do not have the same passphrase."
        return None

    def chunks(self, stopping: threading.Event) -> Iterator[Chunk]:
        """Until the program ends. It is started if it is not running."""
        process = self._process or self._start()
        assert process.stdout
        heard_s = None
        while not stopping.is_set():
            if not readable(process.stdout.fileno()):
                if heard_s and time.monotonic() - heard_s > HUNG_S:
                    self.close()
                    raise InputError(f"{self._location} is sending no video.")
            elif data := os.read(process.stdout.fileno(), PIPE_BYTES):
                heard_s = time.monotonic()
                self._messages.clear()
                yield Chunk(data)
            else:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(1)
                self.close()
                if heard_s is None:
                    raise InputError(self.problem or f"{self._location}: {self._cause(process.returncode)}.")
                return

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            assert process.stdout
            assert self._listener
            process.stdout.close()
            self._listener.join()

    def _start(self) -> subprocess.Popen[bytes]:
        try:
            process, messages = child.start(self._command, self._url if self._hidden else None)
        except OSError as error:
            raise InputError(f"{self._location}: {self._command[0]} cannot be given it: {error.strerror}.") from None
        assert process.stdout
        enlarge(process.stdout.fileno())
        self._messages.clear()
        self._listener = threading.Thread(target=self._listen, args=(messages,), name="ffmpeg", daemon=True)
        self._listener.start()
        self._process = process
        return process

    def _listen(self, messages: int) -> None:
        with os.fdopen(messages, errors="replace") as lines:
            for line in lines:
                self._messages.append(line.replace(self._url, "it"))

    def _cause(self, status: int) -> str:
        said = "".join(self._messages)
        if "Connection to it failed" in said:
            return "no sender accepts the call"
        cause = next((cause for cause in CAUSES if cause in said), f"it ended with status {status}")
        return f"ffmpeg cannot receive it: {cause}"


def _check_srt(location: Location, settings: dict[str, str]) -> None:
    if "passphrase" in settings and len(unquote(settings["passphrase"])) not in PASSPHRASE_LENGTHS:
        raise InputError(f"{location}: an SRT passphrase has 10 to 79 characters.")
    latency = settings.get("latency", "0")
    if not latency.isdecimal() or 0 < int(latency) < LEAST_LATENCY_US:
        raise InputError(f"{location}: latency is in microseconds, as in FFmpeg. For 200 ms give latency=200000.")


def _program_for(location: Location) -> str:
    for program in _programs():
        with suppress(OSError, subprocess.TimeoutExpired):
            asked = [program, "-hide_banner", "-protocols"]
            listed = subprocess.run(asked, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=ASK_S)
            if location.scheme in listed.stdout.partition("Output:")[0].split():
                return program
    raise InputError(
        f"{location.scheme}:// needs an ffmpeg program that has that protocol. "
        "Install the system's, or imageio-ffmpeg with: pip install 'rrcal[ffmpeg]'"
    )


def _programs() -> Iterator[str]:
    if system := shutil.which("ffmpeg"):
        yield system
    with suppress(ImportError, RuntimeError):
        yield import_module("imageio_ffmpeg").get_ffmpeg_exe()
