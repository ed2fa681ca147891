"""What a user can say about an input that it does not say itself. Free of heavy imports."""

import re
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from core.choices import Matrix, Scan
from core.errors import InputError

NTSC_RATES = tuple(Fraction(whole * 1000, 1001) for whole in (15, 24, 30, 48, 60, 120))
RENDITION = r"(?:[0-9]{1,6}x[0-9]{1,6}|unsized)(?:-[0-9]{1,6})?"


class Range(StrEnum):
    LIMITED = "limited"
    FULL = "full"


@dataclass(frozen=True)
class InputOptions:
    size: str | None = None  # "720x486", for raw video and capture devices
    rate: str | float | None = None  # "30000/1001" or 25; takes the place of the input's own timestamps
    pixel_format: str | None = None  # FFmpeg's name, for raw video and capture devices
    scan: Scan | None = None
    range: Range | None = None
    matrix: Matrix | None = None
    stream: int | None = None  # the PID in a transport stream, and the stream's index elsewhere
    demuxer: str | None = None  # FFmpeg's name
    programme: int | None = None  # its number in a transport stream
    input_ca: str | None = None  # a PEM file of the authority for a live input's certificate
    input_verify: bool | None = None  # False reads a live input whatever its certificate; True insists on TLS
    sound_stream: int | str | None = None  # numbered as `stream` is, or a language; without it, all the programme's
    no_sound: bool | None = None  # leave the sound unread
    rendition: str | None = None  # of an HLS or DASH master, by its size: 1280x720, and 1280x720-2 for a second

    def __post_init__(self) -> None:
        if self.size is not None:
            parse_size(self.size)
        if self.rate is not None:
            parse_rate(self.rate)
        if self.programme is not None and not 0 < self.programme < 1 << 16:
            raise InputError(f"A programme number is 1 to 65535, not {self.programme}.")
        if isinstance(self.sound_stream, str):
            object.__setattr__(self, "sound_stream", _number_or_language(self.sound_stream))
        if self.rendition is not None and not re.fullmatch(RENDITION, self.rendition):
            raise InputError(f"A rendition is named by its size, such as 1280x720, not {self.rendition!r}.")
        if self.rendition is not None and self.stream is not None:
            raise InputError("Both a rendition and a stream are chosen. Remove one or the other.")
        if self.no_sound and self.sound_stream is not None:
            raise InputError("A sound stream is chosen, and sound is turned off. Remove one or the other.")
        for name, choices in (("scan", Scan), ("range", Range), ("matrix", Matrix)):
            if (word := getattr(self, name)) is None:
                continue
            if word not in list(choices):
                raise InputError(f"The {name} must be one of {', '.join(choices)}, not {word!r}.")
            object.__setattr__(self, name, choices(word))  # callers may give the plain word


def _number_or_language(text: str) -> int | str:
    if re.fullmatch("[0-9]{1,9}", text):
        return int(text)
    if not re.fullmatch("[A-Za-z]{2,3}([-_][A-Za-z0-9]+)*", text):
        raise InputError(f"A sound stream is a number, or a language such as eng or en, not {text!r}.")
    return text


def parse_size(text: str) -> tuple[int, int]:
    """Width and height."""
    match = re.fullmatch(r"([1-9][0-9]{0,5})[xX]([1-9][0-9]{0,5})", text.strip())
    if not match:
        raise InputError(f"A size is WIDTHxHEIGHT, such as 720x486, not {text!r}.")
    return int(match[1]), int(match[2])


def parse_rate(text: str | float) -> Fraction:
    """Frames a second; 29.97 and its kin stand for the exact ratios."""
    written = str(text).strip()
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,18}|/[1-9][0-9]{0,8})?", written) or not Fraction(written):
        raise InputError(f"A frame rate is a positive number or ratio, such as 25 or 30000/1001, not {text!r}.")
    return exact_rate(Fraction(written))


def exact_rate(rate: Fraction) -> Fraction:
    """The broadcast or whole rate that this one is a rounding of, if there is one."""
    usual = (*NTSC_RATES, Fraction(max(round(rate), 1)))
    return next((exact for exact in usual if abs(rate / exact - 1) < 2e-4), rate.limit_denominator(1001))
