"""A link's periods as inline SVG. Each is empty if there is nothing to draw."""

import math
from collections.abc import Mapping, Sequence
from datetime import timedelta
from html import escape

import numpy as np

from core.maths.axis import Axis
from dest_agent.report.models import HOURLY_UP_TO_MS, LinkReport, ReportedFigure, ServiceReport
from dest_agent.report.wording import local

WIDTH, HEIGHT = 440, 150
LEFT, RIGHT, TOP, FLOOR = 50, 424, 8, 128
DATES = 6
LEAST_BAR_PX = 1.5  # so that a second's outage shows
_KEYS = {
    "available": "available",
    "unavailable": "unavailable",
    "unobserved": "unobserved",
    "planned": "planned",
    "own": "this link's own",
    "others": "upstream or source",
    "median": "median",
    "band": "5 to 95 %",
    "whisker": "1 to 99 %",
}


def title_of(figure: ReportedFigure) -> str:
    return f"{figure.label}, {figure.unit}" if figure.unit else figure.label


def time_shares(link: LinkReport, report: ServiceReport) -> str:
    seconds = np.array([(p.available_s, p.planned_s, p.unobserved_s, p.unavailable_s) for p in link.periods])
    shares = 100 * seconds.T / seconds.sum(axis=1)
    stacks = dict(zip(("available", "planned", "unobserved", "unavailable"), shares, strict=True))
    return _bars("Time, %", stacks, Axis(0, 100, FLOOR, TOP), link, report)


def outages(link: LinkReport, report: ServiceReport) -> str:
    if not (most_s := max(period.unavailable_s for period in link.periods)):
        return ""
    unit, unit_s = ("h", 3600) if most_s > 18_000 else ("min", 60) if most_s > 300 else ("s", 1)
    own = [period.own_unavailable_s / unit_s for period in link.periods]
    others = [(period.unavailable_s - period.own_unavailable_s) / unit_s for period in link.periods]
    y = Axis(0, 1.05 * most_s / unit_s, FLOOR, TOP)
    return _bars(f"Unavailable, {unit}", {"others": others, "own": own}, y, link, report)


def spread(link: LinkReport, figure: ReportedFigure, report: ServiceReport) -> str:
    measured = {index: each for index, period in enumerate(link.periods) if (each := period.figures[figure.name])}
    if not measured:
        return ""
    y = Axis.holding(np.array([(each.p1, each.p99) for each in measured.values()]), FLOOR, TOP, figure.least_span)
    paths = dict.fromkeys(("whisker", "band", "median"), "")
    for index, each in measured.items():
        left, width = _column(index, link)
        paths["whisker"] += f"M{left + width / 2:.1f} {y.px(each.p1)}V{y.px(each.p99)}"
        paths["band"] += f"M{left} {y.px(each.p5)}h{width}V{y.px(each.p95)}h-{width}z"
        paths["median"] += f"M{left} {y.px(each.p50)}h{width}"
    return _chart(title_of(figure), paths, y, link, report)


def _bars(title: str, stacks: Mapping[str, Sequence[float]], y: Axis, link: LinkReport, report: ServiceReport) -> str:
    paths = dict.fromkeys(stacks, "")
    for index in range(len(link.periods)):
        (left, width), reached = _column(index, link), 0.0
        for name, values in stacks.items():
            if values[index]:
                top = y.px(reached + values[index])
                height = max(y.px(reached) - top, LEAST_BAR_PX)
                paths[name] += f"M{left} {min(top, FLOOR - height):.1f}h{width}v{height:.1f}h-{width}z"
                reached += values[index]
    return _chart(title, paths, y, link, report)


def _column(index: int, link: LinkReport) -> tuple[float, float]:
    """Its left edge and its width."""
    pitch = (RIGHT - LEFT) / len(link.periods)
    width = min(0.8 * pitch, 40)
    return round(LEFT + (index + 0.5) * pitch - width / 2, 2), round(width, 2)


def _chart(title: str, paths: Mapping[str, str], y: Axis, link: LinkReport, report: ServiceReport) -> str:
    length = report.end - report.start
    hours = "%H:%M" if length <= timedelta(days=1) else "%d %b %H:%M"
    form = hours if length <= timedelta(milliseconds=HOURLY_UP_TO_MS) else "%d %b"
    parts = [f'<path class="grid" d="{"".join(f"M{LEFT} {y.px(tick)}H{RIGHT}" for tick in y.ticks())}"/>']
    parts += [f'<text class="end" x="{LEFT - 6}" y="{y.px(tick) + 4:.1f}">{tick:g}</text>' for tick in y.ticks()]
    for index in range(0, len(link.periods), math.ceil(len(link.periods) / DATES)):
        left, width = _column(index, link)
        date = local(link.periods[index].start, report, form)
        parts.append(f'<text x="{left + width / 2:.1f}" y="{FLOOR + 16}">{date}</text>')
    parts += [f'<path class="{name}" d="{path}"/>' for name, path in paths.items() if path]
    keys = "".join(f'<span class="key {name}">{_KEYS[name]}</span>' for name in paths)
    return (
        f"<figure><figcaption><b>{escape(title)}</b>{keys}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg></figure>'
    )
