"""Reads links.toml however an editor saved it, and names each mistake by its key."""

import difflib
import json
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from core.errors import InputError
from dest_agent.config import INPUT_KEYS, DestConfig, LinkConfig

LARGEST_FILE_BYTES = 1_000_000
AGENT_KEYS = tuple(DestConfig.model_fields)
LINK_KEYS = (*(key for key in LinkConfig.model_fields if key != "options"), *INPUT_KEYS)


def load_config(path: Path | None, options: dict[str, Any]) -> DestConfig:
    """`options` come from the command line or the environment, and win over the file."""
    keys = _read(path) if path else {}
    try:
        return DestConfig.model_validate(keys | options)
    except ValidationError as error:
        first = error.errors()[0]
        place = [step for step in first["loc"] if step != "options"]
        words = first["msg"].removeprefix("Value error, ")
        if not place:
            raise InputError(words) from None
        if place[0] in options:
            flag = "link" if place[-1] == "name" else str(place[-1]).replace("_", "-")
            raise InputError(f"--{flag}: {words}") from None
        if place[0] == "links" and len(place) > 1:
            place[:2] = [f"link {int(place[1]) + 1}"]
        raise InputError(f"{path}: {': '.join(map(str, place))}: {words}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        keys = tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    _check_keys(keys, AGENT_KEYS, f"{path}:", LINK_KEYS, "in a [[links]] table")
    links = keys.get("links", [])
    if not isinstance(links, list) or not all(isinstance(link, dict) for link in links):
        raise InputError(f"{path}: links: begin each link with the line [[links]].")
    for number, link in enumerate(links, start=1):
        _check_keys(link, LINK_KEYS, f"{path}: link {number}:", AGENT_KEYS, "above the first [[links]]")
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


def _check_keys(keys: Collection[str], valid: Collection[str], place: str, others: Collection[str], home: str) -> None:
    for key in keys:
        if key in valid:
            continue
        if key in others:
            raise InputError(f"{place} the key {key!r} belongs {home}.")
        (nearest,) = difflib.get_close_matches(key.lower(), valid, n=1, cutoff=0)
        raise InputError(f"{place} there is no key {key!r}. The nearest is {nearest!r}.")
