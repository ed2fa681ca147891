"""Reads links.toml however an editor saved it, and names each mistake by its key."""

import difflib
import json
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from core.errors import InputError
from dest_agent.alerts.settings import WebhookConfig, WebhookSettings
from dest_agent.config import DestConfig
from dest_agent.incidents.windows import WindowConfig
from dest_agent.link_config import INPUT_KEYS, LinkConfig

LARGEST_FILE_BYTES = 1_000_000
AGENT_KEYS = tuple(DestConfig.model_fields)
LINK_KEYS = (*(key for key in LinkConfig.model_fields if key != "options"), *INPUT_KEYS)
WEBHOOK_KEYS = tuple(WebhookConfig.model_fields)
WINDOW_KEYS = tuple(WindowConfig.model_fields)
_TABLES = {"links": LINK_KEYS, "webhooks": WEBHOOK_KEYS, "maintenance": WINDOW_KEYS}
_HOMES = {
    "above the first [[links]] or [[webhooks]]": AGENT_KEYS,
    "in a [[links]] table": LINK_KEYS,
    "in a [[webhooks]] table": WEBHOOK_KEYS,
    "in a [[maintenance]] table": WINDOW_KEYS,
}

_Settings = TypeVar("_Settings", bound=WebhookSettings)


def load_config(path: Path | None, options: dict[str, Any]) -> DestConfig:
    """`options` come from the command line or the environment, and win over the file."""
    return _load(DestConfig, path, options)


def load_webhooks(path: Path | None, options: dict[str, Any]) -> list[WebhookConfig]:
    """Without checking the other values, which may need tokens that only the agent's environment has."""
    return _load(WebhookSettings, path, options).signed_webhooks()


def _load(model: type[_Settings], path: Path | None, options: dict[str, Any]) -> _Settings:
    keys = _read(path) if path else {}
    try:
        return model.model_validate(keys | options)
    except ValidationError as error:
        first = error.errors()[0]
        place = [step for step in first["loc"] if step not in ("options", "[key]")]
        words = first["msg"].removeprefix("Value error, ")
        if not place:
            raise InputError(words) from None
        table, number = place[0], place[1] if len(place) > 1 else None
        named = [step for step in place if isinstance(step, str)]
        if table in options:
            raise InputError(f"{_flag(named)}: {words}") from None
        if table in _TABLES and isinstance(number, int):
            named[0] = f"{named[0].removesuffix('s')} {number + 1}"
        raise InputError(f"{path}: {': '.join(named)}: {words}") from None


def _flag(place: list[str]) -> str:
    if "limits" in place:
        return ": ".join(["--limit", *place[2:]])
    flags = {"name": "link", "url": "webhook", "format": "webhook-format", "allowed_hosts": "allowed-host"}
    return "--" + flags.get(place[-1], place[-1]).replace("_", "-")


def _read(path: Path) -> dict[str, Any]:
    try:
        keys = tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    _check_keys(keys, AGENT_KEYS, f"{path}:")
    for name, valid in _TABLES.items():
        tables, one = keys.get(name, []), name.removesuffix("s")
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{path}: {name}: begin each {one} with the line [[{name}]].")
        for number, table in enumerate(tables, start=1):
            _check_keys(table, valid, f"{path}: {one} {number}:")
    return keys


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > LARGEST_FILE_BYTES:
        raise InputError(f"{path} is over {LARGEST_FILE_BYTES} bytes, so it is not a list of links.")
    try:
        # TOML starts with an ASCII character, as JSON does, so JSON's way of telling UTF-8, 16 and 32 apart serves.
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise InputError(f"{path}: line {line} is neither UTF-8 nor UTF-16. Save the file as UTF-8.") from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _check_keys(keys: Collection[str], valid: Collection[str], place: str) -> None:
    for key in keys:
        if key in valid:
            continue
        for home, others in _HOMES.items():
            if key in others:
                raise InputError(f"{place} the key {key!r} belongs {home}.")
        (nearest,) = difflib.get_close_matches(key.lower(), valid, n=1, cutoff=0)
        raise InputError(f"{place} there is no key {key!r}. The nearest is {nearest!r}.")
