"""DASH manifests (ISO/IEC 23009-1): templates with or without a timeline, lists of segments, and single files."""

import math
import re
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from xml.etree.ElementTree import Element, ParseError, fromstring

from core.errors import InputError
from video_io.inputs.demuxer import no_such_sound
from video_io.inputs.transports.http import Fetched, HttpClient, Resource
from video_io.inputs.transports.segments import (
    LONGEST_URL,
    MANIFEST_BYTES,
    Listing,
    ManifestBudget,
    Segment,
    rendition_name,
)

GUESSED_SEGMENTS = 4  # either side of the present, since the server's clock and ours may differ
RELOAD_S = 2.0  # a manifest that does not name its segments seldom changes
MOST_TAGS, MOST_PERIODS, MOST_CHILDREN, MOST_FIELDS = 250_000, 1000, 200, 16

_FIELD = re.compile(r"\$(RepresentationID|Number|Time|Bandwidth|)(?:%0(\d{1,2})d)?\$")
_DURATION = re.compile(r"P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")

Levels = tuple[Element, Element, Element, Element]  # MPD, Period, AdaptationSet, Representation


def is_manifest(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"<?xml", b"<MPD", b"<!--"))


class Manifest:
    """The largest video of each period, or the representation with the given index."""

    def __init__(self, http: HttpClient, index: int | None) -> None:
        self.offers_sound = False  # in representations of its own; known once it is loaded
        self._http, self._index = http, index
        self._read: tuple[Fetched, Listing] | None = None
        self._fetched_s = -math.inf

    def load(self) -> Listing:
        read, location = self._read, self._http.location
        if read and read[1].guessed and time.monotonic() - self._fetched_s < RELOAD_S:
            fetched = read[0]
        else:
            fetched = self._http.get(Resource(location.text), "the manifest", MANIFEST_BYTES)
            self._fetched_s = time.monotonic()
        if read and read[0] == fetched and not read[1].guessed:
            return read[1]
        try:
            self._read = fetched, self._listing(fetched)
        except InputError:
            raise
        except (ParseError, ValueError, LookupError, ArithmeticError):
            raise InputError(f"{location} is not a valid DASH manifest.") from None
        return self._read[1]

    def _listing(self, manifest: Fetched) -> Listing:
        budget = ManifestBudget(self._http.location)
        root = _parsed(manifest.data, budget)
        if not (periods := root.findall("{*}Period")):
            raise ValueError
        live, start_s, guessed = root.get("type") == "dynamic", 0.0, False
        whole_s = _seconds(root.get("mediaPresentationDuration"))
        planned: list[tuple[Iterator[Segment], float | None]] = []  # all are counted before any is made
        for period, following in zip(periods, [*periods[1:], None], strict=True):
            start_s = _seconds(period.get("start")) or start_s
            end_s = (whole_s if following is None else _seconds(following.get("start"))) or math.inf
            end_s = start_s + length_s if (length_s := _seconds(period.get("duration"))) else end_s
            present_s = _age_s(root.attrib["availabilityStartTime"]) - start_s if live else None
            every = _representations(root, period)
            self.offers_sound |= any(map(_is_sound, every))
            video = _Representation(self._chosen(every), manifest.url, start_s, budget)
            if taken := self._taken(video, every):
                shift_s = None if taken is video else video.offset_s - taken.offset_s
                planned.append((taken.segments(end_s - start_s, present_s), shift_s))
                guessed |= live and taken.guessed
            start_s = end_s
        segments = (replace(one, shift_s=shift_s) for period, shift_s in planned for one in period)
        return Listing(tuple(segments), not live, guessed)

    def _taken(self, video: "_Representation", every: list[Levels]) -> "_Representation | None":
        """The one whose segments are listed."""
        return video

    def _chosen(self, every: list[Levels]) -> Levels:
        videos = {index: levels for index, levels in enumerate(every) if _is_video(levels)}
        if not videos:
            raise InputError(f"{self._http.location} holds no video.")
        if self._index is None:
            levels = max(videos.values(), key=_size)
        elif self._index in videos:
            levels = videos[self._index]
        else:
            choices = ", ".join(f"{index} ({_stated(one, 'height')} lines)" for index, one in videos.items())
            words = f"holds no video stream {self._index}. Choose one with --stream: {choices}."
            raise InputError(f"{self._http.location} {words}")
        if len(videos) > 1:
            self._http.location.rendition = rendition_name(
                [*videos.values()].index(levels), len(videos), *_size(levels)
            )
        return self._unprotected(levels)

    def _unprotected(self, levels: Levels) -> Levels:
        if any(level.find("{*}ContentProtection") is not None for level in levels):
            raise InputError(f"{self._http.location} is protected by DRM, and cannot be decoded.")
        return levels


