"""HLS and DASH, segment by segment, each with the time at which it was published.

FFmpeg's own readers reload a playlist on a beat of their own, which would make a constant delay wander by a second.
"""

import math
import re
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Protocol

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.padding import PKCS7

from core.errors import InputError
from video_io.inputs.location import Location
from video_io.inputs.transports.chunks import Chunk, Published
from video_io.inputs.transports.http import HttpClient, Missing, Resource, TooSlow
from video_io.inputs.transports.manifests import Listing, Segment

SEGMENT_BYTES = 256 << 20
LONGEST_FETCH_S = 60.0  # for a live segment
KEY_BYTES = 16
QUICK_POLL_S, SLOW_POLL_S, IDLE_POLL_S = 0.03, 0.25, 0.5  # as a segment is due, once it is overdue, and before
EARLY_S, OVERDUE_S = 0.1, 0.5  # quick polls reach so far to either side of when a segment is expected
HELD_S = 0.02  # a reply that takes this much longer than the round trip was held back by the server
MARGIN_S = 0.5  # after a timetable's time, since packagers run a little late and a cache may keep a 404
SLIGHTLY_LATE_S = 1.5  # so much is only doubt, or one slow segment would show as a step in the delay
LATENESS_KEPT_S, LONGEST_KEPT_S = 30.0, 960.0  # doubled each time that a packager turns out to be later still
MOST_MISSING = 4  # segments in a row
FAILING_S = 2.0  # a server may fail for so long, as while it rewrites a playlist
SILENCE_S = 30.0

_FRAGMENT_START = re.compile(rb"tfhd.{4}(.{4}).{0,32}?tfdt(?:\x00.{3}(.{4})|\x01.{3}(.{8}))", re.DOTALL)


class Index(Protocol):
    def load(self, *, wait: bool = False) -> Listing: ...


