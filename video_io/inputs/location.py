"""What kind of thing an input's name stands for, and the name with its secrets removed."""

import os
import re
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby
from pathlib import Path

from core.errors import InputError

SCHEMES = ("udp", "rtp", "tcp", "srt", "rist", "rtsp", "rtsps", "rtmp", "rtmps", "http", "https")
NUMBER_FIELD = re.compile(r"%(0[1-9])?d")

_SCHEME = re.compile(r"([a-z][a-z0-9+.-]*)://", re.IGNORECASE)
# Up to the last @, since people paste passwords that hold @, / and spaces.
_CREDENTIALS = re.compile(r"(?<=://)(.+)@")
_SECRET_VALUE = re.compile(r"(?:pass|pwd|token|key|secret|auth|sig|credential|streamid)[\w-]*=([^&\n]+)", re.IGNORECASE)
_STREAM_KEY = re.compile(r"rtmps?://(?:.+@)?[^/\s]+/[^/\s]+/(\S+)", re.IGNORECASE)


class Kind(Enum):
    FILE = auto()
    IMAGES = auto()
    PIPE = auto()
    STDIN = auto()
    DEVICE = auto()
    SDP = auto()
    URL = auto()


@dataclass(frozen=True)
class Location:
    kind: Kind
    text: str = field(repr=False)

    def __str__(self) -> str:
        return "standard input" if self.kind is Kind.STDIN else redact(self.text)

    @property
    def scheme(self) -> str | None:
        return self.text.partition(":")[0] if self.kind is Kind.URL else None

    @property
    def stored(self) -> bool:
        return self.kind in (Kind.FILE, Kind.IMAGES)


def redact(text: str) -> str:
    """The text without the user names, passwords, tokens and stream keys of any URL in it."""
    # All are found first, since a password may look like a query, and a passphrase may hold an @.
    hidden = {at for found in _secrets(text) for at in range(*found.span(1))}
    runs = groupby(enumerate(text), key=lambda letter: letter[0] in hidden)
    return "".join("***" if secret else "".join(letter for _, letter in run) for secret, run in runs)


def secrets_in(text: str) -> list[str]:
    return [found[1] for found in _secrets(text)]


def _secrets(text: str) -> list[re.Match[str]]:
    return [found for pattern in (_CREDENTIALS, _SECRET_VALUE, _STREAM_KEY) for found in pattern.finditer(text)]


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
        if isinstance(error, FileNotFoundError) and NUMBER_FIELD.search(Path(text).name):
            return Location(Kind.IMAGES, text)
        # Path() turns a URL's :// into :/, which redact would not know.
        raise InputError(f"{redact(re.sub(r':/(?!/)', '://', text, count=1))}: {error.strerror}.") from None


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
