"""A time limit for a whole HTTP exchange. httpx limits each read, so a server that trickles could go on for ever."""

import math
import ssl
import time
from contextvars import ContextVar
from typing import Any

import httpcore
import httpx

_ends_s = ContextVar("ends_s", default=math.inf)


class Deadline:
    """Its time runs only inside `with`, which may be entered again and again. It binds a DeadlineTransport."""

    def __init__(self, within_s: float) -> None:
        self.within_s = self.left_s = within_s

    def __enter__(self) -> None:
        _ends_s.set(time.monotonic() + self.left_s)

    def __exit__(self, *_: object) -> None:
        self.left_s = _ends_s.get() - time.monotonic()
        _ends_s.set(math.inf)


class DeadlineTransport(httpx.HTTPTransport):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._pool._network_backend = _Backend()  # httpx does not pass this argument on to httpcore


class _Backend(httpcore.SyncBackend):
    def connect_tcp(self, host: str, port: int, timeout: float | None = None, *more: Any, **named: Any) -> "_Stream":
        return _Stream(super().connect_tcp(host, port, _left_s(timeout), *more, **named))


class _Stream(httpcore.NetworkStream):
    def __init__(self, stream: httpcore.NetworkStream) -> None:
        self._stream = stream

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return self._stream.read(max_bytes, _left_s(timeout))

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._stream.write(buffer, _left_s(timeout))

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> "_Stream":
        return _Stream(self._stream.start_tls(ssl_context, server_hostname, _left_s(timeout)))

    def close(self) -> None:
        self._stream.close()

    def get_extra_info(self, info: str) -> Any:
        return self._stream.get_extra_info(info)


def _left_s(timeout_s: float | None) -> float | None:
    if (left_s := _ends_s.get() - time.monotonic()) <= 0:
        raise httpcore.ReadTimeout("timed out")
    return timeout_s if left_s == math.inf else min(left_s, timeout_s or left_s)
