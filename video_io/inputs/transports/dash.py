"""DASH manifests (ISO/IEC 23009-1): templates with or without a timeline, lists of segments, and single files."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from core.errors import InputError
from video_io.inputs.demuxer import SoundOffer
from video_io.inputs.transports.dash_clock import PackagerClock, moment_s
from video_io.inputs.transports.dash_segments import FUTURE_S, Levels, Present, Representation, bandwidth
from video_io.inputs.transports.http import Fetched, HttpClient, Resource
from video_io.inputs.transports.manifests import (
    MANIFEST_BYTES,
    Listing,
    ManifestBudget,
    Rendition,
    Segment,
    chosen,
    described,
    named,
)

BEHIND_S = 60.0  # the most of a live stream that is listed
RELOAD_S = 2.0  # for a timetable, which seldom changes
HDR_TRANSFERS = ("16", "18")  # PQ and HLG, in ISO/IEC 23091-2
MOST_TAGS, MOST_PERIODS, MOST_CHILDREN = 250_000, 1000, 200

_DURATION = re.compile(r"P(?:0+Y)?(?:0+M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")


def is_manifest(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith((b"<?xml", b"<MPD", b"<!--"))


class _Period(NamedTuple):
    start_s: float
    end_s: float
    every: list[Levels]
    videos: dict[int, Levels]  # by index among them all

    @property
    def renditions(self) -> list[Rendition]:
        return [_rendition(levels) for levels in self.videos.values()]

    @property
    def sounds(self) -> dict[int, Levels]:
        return {index: levels for index, levels in enumerate(self.every) if _is_sound(levels)}


class Manifest:
    """The best video of each period, or the one with the given index or name."""

    def __init__(self, http: HttpClient, index: int | None = None, name: str | None = None) -> None:
        self._http, self._index, self._name, self._url = http, index, name, http.location.text
        self._clock = PackagerClock(http)
        self._sound: tuple[int, Levels] | None = None  # with its place. It is listed instead of the video
        self._sounds: dict[int, Levels] = {}
        self._read: tuple[Fetched, Element] | None = None
        self._listing = Listing(())
        self._fetched_s = -math.inf

    @property
    def sounds(self) -> dict[int, SoundOffer]:
        """By index, once it is loaded."""
        return {
            index: SoundOffer(_stated(levels, "codecs") or "unnamed", _stated(levels, "lang") or "")
            for index, levels in self._sounds.items()
        }

    @property
    def offers_text(self) -> bool:
        """Once it is loaded."""
        return bool(
            self._read and any(_is_text(one) for period in self._periods(self._read[1]) for one in period.every)
        )

    def distinct(self, indices: list[int]) -> list[int]:
        """One of each sound that is offered at several bit rates, or in several codecs."""
        return sorted({_sound_name(self._sounds[index]): index for index in reversed(indices)}.values())

    def sound(self, index: int) -> "Manifest":
        manifest = copy(self)
        manifest._sound = [*self._sounds].index(index), self._sounds[index]
        manifest._read, manifest._listing = None, Listing(())
        return manifest

    def renditions(self, manifest: Fetched) -> list[Rendition]:
        with self._validating():
            return self._periods(_parsed(manifest.data, ManifestBudget(self._http.location)))[0].renditions

    def load(self, *, wait: bool = False) -> Listing:
        now_s, read, listing = time.monotonic(), self._read, self._listing
        ahead = listing.scheduled and any(segment.due_s > now_s for segment in listing.segments[-1:])
        with self._validating():
            if not (read and ahead and now_s - self._fetched_s < RELOAD_S):
                asked_s = time.time()
                fetched = self._http.get(Resource(self._url), "the manifest", MANIFEST_BYTES)
                same, budget = read and read[0][:2] == fetched[:2], ManifestBudget(self._http.location)
                read = fetched, read[1] if read and same else _parsed(fetched.data, budget)
                if read[1].get("type") == "dynamic":
                    self._clock.note(read[1], fetched, asked_s)
                if moved := read[1].findtext("{*}Location"):
                    self._url = budget.url(fetched.url, moved)
                if same and not listing.scheduled and now_s - self._fetched_s < RELOAD_S:
                    return listing
                self._fetched_s = now_s
            self._read, self._listing = read, self._listed(*read)
        return self._listing

    @contextmanager
    def _validating(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (ParseError, ValueError, LookupError, ArithmeticError):
            raise InputError(f"{self._http.location} is not a valid DASH manifest.") from None

    def _periods(self, root: Element) -> list[_Period]:
        """Those with video. An empty one, or one that only points elsewhere with xlink, has none."""
        if not (periods := root.findall("{*}Period")):
            raise ValueError
        found, start_s, whole_s = [], 0.0, _seconds(root.get("mediaPresentationDuration"))
        for period, following in zip(periods, [*periods[1:], None], strict=True):
            start_s = start_s if (stated_s := _seconds(period.get("start"))) is None else stated_s
            end_s = (whole_s if following is None else _seconds(following.get("start"))) or math.inf
            end_s = start_s + length_s if (length_s := _seconds(period.get("duration"))) else end_s
            every = _representations(root, period)
            if videos := {index: levels for index, levels in enumerate(every) if _is_video(levels)}:
                found.append(_Period(start_s, end_s, every, videos))
            start_s = end_s
        if not found:
            raise InputError(f"{self._http.location} holds no video.")
        return found

    def _listed(self, manifest: Fetched, root: Element) -> Listing:
        budget, periods = ManifestBudget(self._http.location), self._periods(root)
        wanted = self._wanted(periods)
        present: Present | None = None
        if root.get("type") == "dynamic":
            age_s = self._clock.now_s() - moment_s(root.attrib["availabilityStartTime"])
            depth_s = min(_seconds(root.get("timeShiftBufferDepth")) or BEHIND_S, BEHIND_S)
            present = Present(age_s, time.monotonic(), depth_s)
            periods = [one for one in periods if one.start_s < age_s + FUTURE_S] or periods[:1]
            periods = [one for one in periods if one.end_s > age_s - depth_s] or periods[-1:]
        planned: list[tuple[Iterator[Segment], float | None]] = []  # all are counted before any is made
        endless = False
        for period in periods:
            self._sounds = period.sounds if present or not self._sounds else self._sounds
            taken = video = Representation(self._video(period, wanted), manifest.url, period.start_s, budget)
            if self._sound:
                if not period.sounds:
                    continue
                taken = video.sibling(self._unprotected(_same_sound(period, *self._sound)))
            shift_s = None if taken is video else video.offset_s - taken.offset_s
            planned.append((taken.segments(period.end_s - period.start_s, present), shift_s))
            endless = taken.endless
        segments = tuple(
            replace(one, shift_s=shift_s, discontinuous=not at and bool(count))
            for count, (period, shift_s) in enumerate(planned)
            for at, one in enumerate(period)
        )
        reach_s = segments[-1].due_s - present.now_s if present and segments else 0.0
        scheduled = present is not None and (endless or reach_s > (0 if self._listing.scheduled else FUTURE_S))
        return Listing(segments, present is None, scheduled, self._clock.uncertainty_s)

    def _wanted(self, periods: list[_Period]) -> Rendition | None:
        """The one that is named, in the first period that has it."""
        if self._name is None:
            return None
        renditions = next((one for one in periods if self._name in named(one.renditions)), periods[0]).renditions
        return renditions[chosen(renditions, self._name, self._http.location)]

    def _video(self, period: _Period, wanted: Rendition | None) -> Levels:
        location, renditions = self._http.location, period.renditions
        if wanted and self._name not in named(renditions):  # an advert need not have the programme's sizes
            at = renditions.index(min(renditions, key=lambda one: abs(one.height - wanted.height)))
        elif self._index is None:
            at = chosen(renditions, self._name, location)
        elif self._index in period.videos:
            at = [*period.videos].index(self._index)
        else:
            choices = ", ".join(f"{index} ({_stated(one, 'height')} lines)" for index, one in period.videos.items())
            raise InputError(f"{location} holds no video stream {self._index}. Choose one with --stream: {choices}.")
        if len(renditions) > 1:
            location.rendition = described(renditions, at)
        return self._unprotected([*period.videos.values()][at])

    def _unprotected(self, levels: Levels) -> Levels:
        if any(level.find("{*}ContentProtection") is not None for level in levels):
            raise InputError(f"{self._http.location} is protected by DRM, and cannot be decoded.")
        return levels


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


def _rendition(levels: Levels) -> Rendition:
    width, height = (int(_stated(levels, name) or 0) for name in ("width", "height"))
    stated = ((one.get("schemeIdUri", ""), one.get("value")) for level in levels[2:] for one in level)
    hdr = any(scheme.endswith("TransferCharacteristics") and value in HDR_TRANSFERS for scheme, value in stated)
    return Rendition(width, height, bandwidth(levels), _stated(levels, "codecs") or "", hdr)


def _sound_name(levels: Levels) -> tuple[str | None, ...]:
    """Sets that say nothing of themselves are told apart by their place, unless their codecs differ."""
    group, codecs = levels[2], _stated(levels, "codecs")
    roles = (one.get("value") for tag in ("{*}Role", "{*}Accessibility") for one in group.findall(tag))
    alike = [one for one in levels[1].findall("{*}AdaptationSet") if _is_like(one, group, codecs)]
    return _stated(levels, "lang"), group.findtext("{*}Label"), *roles, str(alike.index(group) if group in alike else 0)


def _is_like(other: Element, group: Element, codecs: str | None) -> bool:
    return other.get("lang") == group.get("lang") and any(one.get("codecs") == codecs for one in other.iter())


def _same_sound(period: _Period, place: int, sound: Levels) -> Levels:
    """Another period may list its sounds in another order, or have fewer."""
    sounds, name = [*period.sounds.values()], _sound_name(sound)

    def likeness(at: int) -> tuple[bool, ...]:
        theirs = _sound_name(sounds[at])
        return theirs[0] == name[0], theirs == name, sounds[at][3].get("id") == sound[3].get("id"), at == place

    return sounds[max(range(len(sounds)), key=likeness)]


def _representations(root: Element, period: Element) -> list[Levels]:
    groups = period.findall("{*}AdaptationSet")
    return [(root, period, group, one) for group in groups for one in group.findall("{*}Representation")]


def _stated(levels: Levels, name: str) -> str | None:
    return levels[3].get(name) or levels[2].get(name)


def _is_text(levels: Levels) -> bool:
    stated = (_stated(levels, name) or "" for name in ("mimeType", "contentType", "codecs"))
    return any(each.startswith(("text", "application/ttml", "stpp", "wvtt")) for each in stated)


def _is_sound(levels: Levels) -> bool:
    return any((_stated(levels, name) or "").startswith("audio") for name in ("mimeType", "contentType"))


def _is_video(levels: Levels) -> bool:
    kinds = (_stated(levels, name) or "" for name in ("mimeType", "contentType"))
    extras = (one.get("schemeIdUri", "") for one in levels[2].findall("{*}EssentialProperty"))
    whole = "dependencyId" not in levels[3].attrib and not any("trickmode" in extra for extra in extras)
    return whole and any(kind.startswith("video") for kind in kinds)


def _seconds(duration: str | None) -> float | None:
    if duration is None:
        return None
    if not (parts := _DURATION.fullmatch(duration.strip())):
        raise ValueError
    return sum(float(part or 0) * unit_s for part, unit_s in zip(parts.groups(), (86_400, 3600, 60, 1), strict=True))
