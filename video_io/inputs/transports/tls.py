"""Watches FFmpeg open an rtsps or rtmps input. Only its log tells why a certificate failed, or of a redirect."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import av.logging

from core.errors import InputError
from video_io.inputs.request import Request

UNVERIFIED = "has a certificate that cannot be verified:"
WITHOUT_TLS = "leads to an address without TLS. Only --no-input-verify allows that."
CERTIFICATE_FAULTS = {
    "does not match hostname": f"{UNVERIFIED} host name mismatch.",
    "failed verification": f"{UNVERIFIED} it is out of date, or its issuer is unknown. --input-ca gives a private one.",
}

_log = logging.getLogger("libav")
_log.propagate = False  # it quotes URLs
_log.addHandler(logging.NullHandler())
_log.setLevel(logging.INFO)


class _Watcher(logging.Handler):
    def __init__(self, timeout_s: float) -> None:
        super().__init__()
        self.fault: str | None = None
        self._timeout_s, self._thread = timeout_s, threading.get_ident()

    def handle(self, record: logging.LogRecord) -> bool:
        if record.thread != self._thread:
            return False
        message = record.getMessage()
        if "Redirecting to " in message and "Redirecting to rtsps://" not in message:
            self.fault = WITHOUT_TLS
            # Nothing forbids the redirect, which would take the password with it. But FFmpeg obeys its timeout.
            time.sleep(self._timeout_s)
        self.fault = next((words for sign, words in CERTIFICATE_FAULTS.items() if sign in message), self.fault)
        return True


@contextmanager
def watching(request: Request, timeout_s: float) -> Iterator[None]:
    """Around an opening that has this timeout. Raises InputError in place of an error that it can explain."""
    if request.settings.get("tls_verify") != "1":
        yield
        return
    _log.addHandler(watcher := _Watcher(timeout_s))
    av.logging.set_skip_repeated(False)
    av.logging.set_level(av.logging.INFO)
    try:
        yield
    except InputError:
        if watcher.fault:
            raise InputError(f"{request.location} {watcher.fault}") from None
        raise
    finally:
        _log.removeHandler(watcher)
        if not any(isinstance(handler, _Watcher) for handler in _log.handlers):
            av.logging.set_level(None)
