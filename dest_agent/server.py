"""Runs a destination agent on uvicorn until it is told to stop."""

import logging
import socket
import threading

import uvicorn

from core.errors import InputError
from dest_agent.agent import DestAgent
from dest_agent.app import create_app
from dest_agent.config import DestConfig, split_address
from dest_agent.guards import OPEN_CONNECTIONS

log = logging.getLogger(__name__)

WATCH_S = 0.1


def serve(config: DestConfig, stop: threading.Event) -> None:
    with _listen(config.listen) as listener:
        agent = DestAgent(config)
        server = uvicorn.Server(_settings(agent))
        # Away from the main thread, uvicorn leaves the signals to us.
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        agent.start()
        thread.start()
        host, port = config.listen.rpartition(":")[0], listener.getsockname()[1]
        log.info("Listening on %s://%s:%d", "https" if config.tls_cert else "http", host, port)
        while thread.is_alive() and not stop.is_set():
            thread.join(WATCH_S)
        server.should_exit = True
        agent.stop()
        thread.join(0.5)
    if not stop.is_set():
        raise RuntimeError("the HTTP server stopped by itself")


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
        http="h11",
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
        raise InputError(
            f"Cannot serve TLS from {config.tls_cert} and {config.tls_key}: {error}. "
            "--tls-cert and --tls-key are PEM files that belong together."
        ) from error
    return settings
