"""What kind of thing an input's name stands for, and the name with its secrets removed."""

import os
import re
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from core.errors import InputError

SCHEMES = ("udp", "rtp", "tcp", "srt", "rist", "rtsp", "rtsps", "rtmp", "rtmps", "http", "https")
TLS_SCHEMES = ("https", "rtsps", "rtmps")
NUMBER_FIELD = re.compile(r"%(0[1-9])?d")

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*)://", re.IGNORECASE)
_URL = re.compile(r"([a-z][a-z0-9+.-]*):/+([^/?#]*)(.*)", re.IGNORECASE | re.DOTALL)  # Path() turns :// into :/
_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[\w.-]*)(:[0-9]{1,5})?", re.IGNORECASE)


class Kind(Enum):
    FILE = auto()
    IMAGES = auto()
    PIPE = auto()
    STDIN = auto()
    DEVICE = auto()
    SDP = auto()
    URL = auto()


@dataclass(eq=False)
class Location:
    kind: Kind
    text: str = field(repr=False)
    # Paths are never shown, so these tell one server's renditions apart. They are filled in as they become known.
    rendition: str = ""
    picture_size: str = ""

    def __str__(self) -> str:
        if self.kind is not Kind.URL:
            return "standard input" if self.kind is Kind.STDIN else self.text
        detail = self.rendition or self.picture_size
        return redact(self.text) + (f" ({detail})" if detail else "")

    @property
    def scheme(self) -> str | None:
        return self.text.partition(":")[0] if self.kind is Kind.URL else None

    @property
    def stored(self) -> bool:
        return self.kind in (Kind.FILE, Kind.IMAGES)


def redact(name: str) -> str:
    """Of a URL, only its scheme, host and port: any other part may be a secret. A path is left as it is."""
    if not (url := _URL.search(name)):  # it may be one that lacks its scheme
        return re.sub(r"^[^/]*:.*@|(?<=\?).*=.*", "...", name)
    scheme, authority, rest = url.groups()
    host = _HOST.fullmatch(authority.rpartition("@")[2])
    # People paste passwords that hold @, / and ?, and the start of one would pass for the host or the port.
    plain_host = host and "@" not in authority[1:] and (not host[2] or re.search(r"[.:]|^localhost$", host[1]))
    return f"{scheme}://{host[0] if host and (plain_host or '@' not in rest) else '...'}"


def locate(name: str | Path) -> Location:
    """A name is a path unless it starts with `scheme://`, and a pattern only if no such file exists."""
    text = os.fspath(name)
    if text == "-":
        return Location(Kind.STDIN, text)
    if match := _SCHEME.match(text):
        return Location(Kind.URL, _supported(match[1].lower()) + text[match.end(1) :])
    if not text or "\0" in text:
        raise InputError(f"{redact(text)!r} is not the name of an input.")
    try:
        return Location(_kind_of(Path(text)), text)
    except OSError as error:
        if isinstance(error, FileNotFoundError) and NUMBER_FIELD.search(Path(text).name) and redact(text) == text:
            return Location(Kind.IMAGES, text)
        raise InputError(f"{redact(text)}: {error.strerror}.") from None


def _supported(scheme: str) -> str:
    if scheme not in SCHEMES:
        raise InputError(f"{scheme}:// cannot be read. These can: {', '.join(SCHEMES)}.")
    return scheme


def _kind_of(path: Path) -> Kind:
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        return Kind.IMAGES
    if stat.S_ISFIFO(mode):
        return Kind.PIPE
    if stat.S_ISCHR(mode):
        return Kind.DEVICE
    return Kind.SDP if path.suffix.lower() == ".sdp" else Kind.FILE