class SegmentFollower:
    """It outlives connections, so that no segment is taken twice."""

    def __init__(self, location: Location, stopping: threading.Event, *, timed: bool = True) -> None:
        """Unless `timed`, the moment of publishing does not matter, and the server is asked less often."""
        self.was_live, self._timed = False, timed
        self._location, self._stopping = location, stopping
        self._last: Segment | None = None
        self._taken_s = -math.inf
        self._absent_s = -math.inf  # the next segment was not there when the server was asked at this time
        self._beats_s: deque[float] = deque(maxlen=3)  # when the last segment came, by each of the last few
        self._missing: tuple[Segment, int] | None = None  # and how often it has been asked for
        self._retry_s = -math.inf
        self._late_s, self._late_until_s, self._late_kept_s = 0.0, -math.inf, LATENESS_KEPT_S  # behind a timetable

    def recorded(self, http: HttpClient, listing: Listing) -> Iterator[Chunk]:
        fetcher, missing = _Fetcher(http), 0
        for segment in listing.segments:
            try:
                pieces = iter([fetcher.body(segment)]) if segment.cipher else fetcher.pieces(segment)
                first = next(pieces, b"")
            except Missing:
                if (missing := missing + 1) >= min(MOST_MISSING, len(listing.segments)):
                    raise
                continue
            missing = 0
            yield from fetcher.chunks(segment, first, None)
            yield from (Chunk(piece, shift_s=segment.shift_s) for piece in pieces)

    def live(self, http: HttpClient, index: Index) -> Iterator[Chunk]:
        """From the newest segment, until the playlist ends."""
        fetcher, begun_s, wait = _Fetcher(http), time.monotonic(), False
        self._absent_s = answered_s = -math.inf
        self._stopping.wait(max(0.0, self._retry_s - begun_s))
        while not self._stopping.is_set():
            asked_s, pause_s, last = time.monotonic(), SLOW_POLL_S, self._last
            try:
                listing, seen_s = index.load(wait=wait), time.monotonic()
                self.was_live |= not listing.finished
                if self._absent_s == -math.inf or not self._last or self._restarted(listing):
                    if listing.finished:
                        return
                    fetcher = _Fetcher(http)
                    yield from self._join(listing, fetcher)
                else:
                    if wait and seen_s - asked_s > fetcher.round_trip_s + HELD_S:
                        self._absent_s = seen_s - fetcher.round_trip_s
                    yield from self._follow(listing, fetcher, seen_s)
                if listing.finished and not self._missing:
                    return
                answered_s, wait = asked_s, listing.awaits_next and not self._missing
                self._absent_s = self._absent_s if self._missing else max(self._absent_s, asked_s)
                pause_s = QUICK_POLL_S if wait and self._last is not last else self._pause_s(listing, asked_s)
            except InputError as error:
                if isinstance(error, TooSlow | _Lost) or time.monotonic() - answered_s > FAILING_S:
                    raise
                wait = False
            if asked_s - max(self._taken_s, begun_s) > SILENCE_S:
                raise InputError(f"{self._location} is publishing no new segments.")
            self._stopping.wait(asked_s + pause_s - time.monotonic())

    def _restarted(self, listing: Listing) -> bool:
        """Numbers also go back for a moment when a cache serves an old playlist."""
        if not (self._last and listing.segments) or listing.segments[-1].place >= self._last.place:
            return False
        return time.monotonic() - self._taken_s > max(FAILING_S * listing.awaits_next, 2 * self._last.duration_s)

    def _ask_at_s(self, segment: Segment) -> float:
        return segment.due_s + MARGIN_S + self._late_s

    def _existing(self, listing: Listing) -> Sequence[Segment]:
        if not listing.scheduled:
            return listing.segments
        now_s = time.monotonic()
        if now_s > self._late_until_s:
            self._late_s = 0.0
        return [segment for segment in listing.segments if self._ask_at_s(segment) <= now_s]

    def _join(self, listing: Listing, fetcher: "_Fetcher") -> Iterator[Chunk]:
        """At the newest segment that is there and can be decoded alone."""
        self._missing = None
        self._beats_s.clear()
        existing = self._existing(listing)
        starts = [at for at, segment in enumerate(existing) if segment.independent][: -MOST_MISSING - 1 : -1]
        for at in starts:
            if existing[at] == self._last:
                return
            try:
                body = fetcher.body(existing[at])
            except Missing as error:
                if at == starts[-1]:
                    self._retry_s = time.monotonic() + FAILING_S
                    raise _Lost(str(error)) from None
                self._missing = existing[at], 1
                self._retry_s = time.monotonic() + SLOW_POLL_S
                continue
            self._absent_s = time.monotonic()
            unknown = Published(time.monotonic(), math.inf)
            yield from self._take(existing[at], body, unknown, fetcher)
            for part in existing[at + 1 :] if not self._missing else ():
                yield from self._take(part, fetcher.body(part), unknown, fetcher)
            return

    def _follow(self, listing: Listing, fetcher: "_Fetcher", seen_s: float) -> Iterator[Chunk]:
        if time.monotonic() < self._retry_s:
            return
        later = [segment for segment in self._existing(listing) if self._last and segment.place > self._last.place]
        first_missing = None
        for tried, segment in enumerate(later):
            asked_s, retried = time.monotonic(), bool(self._missing and self._missing[0] == segment)
            try:
                body = fetcher.body(segment)
            except Missing as error:
                first_missing, tries = first_missing or segment, self._missing[1] + 1 if self._missing else 1
                if asked_s - self._taken_s > FAILING_S + MOST_MISSING * segment.duration_s and tries > MOST_MISSING:
                    raise _Lost(str(error)) from None
                if segment is not later[-1] and tried < MOST_MISSING:  # it is lost, if the next one is there
                    continue
                self._missing = first_missing, tries
                self._retry_s = asked_s + min(SLOW_POLL_S * 2 ** (tries - 1), FAILING_S)
                return
            if retried and listing.scheduled:
                self._late_s, self._late_until_s = asked_s - segment.due_s, asked_s + self._late_kept_s
                self._late_kept_s = min(2 * self._late_kept_s, LONGEST_KEPT_S)
            yield from self._take(segment, body, self._published(segment, listing, seen_s), fetcher)
            self._missing = first_missing = None
        if listing.finished or not later:
            self._missing = None

    def _published(self, segment: Segment, listing: Listing, seen_s: float) -> Published:
        """By a timetable, that is the time which it gives, since no player asks sooner."""
        if listing.scheduled:
            return Published(
                segment.due_s + max(0.0, self._late_s - SLIGHTLY_LATE_S), self._late_s + listing.clock_uncertainty_s
            )
        self._beats_s = deque((beat_s + segment.duration_s for beat_s in self._beats_s), self._beats_s.maxlen)
        self._beats_s.append(max(self._absent_s, seen_s - IDLE_POLL_S))
        return Published(seen_s, seen_s - self._absent_s)

    def _take(self, segment: Segment, body: bytes, published: Published, fetcher: "_Fetcher") -> list[Chunk]:
        chunks = fetcher.chunks(segment, body, published)
        self._last, self._taken_s = segment, time.monotonic()
        return chunks

    def _pause_s(self, listing: Listing, asked_s: float) -> float:
        if self._missing:
            return self._retry_s - asked_s
        if listing.scheduled:
            coming_s = (self._ask_at_s(segment) - asked_s for segment in listing.segments)
            return min([IDLE_POLL_S, *(each_s for each_s in coming_s if each_s > 0)])
        lengths_s = [segment.duration_s for segment in listing.segments[-5:]] or [0.0]
        if asked_s > self._taken_s + max(lengths_s) + OVERDUE_S:
            return SLOW_POLL_S
        soonest_s = min(self._beats_s, default=-math.inf) + min(lengths_s) - EARLY_S
        return max(QUICK_POLL_S if self._timed else SLOW_POLL_S, min(soonest_s - asked_s, IDLE_POLL_S))


