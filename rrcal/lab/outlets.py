"""Where a link's transport stream goes. A receiver that is absent or has left costs only its own video."""

import os
import socket
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

from core.errors import InputError
from video_io.inputs.location import redact

DATAGRAM_BYTES = 7 * 188
MAX_READERS = 32
MAX_UNSENT_BYTES = 4 << 20


class Outlet(Protocol):
    def send(self, data: bytes) -> None:
        """Raises OSError only if nothing more can ever be sent."""

    def close(self) -> None: ...


def open_outlet(name: str) -> Outlet:
    try:
        if name == "-":
            if sys.stdout.isatty():
                raise InputError("Standard output is a terminal. Pipe it into a receiver.")
            return _FileOutlet(os.dup(1))
        if "://" in name:
            return _network_outlet(name)
        path = Path(name)
        if path.exists() and stat.S_ISFIFO(path.stat().st_mode):
            return _NamedPipe(path)
        if path.suffix.lower() != ".ts":
            raise InputError(f"{name} is not a named pipe. A link sends MPEG-TS, so a file's name must end in .ts.")
        return _NewFile(path)
    except OSError as error:
        raise InputError(f"{redact(name)}: {error.strerror}.") from None


def _network_outlet(url: str) -> Outlet:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("tcp", "udp") and parts.hostname and parts.port and not (parts.query or parts.username):
            return (_TcpServer if parts.scheme == "tcp" else _Udp)(parts.hostname, parts.port)
    raise InputError(f"A link sends to tcp://HOST:PORT or udp://HOST:PORT, not to {redact(url)}.")


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in host else socket.AF_INET


def _write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


class _FileOutlet:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def send(self, data: bytes) -> None:
        _write_all(self._descriptor, data)

    def close(self) -> None:
        os.close(self._descriptor)


class _NewFile(_FileOutlet):
    def __init__(self, path: Path) -> None:
        super().__init__(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666))
        self._path = path

    def close(self) -> None:
        if not os.fstat(self._descriptor).st_size:  # it would only stand in the way of the next try
            self._path.unlink(missing_ok=True)
        super().close()


class _NamedPipe:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def send(self, data: bytes) -> None:
        try:
            if self._descriptor is None:
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)  # fails if nobody is reading
                os.set_blocking(self._descriptor, True)
            _write_all(self._descriptor, data)
        except OSError:
            self.close()

    def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)


class _Udp:
    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.socket(_family(host), socket.SOCK_DGRAM)
        self._address = socket.getaddrinfo(host, port, self._socket.family, socket.SOCK_DGRAM)[0][4]

    def send(self, data: bytes) -> None:
        with suppress(OSError):
            for start in range(0, len(data), DATAGRAM_BYTES):
                self._socket.sendto(data[start : start + DATAGRAM_BYTES], self._address)

    def close(self) -> None:
        self._socket.close()


class _TcpServer:
    """Serves every reader that connects, and drops one that falls behind."""

    def __init__(self, host: str, port: int) -> None:
        self._listener = socket.create_server((host, port), family=_family(host))
        self._listener.setblocking(False)
        self._unsent: dict[socket.socket, bytes] = {}

    def send(self, data: bytes) -> None:
        self._accept()
        for reader, unsent in list(self._unsent.items()):
            unsent += data
            try:
                with suppress(BlockingIOError):
                    unsent = unsent[reader.send(unsent) :]
                self._unsent[reader] = unsent
                keep = len(unsent) <= MAX_UNSENT_BYTES
            except OSError:
                keep = False
            if not keep:
                del self._unsent[reader]
                reader.close()

    def close(self) -> None:
        for end in (self._listener, *self._unsent):
            end.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while len(self._unsent) < MAX_READERS:
                reader, _ = self._listener.accept()
                reader.setblocking(False)
                reader.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._unsent[reader] = b""
