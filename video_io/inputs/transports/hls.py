"""HLS playlists (RFC 8216)."""

import re
from collections.abc import Iterable, Iterator
from copy import copy
from typing import NamedTuple
from urllib.parse import urljoin

from core.errors import InputError
from video_io.inputs.demuxer import no_such_sound
from video_io.inputs.location import Location
from video_io.inputs.transports.chunks import Chunk
from video_io.inputs.transports.http import Fetched, HttpClient, Resource
from video_io.inputs.transports.segments import MANIFEST_BYTES, Listing, ManifestBudget, Segment, rendition_name

_ATTRIBUTE = re.compile(r'(?<![A-Z0-9-])([A-Z0-9-]+)=("[^"]*"|[^,]*)')
_SOUND_ONLY = re.compile(r"((mp4a|ac-3|ec-3|ac-4|opus|flac|wvtt|stpp)[^,]*+,? ?)++", re.IGNORECASE)
_PACKED_TIME = re.compile(rb"com\.apple\.streaming\.transportStreamTimestamp\0(.{8})", re.DOTALL)
_URI_LINE = re.compile(rb"[\r\n][ \t]*+[^#\s]")
MPEG_CLOCK = 90_000
MOST_LINES = 500_000


class OtherCipher(InputError):
    """It is enciphered in a way that only FFmpeg's own reader may know."""


class Rendition(NamedTuple):
    has_video: bool
    height: int
    bandwidth: int
    uri: str  # as the playlist gives it
    sound_group: str | None = None


def is_playlist(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"#EXTM3U")


def invalid(location: Location) -> InputError:
    return InputError(f"{location} is not a valid HLS playlist.")


