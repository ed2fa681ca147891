"""The segments of one DASH representation, by DASH-IF's timing model."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple
from xml.etree.ElementTree import Element

from video_io.inputs.transports.http import Resource
from video_io.inputs.transports.manifests import LONGEST_URL, ManifestBudget, Segment

FUTURE_S = 0.75  # a timeline that reaches further than this past the present is a timetable
AHEAD_SEGMENTS = 2  # that are listed past that
MOST_FIELDS = 16

_FIELD = re.compile(r"\$(RepresentationID|Number|Time|Bandwidth|)(?:%0(\d{1,2})d)?\$")

Levels = tuple[Element, Element, Element, Element]  # MPD, Period, AdaptationSet, Representation


class Present(NamedTuple):
    age_s: float  # of the stream
    now_s: float  # time.monotonic()
    depth_s: float  # how far back to list


class _Run(NamedTuple):
    """Segments of one length, one after another."""

    number: int
    tick: int
    ticks: int
    length: float  # how many; it may have no end


class Representation:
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
        self.endless = False  # its segments are worked out from the time of day; known once they are listed

    @property
    def offset_s(self) -> float:
        """The timestamp at which its period begins."""
        return int(self._stated.get("presentationTimeOffset", 0)) / self._scale

    def sibling(self, levels: Levels) -> "Representation":
        return Representation(levels, self._manifest_url, self._start_s, self._budget)

    def segments(self, length_s: float, present: Present | None) -> Iterator[Segment]:
        """They are counted against the budget at once, and made as they are taken."""
        if not self._plans:
            return iter([Segment((self._start_s, 0), Resource(self._url), length_s)])
        header, step = self._header(), int(self._stated.get("duration", 0))
        if "media" not in self._stated:
            self._budget.spend_segments(len(entries := self._children("{*}SegmentURL")))
            resources = (self._resource(entry.get("media"), entry.get("mediaRange")) for entry in entries)
            numbered = enumerate(resources, self._first)
            return (Segment((self._start_s, number), one, step / self._scale, header) for number, one in numbered)
        runs, first_tick = self._runs(step, length_s), round(self.offset_s * self._scale)
        self.endless = not self._timeline or int(self._timeline[-1].get("r", 0)) < 0
        zero_s = -math.inf  # time.monotonic() at tick 0
        if present:
            zero_s = present.now_s - (present.age_s - self._start_s + self.offset_s)
            edge = (present.now_s - zero_s) * self._scale
            if first_tick <= edge < runs[0].tick and not self.endless:  # its times have nothing to do with the clock
                edge, zero_s = math.inf, -math.inf
            edge = min(edge, runs[-1].tick + runs[-1].ticks * runs[-1].length)
            runs = [_near(run, edge - present.depth_s * self._scale, edge + FUTURE_S * self._scale) for run in runs]
        beats = (
            (run.number + at, run.tick + at * run.ticks, run.ticks) for run in runs for at in range(int(run.length))
        )
        self._budget.spend_segments(len(counted := list(islice(beats, self._budget.segments_left + 1))))
        return (
            Segment(
                (self._start_s, tick),
                self._resource(self._filled(self._stated["media"], number, tick)),
                ticks / self._scale,
                header,
                due_s=zero_s + (tick + ticks) / self._scale,
            )
            for number, tick, ticks in counted
        )

    def _runs(self, step: int, length_s: float) -> list[_Run]:
        number, tick = self._first, round(self.offset_s * self._scale)
        last_tick, runs = tick + length_s * self._scale, []
        if not self._timeline:
            return [_Run(number, tick, step, _count(last_tick - tick, step))]
        tick = 0
        for entry, following in zip(self._timeline, [*self._timeline[1:], None], strict=True):
            tick, ticks = int(entry.get("t", tick)), int(entry.attrib["d"])
            count: float = int(entry.get("r", 0)) + 1
            if count <= 0:  # it repeats up to the next entry, or for as long as there is video
                count = _count((last_tick if following is None else int(following.attrib["t"])) - tick, ticks)
            runs.append(_Run(number, tick, ticks, count))
            if following is not None:
                number, tick = number + int(count), tick + int(count) * ticks
        return runs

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
        values = {"RepresentationID": name, "Number": number, "Time": tick, "Bandwidth": bandwidth(self._levels)}
        return _FIELD.sub(lambda field: str(values.get(field[1], "$")).zfill(int(field[2] or 0)), template)


def _count(whole: float, each: int) -> float:
    return whole / each if whole == math.inf else max(0, math.ceil(whole / each - 1e-6))


def _near(run: _Run, from_tick: float, to_tick: float) -> _Run:
    """Those that end after `from_tick`, up to a few past `to_tick`."""
    first = max(0, int((from_tick - run.tick) // run.ticks) - 1)
    stop = min(run.length, (to_tick - run.tick) // run.ticks + 1 + AHEAD_SEGMENTS)
    return _Run(run.number + first, run.tick + first * run.ticks, run.ticks, max(0, stop - first))


def bandwidth(levels: Levels) -> int:
    return int(levels[3].get("bandwidth", 0))
