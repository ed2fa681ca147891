"""A maintenance window as a user writes it, once or weekly, and the spans of time that it stands for."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Any, NamedTuple, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from core.errors import InputError
from core.results.result import Frozen
from video_io.inputs.options import RENDITION

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
YEARS = range(2000, 2200)
LONGEST_REASON = 200
LONGEST_WINDOW = timedelta(days=366)
DAY, WEEK = timedelta(days=1), timedelta(weeks=1)
_UNITS_S = {"d": 86_400, "h": 3600, "m": 60, "min": 60, "s": 1}
_AMOUNT = r"(\d{1,8}(?:\.\d{1,6})?) *(d|h|min|m|s) *"

Ladders = Mapping[str, str | None]  # every link's name, and its ladder's


class Occurrence(NamedTuple):
    start: datetime
    end: datetime


def _moment(value: Any) -> datetime | time:
    if isinstance(value, str):
        with suppress(ValueError):
            if re.match(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d", value):
                value = datetime.fromisoformat(value.upper())
            elif re.fullmatch(r"\d?\d:\d\d(:\d\d)?", value):
                value = time() if value in ("24:00", "24:00:00") else time(*map(int, value.split(":")))  # type: ignore[arg-type]
    if not isinstance(value, datetime | time):
        raise InputError("Give a date and time, such as 2027-01-05T02:00:00Z, or with `days` a time, such as 02:00:00.")
    if isinstance(value, datetime) and value.year not in YEARS:
        raise InputError(f"The year {value.year} is not from {YEARS[0]} to {YEARS[-1]}.")
    return value


def _length(text: Any) -> timedelta:
    if not isinstance(text, str) or not re.fullmatch(f"({_AMOUNT}){{1,4}}", text):
        raise InputError('Give a length with its unit, such as "90s", "20m", "1h30m" or "2d".')
    seconds = sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_AMOUNT, text))
    if not 0 < seconds <= LONGEST_WINDOW.total_seconds():
        raise InputError(f"A length is more than 0, and up to {LONGEST_WINDOW.days} days.")
    return timedelta(seconds=seconds)


def _day(name: str) -> str:
    for day in DAYS:
        if name.lower() in (day, day[:3]):
            return day
    raise InputError(f"{name[:20]!r} is not a day. The days are {', '.join(day[:3] for day in DAYS)}.")


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"There is no time zone {name[:64]!r}. Give one such as Europe/Berlin or UTC.") from None
    return name


def _reason(text: str) -> str:
    if len(text) > LONGEST_REASON or any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in text):
        raise InputError(f"A reason is one line of up to {LONGEST_REASON} characters.")
    return text


def _listed(value: Any) -> Any:
    if value in ([], ""):
        raise InputError("It is empty. Leave it out instead.")
    return [value] if isinstance(value, str) else value


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def ladder_of(link: str) -> str | None:
    """The name before a rendition's, as web is in web-1280x720."""
    return found[1] if (found := re.fullmatch(f"(.+)-{RENDITION}", link)) else None


def links_named(names: Iterable[str], ladders: Ladders) -> list[str]:
    """No names mean all links, and a ladder's name means its renditions."""
    wanted = set(map(_composed, names))
    return [
        link
        for link, ladder in ladders.items()
        if not wanted or _composed(link) in wanted or (ladder and _composed(ladder) in wanted)
    ]


def check_names(names: Iterable[str], ladders: Ladders, place: str) -> None:
    for name in names:
        if not links_named([name], ladders):
            raise InputError(f"{place}: no link or ladder is named {name[:200]!r}.")


DateOrTime = Annotated[datetime | time, BeforeValidator(_moment)]


