"""HLS playlists (RFC 8216, and its second edition for parts, gaps and variables)."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import m3u8

from core.errors import InputError
from video_io.inputs.demuxer import SoundOffer
from video_io.inputs.location import Location
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.cues import MPEG_CLOCK
from video_io.inputs.transports.hls_cues import Parsed, cues_of
from video_io.inputs.transports.http import Fetched, HttpClient, Resource
from video_io.inputs.transports.manifests import (
    LONGEST_URL,
    MANIFEST_BYTES,
    Listing,
    ManifestBudget,
    Rendition,
    Segment,
    chosen,
    described,
)

MOST_LINES = 500_000
LONGEST_HELD_PART_S = 1.5  # a server may hold a request for a longer one until we take it for silent

# Other tags are passed over, so that a flaw in one that is of no use here costs nothing.
_TAGS = re.compile(
    r"#EXT(INF|-X-(STREAM-INF|MEDIA|MEDIA-SEQUENCE|BYTERANGE|MAP|KEY|ENDLIST|DISCONTINUITY|GAP|PART|SERVER-CONTROL"
    r"|PROGRAM-DATE-TIME|DATERANGE|CUE-OUT|CUE-OUT-CONT|CUE-IN))(:|$)"
)
_LINE_ENDS = "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"  # all that m3u8 splits at
_DEFINITION = re.compile(r'(NAME|VALUE|IMPORT|QUERYPARAM)="([^"]*)"')
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")
_SOUND_ONLY = re.compile(r"((mp4a|ac-3|ec-3|ac-4|opus|flac|wvtt|stpp)[^,]*+,? ?)++", re.IGNORECASE)
_PACKED_TIME = re.compile(rb"com\.apple\.streaming\.transportStreamTimestamp\0(.{8})", re.DOTALL)
_URI_LINE = re.compile(rb"[\r\n][ \t]*+(?:[^#\s]|#EXT-X-PART:)")


class OtherCipher(InputError):
    """It is enciphered in a way that only FFmpeg's own reader may know."""


class Variant(NamedTuple):
    uri: str  # as the playlist gives it
    sound_group: str | None


def is_playlist(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"#EXTM3U")


@contextmanager
def validating(location: Location) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError):
        raise InputError(f"{location} is not a valid HLS playlist.") from None


def checked(playlist: Fetched, location: Location) -> ManifestBudget:
    """Refuses one that is past a limit, before any work is spent on it."""
    budget, data = ManifestBudget(location), playlist.data
    budget.check(sum(data.count(end.encode()) for end in _LINE_ENDS) - data.count(b"\r\n"), MOST_LINES, "lines")
    budget.spend_segments(len(_URI_LINE.findall(data)))
    return budget


class _Document:
    """A playlist of either kind. Its last segment is the one that is still being written, and has no URI."""

    def __init__(self, fetched: Fetched, location: Location, imported: dict[str, str]) -> None:
        if not is_playlist(fetched.data):
            raise ValueError
        self.variables: dict[str, str] = {}
        self._url, self._imported, self._budget = fetched.url, imported, checked(fetched, location)
        # m3u8 keeps a tag back until its segment's URI comes.
        text = fetched.data.decode("utf-8-sig", "replace") + "\n#EXTINF:0,\nunfinished"
        self.parsed: Parsed = m3u8.parse(text, custom_tags_parser=self._passes_over)

    def url(self, uri: str) -> str:
        length = sum(len(self.variables[name]) for name in _VARIABLE.findall(uri))
        self._budget.check(length, LONGEST_URL, "characters in one URL")
        return self._budget.url(self._url, self.filled(uri))

    def filled(self, text: str) -> str:
        return _VARIABLE.sub(lambda name: self.variables[name[1]][:LONGEST_URL], text[: LONGEST_URL + 1])

    def _passes_over(self, line: str, _number: int, parsed: Parsed, state: Parsed) -> bool:
        tag, _, value = line.partition(":")
        if tag == "#EXT-X-DEFINE":
            self._define(dict(_DEFINITION.findall(value)))
        elif tag == "#EXT-X-KEY":
            parsed["keys"].clear()  # m3u8 would compare each key with all before it
        elif tag == "#EXT-X-CUE-OUT":
            state.pop("current_cue_out_duration", None)  # or a break of no stated length would get the last one's
        elif tag == "#EXT-X-CUE-OUT-CONT":
            state.pop("current_cue_out_elapsedtime", None)
        elif tag == "#EXT-X-PROGRAM-DATE-TIME":
            try:
                datetime.fromisoformat(value)
            except ValueError:
                return True
        return not _TAGS.match(line)

    def _define(self, given: dict[str, str]) -> None:
        if name := given.get("IMPORT"):
            self.variables[name] = self._imported[name]
        elif name := given.get("QUERYPARAM"):
            self.variables[name] = dict(parse_qsl(urlsplit(self._url).query.replace("+", "%2B")))[name]
        else:
            self.variables[given["NAME"]] = given["VALUE"]


