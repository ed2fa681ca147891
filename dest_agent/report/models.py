"""What a report is asked for, and what it says. These names are released: add to them, and never change one."""

from datetime import datetime, timedelta
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import ConfigDict, Field, field_validator, model_validator

from core.results.result import Frozen
from dest_agent.models import IncidentKind, Refusal
from dest_agent.retention import from_ms, to_ms

LONGEST_RANGE_DAYS = 366
HOURLY_UP_TO_MS = 3 * 86_400_000
HOUR_MS = 3_600_000
PERCENTILES = {"min": 0, "p1": 1, "p5": 5, "p50": 50, "p95": 95, "p99": 99, "max": 100}


class ReportQuery(Frozen):
    model_config = ConfigDict(extra="forbid")

    month: str | None = Field(default=None, description="Such as 2027-01. With no range either, the present month.")
    start: datetime | None = Field(default=None, description="Inclusive; ISO 8601 (in `time_zone`) or Unix seconds.")
    end: datetime | None = Field(default=None, description="Exclusive; by default, now.")
    time_zone: str = Field(default="UTC", description="Where months and days begin, such as Europe/London.")
    link: list[str] = Field(default=[], description="May be repeated. By default, all links, and removed ones too.")
    format: Literal["json", "csv", "incidents_csv", "html"] = "json"

    @field_validator("month")
    @classmethod
    def _is_a_month(cls, month: str | None) -> str | None:
        try:
            return month and f"{datetime.strptime(month, '%Y-%m'):%Y-%m}"
        except ValueError:
            raise ValueError("give a year and a month, such as 2027-01") from None

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError("no time zone has that name; give one such as Europe/London") from None

    @model_validator(mode="after")
    def _is_one_range(self) -> Self:
        if self.month is not None and (self.start or self.end):
            raise ValueError("give a month, or a start and an end, but not both")
        if self.end and not self.start:
            raise ValueError("an end needs a start")
        years = [time.year for time in (self.start, self.end) if time]
        years += [int(self.month.partition("-")[0] or 0)] if self.month is not None else []
        if not all(1970 <= year < 9999 for year in years):
            raise ValueError("the year must be from 1970 to 9998")
        return self

    def range_ms(self, now: datetime) -> tuple[int, int]:
        """As it was asked for, so it may end in the future. Raises Refusal."""
        zone = ZoneInfo(self.time_zone)
        if self.start:
            start, end = self.start, self.end or now
        else:
            start = datetime.strptime(self.month or f"{now.astimezone(zone):%Y-%m}", "%Y-%m")
            end = (start + timedelta(days=31)).replace(day=1)
        start_ms, end_ms = (to_ms(time if time.tzinfo else time.replace(tzinfo=zone)) for time in (start, end))
        if start_ms >= to_ms(now):
            raise Refusal(422, "bad_query", f"The range has not begun: the agent's clock reads {now:%F %R} UTC.")
        if end_ms <= start_ms:
            raise Refusal(422, "bad_query", "The end must be after the start.")
        if end_ms - start_ms > LONGEST_RANGE_DAYS * 24 * HOUR_MS:
            raise Refusal(422, "bad_query", f"A report covers at most {LONGEST_RANGE_DAYS} days.")
        return start_ms, end_ms


def period_edges(start_ms: int, end_ms: int, zone: ZoneInfo) -> list[int]:
    """Of the zone's days, or of its hours for a short range. The first and the last may be partial."""
    first = from_ms(start_ms).astimezone(zone).replace(minute=0, second=0, microsecond=0)
    if end_ms - start_ms <= HOURLY_UP_TO_MS:
        edges = list(range(to_ms(first), end_ms, HOUR_MS))
    else:  # a sum of days keeps the time on the clock, whatever summer time does
        edges = [to_ms(first.replace(hour=0, fold=0) + timedelta(days=day)) for day in range(LONGEST_RANGE_DAYS + 2)]
    return sorted({start_ms, *(edge for edge in edges if start_ms < edge < end_ms), end_ms})


class Percentiles(Frozen):
    """Weighed by time, and without planned time. Each is a value that was measured."""

    measured_s: float = Field(description="For how long the figure was measured.")
    min: float
    p1: float
    p5: float
    p50: float
    p95: float
    p99: float
    max: float


class Period(Frozen):
    """Each moment of it is available, unavailable, unobserved or planned."""

    start: datetime
    end: datetime
    availability: float | None = Field(description="Available time over observed time, as the link's viewers saw it.")
    own_availability: float | None = Field(description="The same, without outages from upstream or the source.")
    observed: float | None = Field(description="Available and unavailable time, over all that was not planned.")
    available_s: float
    unavailable_s: float
    own_unavailable_s: float = Field(description="The part of `unavailable_s` whose origin is this link.")
    impaired_s: float = Field(description="The part of `available_s` that had a lesser incident, such as a limit's.")
    unobserved_s: float
    planned_s: float
    figures: dict[str, Percentiles | None] = Field(description="By name in the history; null if never measured.")


class IncidentGroup(Frozen):
    origin: str | None = Field(description="Null for faults of the source itself.")
    kind: IncidentKind
    figure: str | None = Field(description="For the kind `limit`, the limit's name.")
    planned: bool
    referenced: bool
    count: int
    following: int = Field(description="How many of them follow from another incident, here or upstream.")
    duration_s: float = Field(description="Within the range, with overlaps counted once; 0 for steps and skips.")


class Outage(Frozen):
    id: str
    time: datetime = Field(description="When it began, which may be before the range.")
    kind: IncidentKind
    origin: str | None
    duration_s: float = Field(description="Within the range, and without planned time.")
    open: bool


class LinkReport(Period):
    link: str
    removed: bool = Field(description="Whether it is no longer among the agent's links.")
    stored_from: datetime | None = Field(description="The time of its oldest sample.")
    starts_before_history: bool = Field(
        description="Whether the range reaches back past that. Such time is unobserved."
    )
    incidents: tuple[IncidentGroup, ...]
    longest_outages: tuple[Outage, ...]
    periods: tuple[Period, ...] = Field(description="Days in the report's time zone; hours, for up to three days.")


class ReportedFigure(Frozen):
    name: str
    label: str
    unit: str
    decimals: int
    least_span: float = Field(description="The smallest range of a chart's axis, so that noise looks like noise.")


class ServiceReport(Frozen):
    start: datetime
    end: datetime = Field(description="Exclusive, and never later than `made`.")
    partial: bool = Field(description="Whether the range that was asked for is not over yet.")
    made: datetime
    time_zone: str
    figures: tuple[ReportedFigure, ...]
    links: tuple[LinkReport, ...]