class WindowKeys(Frozen):
    """What a window in links.toml and one asked for over REST have in common."""

    model_config = ConfigDict(extra="forbid", hide_input_in_errors=True)

    links: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        default=(), description="Links or ladders. Left out, it means all."
    )
    start: DateOrTime | None = Field(default=None, description="A date and time, or for a weekly window a time of day.")
    end: DateOrTime | None = Field(
        default=None, description="Written as `start` is. A time of day before `start` is on the next day."
    )
    length: Annotated[timedelta, BeforeValidator(_length, json_schema_input_type=str)] | None = Field(
        default=None, description='In place of `end`: "90s", "20m", "1h30m" or "2d".'
    )
    time_zone: Annotated[str, AfterValidator(_zone)] | None = Field(
        default=None, description="For times with no offset: a name such as Europe/Berlin."
    )
    reason: Annotated[str, AfterValidator(_reason)] = Field(
        default="", description="One line, of up to 200 characters."
    )

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.end is None) == (self.length is None):
            raise InputError("Give either an end or a length.")
        return self

    def once(self, default_start: datetime | None = None) -> Occurrence:
        start = self._instant("start", self.start or default_start)
        end = start + self.length if self.length else self._instant("end", self.end)
        if end <= start:
            raise InputError(f"It would end ({end:%F %T} UTC) no later than it starts ({start:%F %T} UTC).")
        if end - start > LONGEST_WINDOW:
            raise InputError(f"It would last {(end - start).days} days. The limit is {LONGEST_WINDOW.days}.")
        return Occurrence(start, end)

    def _instant(self, key: str, moment: datetime | time | None) -> datetime:
        if not isinstance(moment, datetime):
            raise InputError(f"{key} needs a date and time, such as 2027-01-05T02:00:00Z. A weekly window has `days`.")
        if moment.tzinfo:
            return moment.astimezone(UTC)
        if not self.time_zone:
            raise InputError(f"{key} has no zone. End it with Z or an offset such as +01:00, or give a time zone.")
        first, second = (moment.replace(tzinfo=ZoneInfo(self.time_zone), fold=fold).astimezone(UTC) for fold in (0, 1))
        if first != second:
            fate = "comes twice" if first < second else "is skipped"
            raise InputError(f"{key}: {moment} {fate} in {self.time_zone}, as the clocks change. Give it an offset.")
        return first


class WindowConfig(WindowKeys):
    """A [[maintenance]] table. With `days` it is weekly, and they are the days on which it starts."""

    days: Annotated[tuple[Annotated[str, AfterValidator(_day)], ...], BeforeValidator(_listed)] = Field(
        default=(), description="Makes it weekly: the days on which it starts, `mon` to `sun`."
    )

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.days:
            self.once()
        elif not isinstance(self.start, time) or isinstance(self.end, datetime):
            raise InputError("With `days`, start and end are times of day, such as 02:00:00, with no date.")
        elif not self.time_zone:
            raise InputError('A weekly window needs a time_zone, such as "Europe/Berlin" or "UTC".')
        elif self.start == self.end:
            raise InputError('It would end as it starts. For a whole day, give length = "1d".')
        elif self.length and self.length >= WEEK:
            raise InputError("A weekly window must be shorter than a week, or it would never end.")
        return self

    def spans(self, since: datetime, until: datetime) -> Iterator[Occurrence]:
        """Those that overlap or touch that time, in order."""
        spans = self._weekly(since, until) if self.days else [self.once()]
        return (span for span in spans if span.end >= since and span.start <= until)

    def _weekly(self, since: datetime, until: datetime) -> Iterator[Occurrence]:
        zone = ZoneInfo(self.time_zone or "UTC")
        day = (since - (self.length or DAY)).astimezone(zone).date() - DAY
        while day <= until.astimezone(zone).date():
            if DAYS[day.weekday()] in self.days:
                yield self._on(day, zone)
            day += DAY

    def _on(self, day: date, zone: ZoneInfo) -> Occurrence:
        """As in RFC 5545, 3.3.5: a time that comes twice is its first, and a skipped 02:30 is 03:30."""
        assert isinstance(self.start, time)
        opens = datetime.combine(day, self.start, zone)
        start = opens.astimezone(UTC)
        if self.length:
            return Occurrence(start, start + self.length)
        assert isinstance(self.end, time)
        closes = datetime.combine(day + DAY if self.end < self.start else day, self.end, zone)
        end = closes.astimezone(UTC)
        return Occurrence(start, end if end > start else start + (closes - opens))  # the skipped hour held all of it