class Master:
    """The playlist at the input's own URL. One that lists segments has no renditions."""

    def __init__(self, first: Fetched, location: Location) -> None:
        # Variants that differ only in their URI stand in for one another (RFC 8216, 6.2.3).
        self.variants: dict[Rendition, list[Variant]] = {}
        with validating(location):
            self.document = _Document(first, location, {})
            listed = self.document.parsed["playlists"]
            videos = [one for one in listed if not _SOUND_ONLY.fullmatch(one["stream_info"].get("codecs", ""))]
            seen = set()
            for one in videos or listed:
                key = one["uri"], one["stream_info"].get("resolution")
                if key not in seen:  # it is listed again for each group of sound
                    seen.add(key)
                    variant = Variant(one["uri"], one["stream_info"].get("audio"))
                    self.variants.setdefault(_rendition(one["stream_info"]), []).append(variant)
        self.renditions = list(self.variants)


class Playlist:
    """One rendition's segments."""

    def __init__(self, http: HttpClient, master: Master, name: str | None, turn: int) -> None:
        """Redundant variants take turns."""
        self._http, self._master, self._url = http, master.document, http.location.text
        self._read: tuple[bytes, Listing] | None = None
        self._next_part = ""  # the query that has the server wait for it
        self._sounds: list[Parsed] = []  # the renditions of sound that go with it
        self.offers_text = any(one.get("type") == "SUBTITLES" for one in self._master.parsed["media"])
        if master.renditions or name:
            index = chosen(master.renditions, name, http.location)
            variants = master.variants[master.renditions[index]]
            variant, spare = variants[turn % len(variants)], turn % len(variants)
            http.location.rendition = described(master.renditions, index) + f", backup {spare}" * bool(spare)
            with validating(http.location):
                self._url = self._master.url(variant.uri)
            media, group = self._master.parsed["media"], ("AUDIO", variant.sound_group)
            self._sounds = [one for one in media if (one.get("type"), one.get("group_id")) == group]

    @property
    def sounds(self) -> dict[int, SoundOffer]:
        """By number, with the default one first; none if all the sound is in the video's segments."""
        numbered = sorted(enumerate(self._sounds), key=lambda pair: pair[1].get("default") != "YES")
        offers = {number: SoundOffer(one.get("name", "unnamed"), one.get("language", "")) for number, one in numbered}
        return offers if any("uri" in one for one in self._sounds) else {}

    def is_apart(self, number: int) -> bool:
        return "uri" in self._sounds[number]

    def sound(self, number: int) -> "Playlist":
        playlist = copy(self)
        with validating(self._http.location):
            playlist._url = self._master.url(self._sounds[number]["uri"])
        playlist._read, playlist._next_part = None, ""
        return playlist

    def load(self, *, wait: bool = False) -> Listing:
        """With `wait`, a server that can is asked to answer once it has the next part."""
        url = self._url.partition("#")[0]
        url += ("&" if "?" in url else "?") + self._next_part if wait and self._next_part else ""
        fetched = self._http.get(Resource(url), "the playlist", MANIFEST_BYTES)
        if self._read is None or self._read[0] != fetched.data:
            with validating(self._http.location):
                document = _Document(fetched, self._http.location, self._master.variables)
                self._read = fetched.data, self._listing(document)
        return self._read[1]

    def _listing(self, document: _Document) -> Listing:
        parsed, segments, next_byte = document.parsed, list[Segment](), 0
        listed, finished = parsed["segments"], parsed["is_endlist"]
        for number, (one, cues) in enumerate(zip(listed, cues_of(listed), strict=True), parsed["media_sequence"]):
            span = _span(one.get("byterange"), next_byte)
            next_byte = span.stop if span else next_byte
            resource, length_s = Resource(document.url(one["uri"]), span), _length_s(one)
            whole = Segment(
                (number, 0), resource, length_s, _header(one, document), self._cipher(one, number, document)
            )
            whole = replace(whole, discontinuous=one["discontinuity"], cues=cues)
            # A part of an enciphered segment may not be deciphered alone.
            if "parts" in one and not whole.cipher:
                segments += _parts(one["parts"], whole, document)
            elif one is not listed[-1] and not one["gap_tag"]:
                segments.append(whole)
        parts = [part for one in listed[-2:] for part in one.get("parts", ())]
        held = parsed.get("server_control", {}).get("can_block_reload") == "YES" and not finished and not whole.cipher
        held = held and 0 < max(map(_length_s, parts), default=0) <= LONGEST_HELD_PART_S
        self._next_part = f"_HLS_msn={number}&_HLS_part={len(listed[-1].get('parts', ()))}" if held else ""
        return Listing(tuple(segments), finished, awaits_next=held)

    def _cipher(self, segment: Parsed, number: int, document: _Document) -> tuple[Resource, int] | None:
        key = segment.get("key", {})
        if key.get("method", "NONE") == "NONE":
            return None
        if key["method"] != "AES-128":
            raise OtherCipher(f"{self._http.location} is enciphered by another method than AES-128.")
        if not 0 <= (vector := int(document.filled(key["iv"]), 16) if "iv" in key else number) < 1 << 128:
            raise ValueError
        return Resource(document.url(key["uri"])), vector


