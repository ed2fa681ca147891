"""Sound as every algorithm sees it."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Playlists name a language by ISO 639-1, and containers by either form of ISO 639-2.
_SAME_LANGUAGES = (
    "ar ara,bg bul,bn ben,ca cat,cs ces cze,cy cym wel,da dan,de deu ger,el ell gre,en eng,es spa,et est,eu eus baq,"
    "fa fas per,fi fin,fr fra fre,ga gle,gl glg,he heb,hi hin,hr hrv,hu hun,hy hye arm,id ind,is isl ice,it ita,ja jpn,"
    "ka kat geo,ko kor,lt lit,lv lav,mk mkd mac,ms msa may,nl nld dut,no nor nb nob,pl pol,pt por,ro ron rum,ru rus,"
    "sk slk slo,sl slv,sq sqi alb,sr srp,sv swe,sw swa,ta tam,te tel,th tha,tr tur,uk ukr,ur urd,vi vie,zh zho chi"
)
_SHORTEST = {code: codes.split()[0] for codes in _SAME_LANGUAGES.split(",") for code in codes.split()}


@dataclass(frozen=True)
class Samples:
    """A run of one stream's sound with no gap in it. The values may be a decoder's memory: never write to them.

    Each stream's runs come in order. Those of different streams are interleaved anyhow.
    """

    values: NDArray[np.float32]  # by channel and sample; full scale is 1
    rate: int  # samples a second
    time_s: float  # presentation time of the first sample, on the timeline of Picture.time_s; may be negative
    channels: tuple[str, ...]  # FFmpeg's names: "FL", "FR", "LFE"...; "" for one that has none
    stream: int = 0  # its place among the sound streams that are read
    language: str = ""  # as `language_code` gives it

    @property
    def end_s(self) -> float:
        return self.time_s + int(self.values.shape[1]) / self.rate


def language_code(tag: str | None) -> str:
    """Two or three small letters from a tag such as "en-US" or "ENG", or none if it names no language."""
    code = re.split("[-_]", (tag or "").strip().lower())[0]
    return code if re.fullmatch("[a-z]{2,3}", code) and code != "und" else ""


def same_language(one: str, other: str) -> bool:
    """Of two codes. No language is the same as none."""
    return bool(one) and _SHORTEST.get(one, one) == _SHORTEST.get(other, other)