class SoundManifest(Manifest):
    """The first sound of each period, or the representation with the index `sound_index`."""

    def __init__(self, http: HttpClient, index: int | None, sound_index: int | None) -> None:
        super().__init__(http, index)
        self._sound_index = sound_index

    def _taken(self, video: "_Representation", every: list[Levels]) -> "_Representation | None":
        sounds = {index: levels for index, levels in enumerate(every) if _is_sound(levels)}
        if not sounds:
            return None
        if (index := min(sounds) if self._sound_index is None else self._sound_index) not in sounds:
            names = {at: _stated(one, "lang") or _stated(one, "codecs") or "unnamed" for at, one in sounds.items()}
            raise no_such_sound(self._http.location, index, names)
        return video.sibling(self._unprotected(sounds[index]))


class _Representation:
    """One representation in one period. What it does not state, it inherits from the levels above."""

    def __init__(self, levels: Levels, url: str, start_s: float, budget: ManifestBudget) -> None:
        self._budget = budget
        self._levels, self._start_s, self._url, self._manifest_url = levels, start_s, url, url
        for level in levels:
            self._url = budget.url(self._url, level.findtext("{*}BaseURL") or "")
        tags = ("{*}SegmentTemplate", "{*}SegmentList")
        self._plans = [plan for level in levels[1:] for tag in tags for plan in level.findall(tag)]
        self._stated = {key: value for plan in self._plans for key, value in plan.attrib.items()}
        self._scale, self._first = int(self._stated.get("timescale", 1)), int(self._stated.get("startNumber", 1))
        self._timeline = self._children("{*}SegmentTimeline/{*}S")
        self.guessed = "media" in self._stated and not self._timeline

    @property
    def offset_s(self) -> float:
        """The timestamp at which its period begins."""
        return int(self._stated.get("presentationTimeOffset", 0)) / self._scale

    def sibling(self, levels: Levels) -> "_Representation":
        return _Representation(levels, self._manifest_url, self._start_s, self._budget)

    def segments(self, length_s: float, present_s: float | None) -> Iterator[Segment]:
        """They are counted against the budget at once, and made as they are taken."""
        if not self._plans:
            return iter([Segment((self._start_s, 0), Resource(self._url), length_s)])
        header, step = self._header(), int(self._stated.get("duration", 0))
        if "media" not in self._stated:
            self._budget.spend_segments(len(entries := self._children("{*}SegmentURL")))
            resources = (self._resource(entry.get("media"), entry.get("mediaRange")) for entry in entries)
            numbered = enumerate(resources, self._first)
            return (Segment((self._start_s, number), one, step / self._scale, header) for number, one in numbered)
        beats = self._timed(length_s, present_s) if self._timeline else self._even(step, length_s, present_s)
        self._budget.spend_segments(len(counted := list(islice(beats, self._budget.segments_left + 1))))
        media, start_s = self._stated["media"], self._start_s
        return (
            Segment((start_s, tick), self._resource(self._filled(media, number, tick)), ticks / self._scale, header)
            for number, tick, ticks in counted
        )

    def _timed(self, length_s: float, present_s: float | None) -> Iterator[tuple[int, int, int]]:
        """Each segment's number, start and length."""
        number, tick = self._first, 0
        known_s = length_s if present_s is None else min(length_s, present_s)
        last_tick = int(self._stated.get("presentationTimeOffset", 0)) + known_s * self._scale
        for entry, following in zip(self._timeline, [*self._timeline[1:], None], strict=True):
            tick, ticks, count = int(entry.get("t", tick)), int(entry.attrib["d"]), int(entry.get("r", 0)) + 1
            if count <= 0:  # it repeats up to the next entry, or for as long as there is video
                until = last_tick if following is None else int(following.attrib["t"])
                count = (math.ceil if present_s is None else math.floor)((until - tick) / ticks)
                self.guessed |= following is None
                count += GUESSED_SEGMENTS if present_s is not None and following is None else 0
            for _ in range(count):
                yield number, tick, ticks
                number, tick = number + 1, tick + ticks

    def _even(self, ticks: int, length_s: float, present_s: float | None) -> Iterator[tuple[int, int, int]]:
        each_s = ticks / self._scale
        if present_s is None:
            indices = range(math.ceil(length_s / each_s - 1e-6))
        else:
            now = int(present_s / each_s)
            indices = range(max(0, now - GUESSED_SEGMENTS), now + GUESSED_SEGMENTS)
        return ((self._first + index, index * ticks, ticks) for index in indices if index * each_s < length_s)

    def _header(self) -> Resource | None:
        if template := self._stated.get("initialization"):
            return self._resource(self._filled(template, 0, 0))
        headers = self._children("{*}Initialization")
        return self._resource(headers[0].get("sourceURL"), headers[0].get("range")) if headers else None

    def _children(self, path: str) -> list[Element]:
        return next((found for plan in reversed(self._plans) if (found := plan.findall(path))), [])

    def _resource(self, url: str | None, span: str | None = None) -> Resource:
        first, _, last = (span or "").partition("-")
        return Resource(self._budget.url(self._url, url or ""), range(int(first), int(last) + 1) if span else None)

    def _filled(self, template: str, number: int, tick: int) -> str:
        name = self._levels[-1].get("id", "")
        self._budget.check(len(template) + len(name), LONGEST_URL, "characters in one URL")
        self._budget.check(template.count("$") // 2, MOST_FIELDS, "fields in one template")
        values = {"RepresentationID": name, "Number": number, "Time": tick, "Bandwidth": _bandwidth(self._levels)}
        return _FIELD.sub(lambda field: str(values.get(field[1], "$")).zfill(int(field[2] or 0)), template)


def _parsed(data: bytes, budget: ManifestBudget) -> Element:
    budget.check(data.count(b"<"), MOST_TAGS, "tags")
    if b"<!ENTITY" in data.replace(b"\0", b""):  # entities expand, and no packager writes them
        raise ValueError
    root = fromstring(data)
    budget.check(len(periods := root.findall("{*}Period")), MOST_PERIODS, "periods")
    groups = root.findall("{*}Period/{*}AdaptationSet")
    children = [len(root) - len(periods), *map(len, periods), *map(len, groups)]
    budget.check(max(children), MOST_CHILDREN, "elements inside one")
    return root


def _size(levels: Levels) -> tuple[int, int]:
    return int(_stated(levels, "height") or 0), _bandwidth(levels)


def _representations(root: Element, period: Element) -> list[Levels]:
    groups = period.findall("{*}AdaptationSet")
    return [(root, period, group, one) for group in groups for one in group.findall("{*}Representation")]


def _stated(levels: Levels, name: str) -> str | None:
    return levels[3].get(name) or levels[2].get(name)


def _bandwidth(levels: Levels) -> int:
    return int(levels[3].get("bandwidth", 0))


def _is_sound(levels: Levels) -> bool:
    return any((_stated(levels, name) or "").startswith("audio") for name in ("mimeType", "contentType"))


def _is_video(levels: Levels) -> bool:
    kinds = (_stated(levels, name) or "" for name in ("mimeType", "contentType"))
    extras = (one.get("schemeIdUri", "") for one in levels[2].findall("{*}EssentialProperty"))
    return any(kind.startswith("video") for kind in kinds) and not any("trickmode" in extra for extra in extras)


def _seconds(duration: str | None) -> float | None:
    if duration is None:
        return None
    if not (parts := _DURATION.fullmatch(duration.strip())):
        raise ValueError
    return sum(float(part or 0) * unit_s for part, unit_s in zip(parts.groups(), (86_400, 3600, 60, 1), strict=True))


def _age_s(moment: str) -> float:
    then = datetime.fromisoformat(moment)
    return time.time() - then.replace(tzinfo=then.tzinfo or UTC).timestamp()
