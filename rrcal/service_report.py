"""Asks a destination agent for its report, and shows the summary in a terminal."""

import sys
from collections.abc import Mapping
from pathlib import Path

import httpx
from pydantic import ValidationError
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.errors import InputError
from dest_agent.report import wording
from dest_agent.report.models import ServiceReport
from protocol.endpoint import check_token
from source_agent.connection import agent_url, failure_words, refusal_words, route_url, trust

TIMEOUT = httpx.Timeout(5, read=3600)  # it takes seconds for each month of each link
_HEADINGS = ("availability", "own", "observed", "unavailable")  # of the summary, as much as 80 columns hold


def fetch(url: str, query: Mapping[str, str | list[str]], token: str | None, ca_file: Path | None) -> ServiceReport:
    route = route_url(agent_url(url), "/v1/report")
    headers = {"Authorization": f"Bearer {check_token(token)}"} if token else {}
    try:
        reply = httpx.get(route, params=query, headers=headers, verify=trust(ca_file), timeout=TIMEOUT, trust_env=False)
        return ServiceReport.model_validate_json(reply.content)
    except httpx.HTTPError as error:
        raise InputError(f"{route} cannot be reached ({failure_words(error)}).") from None
    except ValidationError:
        raise InputError(f"{route}: {refusal_words(reply.status_code, reply.content)}") from None


def show(report: ServiceReport, *, as_json: bool) -> None:
    if as_json:
        print(report.model_dump_json())
    else:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        table.add_column("link", overflow="fold")
        for heading in _HEADINGS:
            table.add_column(heading, justify="right", no_wrap=True)
        for link in report.links:
            table.add_row(Text(link.link), *wording.summary(link)[: len(_HEADINGS)])
        Console().print(Text(wording.range_words(report)), table)
    for link in report.links:
        if note := wording.history_note(link, report):
            print(f"rrcal: {link.link}: {note}", file=sys.stderr)
