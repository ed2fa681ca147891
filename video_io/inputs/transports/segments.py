"""HLS and DASH, segment by segment, each with the time at which it was published.

FFmpeg's own readers reload a playlist on a beat of their own, which would make a constant delay wander by a second.
"""

import base64
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from urllib.parse import urljoin

from core.errors import InputError
from video_io.inputs.location import Location
from video_io.inputs.request import Request
from video_io.inputs.transports.chunks import Chunk, Published, RawInput
from video_io.inputs.transports.http import HttpClient, Missing, Resource, TooSlow

MANIFEST_BYTES = 16 << 20
MOST_SEGMENTS = 100_000  # in a whole manifest, as is the next
URL_CHARACTERS, LONGEST_URL = 32 << 20, 16 << 10
SEGMENT_BYTES = 256 << 20
FETCH_LENGTHS, LONGEST_FETCH_S = 3, 60.0  # a segment may take so many times its length; a live one, so long at most
KEY_BYTES = 16
QUICK_POLL_S, SLOW_POLL_S = 0.03, 0.25
EARLY_S = 0.4  # quick polls begin this long before a segment can be expected
OVERDUE_SEGMENTS = 3
FAILING_S = 2.0  # a server may fail for so long, as while it rewrites a playlist
SILENCE_S = 30.0


@dataclass(frozen=True)
class Segment:
    place: tuple[float, int]  # rises from each segment to the next
    resource: Resource
    duration_s: float
    header: Resource | None = None  # of fragmented MP4
    cipher: tuple[Resource, int] | None = None  # the key and the first vector of AES-128
    shift_s: float | None = None  # as in Chunk

    @property
    def within_s(self) -> float:
        return FETCH_LENGTHS * self.duration_s


@dataclass(frozen=True)
class Listing:
    segments: tuple[Segment, ...]
    finished: bool = False
    guessed: bool = False  # worked out from the time of day, so the last ones do not exist yet


class ManifestBudget:
    """What one reading of a manifest may still expand to. A few bytes of template can stand for gigabytes."""

    def __init__(self, location: Location) -> None:
        self.segments_left, self._characters_left, self._location = MOST_SEGMENTS, URL_CHARACTERS, location

    def check(self, count: int, most: int, things: str) -> None:
        if count > most:
            raise InputError(f"{self._location} has a manifest with over {most:,} {things}, which is the limit.")

    def spend_segments(self, count: int) -> None:
        self.segments_left -= count
        self.check(MOST_SEGMENTS - self.segments_left, MOST_SEGMENTS, "segments")

    def url(self, base: str, reference: str) -> str:
        self._characters_left -= (length := len(base) + len(reference))
        self.check(length, LONGEST_URL, "characters in one URL")
        self.check(URL_CHARACTERS - self._characters_left, URL_CHARACTERS, "characters of URLs")
        return urljoin(base, reference.strip())


def rendition_name(index: int, count: int, height: int, bandwidth: int) -> str:
    sizes = [f"{height} lines"] * bool(height) + [f"{bandwidth // 1000} kbit/s"] * bool(bandwidth)
    return ", ".join([f"rendition {index + 1} of {count}", *sizes])


