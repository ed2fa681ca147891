"""Runs a destination agent on uvicorn until it is told to stop."""

import gc
import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import uvicorn

from core.errors import InputError
from dest_agent.agent import DestAgent
from dest_agent.config import DestConfig, split_address
from dest_agent.http.app import create_app
from dest_agent.http.certificate import load_renewal, serve_renewal, unusable
from dest_agent.http.connection import TimedConnection
from dest_agent.http.guards import OPEN_CONNECTIONS

log = logging.getLogger(__name__)

WATCH_S = 0.25
CLOSE_S = 0.5


@dataclass(frozen=True)
class Running:
    agent: DestAgent
    url: str
    thread: threading.Thread
    tls: ssl.SSLContext | None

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
        if self.tls and renewal:
            serve_renewal(self.tls, renewal)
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
    with _listen(config.listen) as listener:
        agent = DestAgent(config)
        server = uvicorn.Server(_settings(agent))
        # Away from the main thread, uvicorn leaves the signals to us.
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        host, port = config.listen.rpartition(":")[0], listener.getsockname()[1]
        agent.start()
        thread.start()
        try:
            yield Running(agent, f"{'https' if config.tls_cert else 'http'}://{host}:{port}", thread, server.config.ssl)
        finally:
            server.should_exit = True
            agent.stop()
            thread.join(CLOSE_S)


def _listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(f"Cannot listen on {address}: {error.strerror}. Check --listen.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _settings(agent: DestAgent) -> uvicorn.Config:
    config = agent.config
    settings = uvicorn.Config(
        create_app(agent),
        http=TimedConnection,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,  # these two would cost 5 % of the smallest budget
        date_header=False,
        limit_concurrency=OPEN_CONNECTIONS,
        timeout_graceful_shutdown=1,
        ssl_certfile=config.tls_cert,
        ssl_keyfile=config.tls_key,
    )
    try:
        settings.load()
    except OSError as error:
        raise unusable(config.tls_cert, config.tls_key, error) from error
    return settings
