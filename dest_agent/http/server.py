"""Runs a destination agent on uvicorn, with a certificate that can be replaced, until it is told to stop."""

import asyncio
import gc
import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import uvicorn

from core.errors import InputError
from dest_agent.agent import DestAgent
from dest_agent.config import DestConfig, split_address
from dest_agent.data_folder import claimed
from dest_agent.http.app import create_app
from dest_agent.http.connections import Acceptor

log = logging.getLogger(__name__)

WATCH_S = 0.25
CLOSE_S = 0.5
BACKLOG = 2048
_OUT_OF_DATE = (9, 10)  # OpenSSL's X509_V_ERR_CERT_NOT_YET_VALID and X509_V_ERR_CERT_HAS_EXPIRED


@dataclass(frozen=True)
class Running:
    agent: DestAgent
    url: str
    thread: threading.Thread
    acceptor: Acceptor

    def reload(self, read_config: Callable[[], DestConfig]) -> None:
        """Take up all of the new settings and the certificate, or none."""
        try:
            config = read_config()
            renewal = load_renewal(config.tls_cert, config.tls_key) if config.tls_cert else None
            changes = self.agent.apply(config)
        except Exception as error:  # no file is a reason to stop measuring
            self.agent.reload_failed = True
            log.error("Not reloaded, so nothing has changed. %s", error, exc_info=not isinstance(error, InputError))
            return
        self.acceptor.tls = renewal
        self.agent.reload_failed = False
        log.info("Reloaded. %s", changes)


def serve(
    config: DestConfig,
    stop: threading.Event,
    read_config: Callable[[], DestConfig],
    reload_asked: Callable[[], bool],
) -> None:
    with running(config) as server:
        gc.freeze()  # or each full collection would hold up every request, to walk what the imports made
        log.info("Listening on %s", server.url)
        while not stop.wait(WATCH_S):
            if not server.thread.is_alive():
                raise RuntimeError("the HTTP server stopped by itself")
            if reload_asked():
                server.reload(read_config)


@contextmanager
def running(config: DestConfig) -> Iterator[Running]:
    tls = _load_certificate(config.tls_cert, config.tls_key) if config.tls_cert else None
    with claimed(config.data_dir), _listen(config.listen) as listener:
        agent = DestAgent(config)
        server = uvicorn.Server(_settings(agent))
        acceptor = Acceptor(server, tls, agent.refusals)
        # Away from the main thread, uvicorn leaves the signals to us.
        thread = threading.Thread(target=lambda: asyncio.run(acceptor.serve(listener)), name="http", daemon=True)
        host, port = config.listen.rpartition(":")[0], listener.getsockname()[1]
        agent.start()
        thread.start()
        try:
            yield Running(agent, f"{'https' if config.tls_cert else 'http'}://{host}:{port}", thread, acceptor)
        finally:
            server.should_exit = True
            agent.stop()
            thread.join(CLOSE_S)


def _listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=BACKLOG)
    except OSError as error:
        raise InputError(f"Cannot listen on {address}: {error.strerror}. Check --listen.") from error


def _settings(agent: DestAgent) -> uvicorn.Config:
    return uvicorn.Config(
        create_app(agent),
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,  # these two would cost 5 % of the smallest budget
        date_header=False,
        timeout_graceful_shutdown=1,
    )


def _load_certificate(cert: Path, key: Path | None, passphrase: Callable[[], str] | None = None) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(cert, key, passphrase)
    except OSError as error:
        raise _unusable(cert, key, error) from None
    return context


def load_renewal(cert: Path, key: Path | None) -> ssl.SSLContext:
    """Refuses one that would serve worse than the one in use."""

    def no_prompt() -> NoReturn:
        raise _unusable(cert, key, "the key has a passphrase, which a running agent cannot ask for")

    context = _load_certificate(cert, key, no_prompt)
    try:
        _shake_hands(context, cert)
    except ssl.SSLCertVerificationError as error:
        if error.verify_code in _OUT_OF_DATE:  # the rest is for each client to judge
            raise InputError(f"Cannot serve TLS from {cert}: {error.verify_message}.") from None
    except OSError as error:
        raise _unusable(cert, key, error) from None
    return context


def _unusable(cert: Path, key: Path | None, cause: object) -> InputError:
    return InputError(
        f"Cannot serve TLS from {cert} and {key}: {cause}. --tls-cert and --tls-key are PEM files that belong together."
    )


def _shake_hands(context: ssl.SSLContext, cert: Path) -> None:
    """A handshake in memory is the only way that the standard library offers to check a certificate's dates."""
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.check_hostname = False
    trust.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    trust.load_verify_locations(cert)
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    client, server = trust.wrap_bio(back, there), context.wrap_bio(there, back, server_side=True)
    for end in (client, server, client):
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
