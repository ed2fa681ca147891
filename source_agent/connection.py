"""Reaching a destination agent: its address, its certificate, and what it says when it refuses."""

import ssl
from pathlib import Path

import httpx

from core.errors import InputError
from video_io.inputs.location import redact


def agent_url(text: str) -> httpx.URL:
    """An agent's address, with any path that a proxy puts in front of its routes."""
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or url.query or (url.port or 0) > 65535:
        raise InputError(f"{redact(text)} is not an agent's address, such as http://127.0.0.1:8710, with no query.")
    if url.userinfo:
        raise InputError("An agent's address takes no user or password. Give its token as an option.")
    return url.copy_with(fragment=None)


def route_url(agent: httpx.URL, path: str) -> httpx.URL:
    return agent.copy_with(raw_path=agent.raw_path.rstrip(b"/") + path.encode())


def trust(ca_file: Path | None, *, needed: bool = True) -> ssl.SSLContext:
    """The given certificate authority alone, or else the system's."""
    if not (needed or ca_file):
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # it trusts no one; the system's are slow to load
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"Cannot read a PEM certificate from {ca_file}: {error.strerror}. Check --tls-ca.") from error


def refusal_words(status: int, body: bytes) -> str:
    try:
        words = str(httpx.Response(status, content=body).json()["message"])
    except (ValueError, KeyError, TypeError):
        words = "It does not answer as an rrcal agent does."
    return f"HTTP {status}. {''.join(filter(str.isprintable, words[:300]))}"


def failure_words(error: Exception) -> str:
    return str(error) or type(error).__name__
