"""A report's figures in words, for its page and for the terminal."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from dest_agent.report.models import LinkReport, ServiceReport

NOT_MEASURED = "-"
SUMMARY = ("Availability", "Own availability", "Observed", "Unavailable", "Unobserved", "Planned")


def summary(link: LinkReport) -> list[str]:
    """Under the headings of SUMMARY."""
    shares = map(percent, (link.availability, link.own_availability, link.observed))
    return [*shares, *map(duration, (link.unavailable_s, link.unobserved_s, link.planned_s))]


def percent(share: float | None) -> str:
    """Rounded down, so that it never claims a target that was missed."""
    return NOT_MEASURED if share is None else f"{math.floor(share * 100_000 + 1e-9) / 1000:.3f} %"


def duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.{3 if seconds < 1 else 1}f}".rstrip("0").rstrip(".") + " s"
    minutes, whole_s = divmod(round(seconds), 60)
    parts = {"d": minutes // 1440, "h": minutes // 60 % 24, "min": minutes % 60, "s": whole_s}
    return " ".join(f"{count} {unit}" for unit, count in parts.items() if count)


def local(time: datetime, report: ServiceReport, form: str = "%Y-%m-%d %H:%M") -> str:
    return time.astimezone(ZoneInfo(report.time_zone)).strftime(form)


def range_words(report: ServiceReport) -> str:
    so_far = ", the time so far" if report.partial else ""
    return f"{local(report.start, report)} to {local(report.end, report)} ({report.time_zone}){so_far}"


def history_note(link: LinkReport, report: ServiceReport) -> str | None:
    if not link.starts_before_history:
        return None
    if link.stored_from is None:
        return "No samples are stored."
    return f"No samples are stored from before {local(link.stored_from, report)}, so that time is unobserved."
