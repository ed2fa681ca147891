"""What both agents must agree on before the first message: a link's name, its path and the form of a token."""

from urllib.parse import quote

from core.errors import InputError

LONGEST_LINK_NAME = 64
SHORTEST_TOKEN = 16


def check_link_name(name: str) -> str:
    if not 0 < len(name) <= LONGEST_LINK_NAME or not name.isprintable() or name != name.strip():
        raise InputError(
            f"A link's name is 1 to {LONGEST_LINK_NAME} printable characters with no space at either end, not {name!r}."
        )
    if "/" in name or name in (".", ".."):
        raise InputError(f"A link's name is one step of a URL's path, so it cannot be {name!r}.")
    return name


def check_token(token: str) -> str:
    if len(token) < SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise InputError(
            f"A token is {SHORTEST_TOKEN} or more ASCII characters with no spaces. `openssl rand -hex 16` makes one."
        )
    return token


def link_path(name: str) -> str:
    return f"/v1/links/{quote(name, safe='')}"
