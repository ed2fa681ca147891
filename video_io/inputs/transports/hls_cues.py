"""The breaks that an HLS playlist signals: by cue tags, and by date ranges (RFC 8216, 4.3.2.7.1)."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from video_io.inputs.transports.cues import Cue, splice_cues

MOST_RANGES = 16  # the last ones listed

Parsed = dict[str, Any]  # as m3u8.parse gives it


def cues_of(segments: list[Parsed]) -> Iterator[tuple[Cue, ...]]:
    """For each segment, those of every break that it may lie in, so that one can join in the middle of a break."""
    ranges, elapsed_s, length_s = _date_ranges(segments), 0.0, None
    date_s = _first_date_s(segments)
    for segment in segments:
        cues = []
        if segment["cue_in"] or any("scte35_in" in one and not _stated_end(one) for one in _ranges_at(segment)):
            cues, length_s = [Cue("cue", ends=True)], None
        if segment["cue_out_start"]:
            elapsed_s, length_s = 0.0, _number(segment["scte35_duration"])
        elif segment["cue_out"] and (stated_s := _number(segment["scte35_elapsedtime"])) is not None and not cues:
            elapsed_s, length_s = stated_s, _number(segment["scte35_duration"]) or length_s
        if length_s and elapsed_s < length_s:
            cues.append(Cue("cue", length_s, after_s=-elapsed_s))
        date_s = _date_s(segment.get("program_date_time")) or date_s
        if date_s is not None:
            cues += [Cue(event, each_s, after_s=start_s - date_s) for event, start_s, each_s in ranges]
            date_s += segment.get("duration", 0)
        elapsed_s += segment.get("duration", 0)
        yield tuple(cues)


def _first_date_s(segments: list[Parsed]) -> float | None:
    before_s = 0.0
    for segment in segments:
        if date_s := _date_s(segment.get("program_date_time")):
            return date_s - before_s
        before_s += segment.get("duration", 0)
    return None


def _ranges_at(segment: Parsed) -> list[Parsed]:
    return [one for holder in (*segment.get("parts", ()), segment) for one in holder["dateranges"] or ()]


def _stated_end(tags: Parsed) -> bool:
    return "duration" in tags or "end_date" in tags


def _date_ranges(segments: list[Parsed]) -> list[tuple[str, float, float]]:
    """The name, start and length of each break. A later tag with the same ID adds to an earlier one."""
    merged: dict[str, Parsed] = {}
    for segment in segments:
        for tags in _ranges_at(segment):
            merged.setdefault(tags.get("id", ""), {}).update(tags)
    found = []
    for name, tags in merged.items():
        if "scte35_out" not in tags or (start_s := _date_s(tags.get("start_date"))) is None:
            continue
        end_s = _date_s(tags.get("end_date"))
        stated = tags.get("duration"), end_s and end_s - start_s, tags.get("planned_duration"), _splice_length_s(tags)
        if (length_s := next((one for one in map(_number, stated) if one is not None), None)) is not None:
            found.append((f"range {name}", start_s, length_s))
    return found[-MOST_RANGES:]


def _splice_length_s(tags: Parsed) -> float | None:
    with suppress(ValueError):
        cues = splice_cues(bytes.fromhex(tags.get("scte35_out", "").strip('"')[2:]))
        return next((cue.duration_s for cue in cues if cue.duration_s), None)
    return None


def _number(value: str | float | None) -> float | None:
    with suppress(ValueError):
        return number if 0 <= (number := float(str(value).strip('"'))) < math.inf else None
    return None


def _date_s(date: datetime | str | None) -> float | None:
    with suppress(ValueError, OverflowError):
        moment = date if isinstance(date, datetime) else datetime.fromisoformat(date or "")
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None