def checked(playlist: Fetched, location: Location) -> ManifestBudget:
    """Refuses one that is past a limit, before any work is spent on it."""
    budget, data = ManifestBudget(location), playlist.data
    budget.check(data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n"), MOST_LINES, "lines")
    budget.spend_segments(len(_URI_LINE.findall(data)))
    return budget


class Playlist:
    """The largest rendition, or the one of a given bandwidth."""

    def __init__(self, http: HttpClient, first: Fetched, bandwidth: int | None = None) -> None:
        self._http, self._url = http, http.location.text
        self._read: tuple[Fetched, Listing] | None = None
        self._sounds: list[dict[str, str]] = []  # the renditions of sound that go with it
        self._first = first
        if offered := renditions(first):
            chosen = max(offered, key=lambda one: (one.bandwidth == bandwidth, one[:3]))
            media = (_attributes(value) for tag, value in _lines(first) if tag == "#EXT-X-MEDIA")
            group = "AUDIO", chosen.sound_group
            self._url = self._resolved(chosen.uri)
            http.location.rendition = rendition_name(offered.index(chosen), len(offered), *chosen[1:3])
            self._sounds = [one for one in media if (one.get("TYPE"), one.get("GROUP-ID")) == group]

    def sound_is_apart(self, number: int | None) -> bool:
        """Whether that sound, or else the usual one, is to be looked for outside the video's segments."""
        if not any("URI" in one for one in self._sounds):
            return False
        return (sound := self._sound(number)) is None or "URI" in sound

    def sound(self, number: int | None) -> "Playlist":
        if (sound := self._sound(number)) is None:
            names = {index: one.get("NAME", "unnamed") for index, one in enumerate(self._sounds)}
            raise no_such_sound(self._http.location, number or 0, names)
        playlist = copy(self)
        playlist._url, playlist._read = self._resolved(sound["URI"]), None
        return playlist

    def _sound(self, number: int | None) -> dict[str, str] | None:
        if number is None:
            return max(self._sounds, key=lambda one: one.get("DEFAULT") == "YES")
        return dict(enumerate(self._sounds)).get(number)

    def _resolved(self, uri: str) -> str:
        try:
            return urljoin(self._first.url, uri)
        except ValueError:
            raise invalid(self._http.location) from None

    def load(self) -> Listing:
        fetched = self._http.get(Resource(self._url), "the playlist", MANIFEST_BYTES)
        if self._read is None or self._read[0] != fetched:
            try:
                self._read = fetched, self._listing(fetched)
            except InputError:
                raise
            except (ValueError, KeyError):
                raise invalid(self._http.location) from None
        return self._read[1]

    def _listing(self, playlist: Fetched) -> Listing:
        if not is_playlist(playlist.data):
            raise ValueError
        budget, segments = checked(playlist, self._http.location), list[Segment]()
        number, duration_s, span, next_byte, finished = 0, 0.0, None, 0, False
        header: Resource | None = None
        key: dict[str, str] = {}
        for tag, value in _lines(playlist):
            if tag == "#EXT-X-MEDIA-SEQUENCE":
                number = int(value)
            elif tag == "#EXTINF":
                duration_s = float(value.partition(",")[0])
            elif tag == "#EXT-X-BYTERANGE":
                span = _span(value, next_byte)
                next_byte = span.stop
            elif tag == "#EXT-X-MAP":
                given = _attributes(value)
                header_span = _span(given["BYTERANGE"], 0) if "BYTERANGE" in given else None
                header = Resource(budget.url(playlist.url, given["URI"]), header_span)
            elif tag == "#EXT-X-KEY":
                key = _attributes(value)
                key |= {"URI": budget.url(playlist.url, key["URI"])} if key.get("METHOD") == "AES-128" else {}
            elif tag == "#EXT-X-ENDLIST":
                finished = True
            elif not tag:
                resource = Resource(budget.url(playlist.url, value), span)
                segments.append(Segment((0, number), resource, duration_s, header, self._cipher(key, number)))
                number, span = number + 1, None
        return Listing(tuple(segments), finished)

    def _cipher(self, key: dict[str, str], number: int) -> tuple[Resource, int] | None:
        if key.get("METHOD", "NONE") == "NONE":
            return None
        if key["METHOD"] != "AES-128":
            raise OtherCipher(f"{self._http.location} is enciphered by another method than AES-128.")
        return Resource(key["URI"]), int(key["IV"], 16) if "IV" in key else number


def renditions(playlist: Fetched) -> list[Rendition]:
    found, given = [], None
    for tag, value in _lines(playlist):
        if tag == "#EXT-X-STREAM-INF":
            given = _attributes(value)
        elif given is not None and not tag:
            height, bandwidth = given.get("RESOLUTION", "").partition("x")[2], given.get("BANDWIDTH", "")
            sizes = (int(size) if size.isdecimal() and len(size) < 20 else 0 for size in (height, bandwidth))
            has_video = not _SOUND_ONLY.fullmatch(given.get("CODECS", ""))
            found.append(Rendition(has_video, next(sizes), next(sizes), value, given.get("AUDIO")))
            given = None
    return found


def with_packed_times(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Sound with no container starts each segment with its timestamp, in an ID3 tag (RFC 8216, 3.4)."""
    shift_s = None
    for chunk in chunks:
        if tag := _PACKED_TIME.search(chunk.data) if chunk.data.startswith(b"ID3") else None:
            shift_s = int.from_bytes(tag[1]) / MPEG_CLOCK
        yield chunk._replace(fresh=chunk.fresh or bool(tag), shift_s=shift_s)


def _lines(playlist: Fetched) -> list[tuple[str, str]]:
    """Tags with their values. A URI has no tag."""
    lines = filter(None, map(str.strip, re.split("[\r\n]", playlist.data.decode("utf-8-sig", "replace"))))
    return [line.partition(":")[::2] if line.startswith("#") else ("", line) for line in lines]


def _attributes(text: str) -> dict[str, str]:
    return {name: value.strip('"') for name, value in _ATTRIBUTE.findall(text)}


def _span(text: str, next_byte: int) -> range:
    length, _, start = text.partition("@")
    if (first := int(start or next_byte)) < 0 or int(length) <= 0:
        raise ValueError
    return range(first, first + int(length))