def with_packed_times(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Sound with no container starts each segment with its timestamp, in an ID3 tag (RFC 8216, 3.4)."""
    shift_s = None
    for chunk in chunks:
        if tag := _PACKED_TIME.search(chunk.data) if chunk.data.startswith(b"ID3") else None:
            shift_s = int.from_bytes(tag[1]) / MPEG_CLOCK
        yield chunk._replace(fresh=chunk.fresh or bool(tag), shift_s=shift_s)


def _rendition(stated: Parsed) -> Rendition:
    sizes = stated.get("resolution", "").strip('"').partition("x")[::2]
    width, height = (int(size) if size.isdecimal() and len(size) < 7 else 0 for size in sizes)
    hdr = stated.get("video_range", "SDR") != "SDR"
    return Rendition(width, height, stated.get("bandwidth", 0), stated.get("codecs", ""), hdr)


def _parts(parts: list[Parsed], whole: Segment, document: _Document) -> Iterator[Segment]:
    next_byte = 0
    for index, part in enumerate(parts):
        span = _span(part.get("byterange"), next_byte)
        next_byte = span.stop if span else 0
        if part.get("gap") != "YES" and not part["gap_tag"]:
            place, resource = (whole.place[0], index), Resource(document.url(part["uri"]), span)
            first = replace(whole, place=place, resource=resource, duration_s=_length_s(part))
            independent = part.get("independent") == "YES"
            yield replace(first, independent=independent, discontinuous=False, cues=()) if index else first


def _header(segment: Parsed, document: _Document) -> Resource | None:
    given = segment.get("init_section")
    return Resource(document.url(given["uri"]), _span(given.get("byterange"), 0)) if given else None


def _length_s(segment: Parsed) -> float:
    if not 0 <= (length_s := float(segment.get("duration", 0))) < math.inf:
        raise ValueError
    return length_s


def _span(text: str | None, next_byte: int) -> range | None:
    if text is None:
        return None
    length, _, start = text.strip('"').partition("@")
    if (first := int(start or next_byte)) < 0 or int(length) <= 0:
        raise ValueError
    return range(first, first + int(length))