class _Lost(InputError):
    """Segment after segment is missing."""


class _Fetcher:
    """Fetches what segments are made of, for one unbroken run of them."""

    def __init__(self, http: HttpClient) -> None:
        self.round_trip_s = math.inf  # at most
        self._http = http
        self._header: Resource | None = None
        self._header_data = b""
        self._key = lru_cache(maxsize=1)(lambda key: http.get(key, "a key", 1 << 20).data)
        self._starts: dict[bytes, tuple[int, float, float]] = {}  # by track: last tick, length, and ticks a second

    def body(self, segment: Segment) -> bytes:
        asked_s = time.monotonic()
        data = self._http.get(segment.resource, "a segment", SEGMENT_BYTES, min(segment.within_s, LONGEST_FETCH_S)).data
        self.round_trip_s = min(self.round_trip_s, time.monotonic() - asked_s)
        return self._deciphered(data, *segment.cipher) if segment.cipher else data

    def pieces(self, segment: Segment) -> Iterator[bytes]:
        return self._http.segment(segment.resource, segment.within_s)

    def chunks(self, segment: Segment, body: bytes, published: Published | None) -> list[Chunk]:
        """With the header first, where it is another than the last or a new demuxer is needed."""
        before = self._header_data
        if segment.header != self._header:
            data = self._http.get(segment.header, "a segment's header", SEGMENT_BYTES).data if segment.header else b""
            if segment.cipher and data and data[4:8] != b"ftyp" and not data.startswith(b"G@"):
                data = self._deciphered(data, *segment.cipher)
            self._header, self._header_data = segment.header, data  # its URL alone may change, with a token
        fresh = self._goes_back(segment, body) or self._header_data != before
        header = [Chunk(self._header_data, published, fresh=True, shift_s=segment.shift_s)] if fresh else []
        return [*header, Chunk(body, published, shift_s=segment.shift_s, cues=segment.cues)]

    def _goes_back(self, segment: Segment, body: bytes) -> bool:
        """FFmpeg drops the frames of an MP4 fragment that are no later than those which it has read."""
        if not (segment.header and (found := _FRAGMENT_START.search(body, 0, 1 << 16))):
            return False
        tick = int.from_bytes(found[2] or found[3])
        last_tick, last_s, rate = self._starts.get(found[1], (-1, 0.0, 0.0))
        overlaps = segment.discontinuous and last_tick >= 0 and (not rate or tick < last_tick + 0.98 * last_s * rate)
        known = last_s and not segment.discontinuous
        self._starts[found[1]] = tick, segment.duration_s, (tick - last_tick) / last_s if known else rate
        return tick <= last_tick or overlaps

    def _deciphered(self, data: bytes, key: Resource, vector: int) -> bytes:
        return deciphered(data, self._key(key), vector.to_bytes(KEY_BYTES), self._http.location)


def deciphered(data: bytes, key: bytes, vector: bytes, location: Location) -> bytes:
    """AES-128 (RFC 8216, 4.3.2.4)."""
    if len(key) != KEY_BYTES:
        raise InputError(f"{location}: its key has {len(key)} bytes, and not {KEY_BYTES}.")
    cipher, padding = Cipher(algorithms.AES(key), modes.CBC(vector)).decryptor(), PKCS7(8 * KEY_BYTES).unpadder()
    try:
        return padding.update(cipher.update(data) + cipher.finalize()) + padding.finalize()
    except ValueError:
        raise InputError(f"{location}: a segment is cut short, or its key is wrong.") from None