class SegmentFollower:
    """It outlives connections, so that no segment is taken twice."""

    def __init__(self, location: Location, stopping: threading.Event, *, timed: bool = True) -> None:
        """Unless `timed`, the moment of publishing does not matter, and the server is asked less often."""
        self.was_live, self._timed = False, timed
        self._location, self._stopping = location, stopping
        self._last: Segment | None = None
        self._taken_s = -math.inf
        self._on_beat = False  # the last segment was taken as it came, which says when to expect the next

    def recorded(self, http: HttpClient, listing: Listing) -> Iterator[Chunk]:
        parts = _Parts(http)
        for segment in listing.segments:
            yield from parts.header(segment, None)
            pieces = [parts.body(segment)] if segment.cipher else http.segment(segment.resource, segment.within_s)
            yield from (Chunk(piece, shift_s=segment.shift_s) for piece in pieces)

    def live(self, http: HttpClient, load: Callable[[], Listing]) -> Iterator[Chunk]:
        """From the newest segment, until the playlist ends."""
        parts, begun_s = _Parts(http), time.monotonic()
        absent_s = -math.inf  # the next segment was not there when the server was asked at this time
        while not self._stopping.is_set():
            asked_s, pause_s = time.monotonic(), QUICK_POLL_S
            try:
                listing, seen_s = load(), time.monotonic()
                self.was_live |= not listing.finished
                joining = absent_s == -math.inf or self._restarted(listing)
                if joining and listing.finished:
                    return
                parts = _Parts(http) if joining else parts
                for segment, body in self._news(listing, parts, joining=joining):
                    seen_s = time.monotonic() if listing.guessed else seen_s
                    published = Published(seen_s, math.inf if joining else seen_s - absent_s)
                    yield from parts.header(segment, published)
                    self._last, self._taken_s, self._on_beat = segment, seen_s, not joining
                    yield Chunk(body, published, shift_s=segment.shift_s)
                if listing.finished:
                    return
                absent_s, pause_s = asked_s, self._pause_s(listing)
            except InputError as error:
                if isinstance(error, TooSlow) or asked_s - absent_s > FAILING_S:
                    raise
            if asked_s - max(self._taken_s, begun_s) > SILENCE_S:
                raise InputError(f"{self._location} is publishing no new segments.")
            self._stopping.wait(asked_s + (pause_s if self._timed else SLOW_POLL_S) - time.monotonic())

    def _restarted(self, listing: Listing) -> bool:
        """Numbers also go back for a moment when a cache serves an old playlist."""
        if not (self._last and listing.segments) or listing.segments[-1].place >= self._last.place:
            return False
        return time.monotonic() - self._taken_s > 2 * self._last.duration_s

    def _news(self, listing: Listing, parts: "_Parts", *, joining: bool) -> Iterator[tuple[Segment, bytes]]:
        last = self._last
        later = [segment for segment in listing.segments if not last or segment.place > last.place]
        for segment in reversed(listing.segments) if joining or not last else later:
            if segment == last:
                return
            try:
                yield segment, parts.body(segment)
            except Missing:
                if not listing.guessed or (joining and segment is listing.segments[0]):
                    raise
                if joining:
                    continue
                return
            if joining or not last:
                return

    def _pause_s(self, listing: Listing) -> float:
        lengths_s = [segment.duration_s for segment in listing.segments[-5:]] or [0.0]
        waited_s = time.monotonic() - self._taken_s
        early = self._on_beat and waited_s < min(lengths_s) - EARLY_S
        return SLOW_POLL_S if early or waited_s > OVERDUE_SEGMENTS * max(lengths_s) else QUICK_POLL_S


class _Parts:
    """Fetches what a segment is made of."""

    def __init__(self, http: HttpClient) -> None:
        self._http = http
        self._header: Resource | None = None
        self._header_data = b""
        self._key = lru_cache(maxsize=1)(lambda key: http.get(key, "a key", 1 << 20).data)

    def header(self, segment: Segment, published: Published | None) -> Iterator[Chunk]:
        """Where it is another than the last."""
        if segment.header == self._header:
            return
        data = self._http.get(segment.header, "a segment's header", SEGMENT_BYTES).data if segment.header else b""
        if segment.cipher and data and data[4:8] != b"ftyp" and not data.startswith(b"G@"):
            data = self._deciphered(data, *segment.cipher)
        if data != self._header_data:  # its URL alone may change, with a token
            yield Chunk(data, published, fresh=True, shift_s=segment.shift_s)
        self._header, self._header_data = segment.header, data

    def body(self, segment: Segment) -> bytes:
        data = self._http.get(segment.resource, "a segment", SEGMENT_BYTES, min(segment.within_s, LONGEST_FETCH_S)).data
        return self._deciphered(data, *segment.cipher) if segment.cipher else data

    def _deciphered(self, data: bytes, key: Resource, vector: int) -> bytes:
        if len(secret := self._key(key)) != KEY_BYTES:
            raise InputError(f"{self._http.location}: its key has {len(secret)} bytes, and not {KEY_BYTES}.")
        return deciphered(data, secret.hex(), f"{vector:032x}", self._http.location)


def deciphered(data: bytes, key_hex: str, vector_hex: str, location: Location) -> bytes:
    """AES-128, by FFmpeg, which takes its input only from a URL."""
    url = f"crypto:data:video/mp2t;base64,{base64.b64encode(data).decode()}"
    with RawInput(Request(location, url, None, {"key": key_hex, "iv": vector_hex}), None) as plain:
        return b"".join(chunk.data for chunk in plain)
