"""A report as one page, with no script and no outside resource. It quotes no message, since one may name an input."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from dest_agent.report import charts
from dest_agent.report.availability import UNEXPLAINED_MS
from dest_agent.report.models import PERCENTILES, IncidentGroup, LinkReport, ServiceReport
from dest_agent.report.wording import (
    NOT_MEASURED,
    SUMMARY,
    duration,
    history_note,
    local,
    percent,
    range_words,
    summary,
)

POLICY = "default-src 'none'; style-src 'unsafe-inline'"
DEFINITIONS = {
    "Available": "The output was seen to show the source's programme. It is impaired while it has a lesser incident, "
    "such as a figure outside its limit or a degraded picture.",
    "Unavailable": "The output had no video, was frozen or black, showed other content, or had lost its sound or had "
    "other sound; or the source itself was dead. Incidents that overlap count once. Such a state with no incident on "
    f"record counts if it lasted {UNEXPLAINED_MS // 1000} s.",
    "Unobserved": "The monitor could not tell: it was not running, was overloaded, had no features from the source, or "
    "had not yet matched the output; or nothing is stored. This time is never counted as available.",
    "Planned": "Maintenance windows and signalled breaks, and outages that were planned upstream. This time is in no "
    "share and no percentile. An outage that outlasts its window counts from the window's end.",
    "Availability": "Available time over available and unavailable time: what the link's viewers saw.",
    "Own availability": "The same, leaving out the time of outages whose origin was another link or the source.",
    "Observed": "Available and unavailable time, over all the time that was not planned. Shares are rounded down.",
    "Percentiles": "The value that a figure did not exceed for that share of the time in which it was measured.",
    "Incidents": "Those that overlap the range, with their time inside it. The origin is the first point of the chain "
    "that showed one. One that follows has another incident as its cause. One with no reference was seen while there "
    "were no features from the source, and its time is unobserved.",
}


def page(report: ServiceReport) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    rows = ([link.link + " *" * link.starts_before_history, *summary(link)] for link in report.links)
    short = any(link.starts_before_history for link in report.links)
    terms = "".join(f"<dt>{term}</dt><dd>{escape(words)}</dd>" for term, words in DEFINITIONS.items())
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
        f"<title>Service report, {escape(range_words(report))}</title><style>{style}</style></head><body>",
        f"<h1>Service report</h1><p>{escape(range_words(report))}. Made {local(report.made, report)}.</p>",
        _table("", ["Link", *SUMMARY], rows),
        '<p class="note">* The range reaches back past this link\'s stored history.</p>' * short,
        *(_section(link, report) for link in report.links),
        f'<section class="terms"><h2>Definitions</h2><dl>{terms}</dl></section></body></html>',
    ]
    return "\n".join(parts)


def _section(link: LinkReport, report: ServiceReport) -> str:
    shares = zip(SUMMARY, (link.availability, link.own_availability, link.observed), strict=False)
    tiles = "".join(f"<div><b>{percent(share)}</b>{name}</div>" for name, share in shares)
    note = history_note(link, report)
    times = {
        "Available": link.available_s,
        "of it impaired": link.impaired_s,
        "Unavailable": link.unavailable_s,
        "of it this link's own": link.own_unavailable_s,
        "Unobserved": link.unobserved_s,
        "Planned": link.planned_s,
    }
    plots = [charts.time_shares(link, report), charts.outages(link, report)]
    plots += [charts.spread(link, figure, report) for figure in report.figures]
    outages = (
        [
            local(each.time, report, "%Y-%m-%d %H:%M:%S"),
            _origin(each.origin),
            _kind(each.kind) + ", still open" * each.open,
            duration(each.duration_s),
        ]
        for each in link.longest_outages
    )
    unplanned = _incidents("Incidents", [group for group in link.incidents if not group.planned])
    parts = [
        f"<section><h2>{escape(link.link)}{' <small>removed</small>' * link.removed}</h2>",
        f'<p class="note">{note}</p>' if note else "",
        f'<div class="tiles">{tiles}</div>',
        _table("", list(times), [list(map(duration, times.values()))], words=0),
        f'<div class="charts">{"".join(plots)}</div>',
        _figures(link, report),
        unplanned or "<p>No unplanned incident is on record.</p>",
        _table("Longest outages", ["Began", "Origin", "Kind", "Time"], outages, words=3),
        _incidents("Planned incidents", [group for group in link.incidents if group.planned]),
        "</section>",
    ]
    return "\n".join(parts)


def _figures(link: LinkReport, report: ServiceReport) -> str:
    rows = []
    for figure in report.figures:
        cells = [NOT_MEASURED] * len(PERCENTILES) + ["never"]
        if spread := link.figures[figure.name]:
            cells = [f"{getattr(spread, name):z.{figure.decimals}f}" for name in PERCENTILES]
            cells.append(duration(spread.measured_s))
        rows.append([charts.title_of(figure), *cells])
    names = {0: "Least", 50: "Median", 100: "Most"}
    return _table("Percentiles", ["Figure", *(names.get(p, f"{p} %") for p in PERCENTILES.values()), "Measured"], rows)


def _incidents(caption: str, groups: Sequence[IncidentGroup]) -> str:
    rows = (
        [
            _origin(group.origin),
            _kind(group.kind)
            + (f" ({group.figure})" if group.figure else "")
            + ", no reference" * (not group.referenced),
            str(group.count),
            str(group.following),
            duration(group.duration_s) if group.duration_s else NOT_MEASURED,
        ]
        for group in groups
    )
    return _table(caption, ["Origin", "Kind", "Count", "Following another", "Time"], rows, words=2)


def _origin(origin: str | None) -> str:
    return "the source" if origin is None else origin


def _kind(kind: str) -> str:
    return kind.replace("_", " ").capitalize()


def _table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    """The first `words` columns are words, and the others figures. Empty if there are no rows."""

    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = ["words"] * words + ["figure"] * (len(cells) - words)
        marked = (f'<{tag} class="{kind}">{escape(cell)}</{tag}>' for kind, cell in zip(kinds, cells, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    body, title = "".join(row("td", cells) for cells in rows), f"<caption>{caption}</caption>" * bool(caption)
    return body and f'<div class="table"><table>{title}<thead>{row("th", headings)}</thead>{body}</table></div>'
