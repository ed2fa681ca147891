"""Asks a destination agent for its results, and shows them in a terminal."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from pydantic import ValidationError
from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from core.errors import InputError
from core.results.metrics import METRICS, Metric
from core.results.result import SoundChannel, SoundStatus, Status
from dest_agent.models import LinkList, LiveEvent, LiveResult, StateKind
from protocol.endpoint import check_link_name, check_token, link_path
from rrcal.tables import lip_sync_words, reason_for
from source_agent.connection import agent_url, failure_words, refusal_words, route_url, trust

WATCH_S = 1.0
NOT_MEASURED = "-"
DITTO = '"'


@dataclass(frozen=True)
class AgentReply:
    links: tuple[LiveResult, ...] = ()
    json: str = ""
    problem: str | None = None

    @property
    def healthy(self) -> bool:
        return self.problem is None and all(map(_is_healthy, self.links))


class AgentClient(httpx.Client):
    def __init__(self, url: str, link: str | None, token: str | None, ca_file: Path | None) -> None:
        self._one_link = link is not None
        self._url = route_url(agent_url(url), "/v1/links" if link is None else link_path(check_link_name(link)))
        headers = {"Authorization": f"Bearer {check_token(token)}"} if token else {}
        super().__init__(headers=headers, verify=trust(ca_file), timeout=3, trust_env=False)

    def ask(self) -> AgentReply:
        try:
            response = self.get(self._url)
        except httpx.HTTPError as error:
            return AgentReply(problem=f"{self._url} cannot be reached ({failure_words(error)}).")
        with suppress(ValidationError):
            if self._one_link:
                return AgentReply((LiveResult.model_validate_json(response.content),), response.text)
            return AgentReply(LinkList.model_validate_json(response.content).links, response.text)
        words = f"{self._url}: {refusal_words(response.status_code, response.content)}"
        if response.status_code == 429 or response.is_server_error:
            return AgentReply(problem=words)
        raise InputError(words)


def show(client: AgentClient, *, watch: bool, as_json: bool) -> bool:
    """Whether the last answer had every link locked and without a fault, but for planned ones."""
    console, healthy = Console(), False
    with suppress(KeyboardInterrupt):
        if watch and console.is_terminal and not as_json:
            with Live(console=console, auto_refresh=False) as screen:
                for answer in _answers(client, watch):
                    screen.update(_view(answer), refresh=True)
                    healthy = answer.healthy
        else:
            for answer in _answers(client, watch):
                _print(answer, console, as_json)
                healthy = answer.healthy
    return healthy


def _answers(client: AgentClient, watch: bool) -> Iterator[AgentReply]:
    yield client.ask()
    while watch:
        time.sleep(WATCH_S)
        yield client.ask()


def _print(answer: AgentReply, console: Console, as_json: bool) -> None:
    if answer.problem:
        print(f"rrcal: {answer.problem}", file=sys.stderr)
    elif as_json:
        print(answer.json, flush=True)
    else:
        console.print(_view(answer))


def _view(answer: AgentReply) -> RenderableType:
    if answer.problem:
        return Text(answer.problem, style="red")
    warnings = (Text(f"{link.link}: {warning.message}") for link in answer.links for warning in link.warnings)
    faults = (
        Text(f"{link.link}: open faults: {', '.join(words)}", "blue" if _is_healthy(link) else "red")
        for link in answer.links
        if (words := [*map(_incident_words, link.incidents), *_other_faults(link)])
    )
    of_sound = [link for link in answer.links if link.sound or "sound" in link.withheld]
    tables = [_sound_table(of_sound)] if of_sound else []
    tables += [_hop_table(answer.links)] if any(link.hop and link.hop.after for link in answer.links) else []
    spaced = (Padding(table, (1, 0, 0, 0), expand=False) for table in tables)
    return Group(_picture_table(answer.links), *spaced, *faults, *warnings)


def _is_healthy(link: LiveResult) -> bool:
    if _other_faults(link) or not all(event.planned for event in link.incidents):
        return False
    return link.status is Status.LOCKED or bool(link.incidents)


def _incident_words(event: LiveEvent) -> str:
    origin = "from the source" if event.origin is None else f"from {event.origin}" * (event.origin != event.link)
    notes = ", ".join(filter(None, [origin, "planned" * event.planned, "no reference" * (not event.referenced)]))
    return f"{event.kind} ({notes})" if notes else event.kind


def _other_faults(link: LiveResult) -> list[str]:
    """A mirror counts from its first warning, before it has lasted long enough to be an incident."""
    mirrored = [warning.code for warning in link.warnings if warning.code == StateKind.MIRRORED]
    known = {event.kind for event in link.incidents}
    return [kind for kind in dict.fromkeys([*link.faults, *mirrored]) if kind not in known]


def _table(*titles: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in titles:
        table.add_column(title, overflow="fold", no_wrap=title == "status")
    return table


def _columns(*, of_sound: bool) -> dict[str, list[Metric]]:
    columns: dict[str, list[Metric]] = {}
    for metric in sorted(METRICS, key=lambda metric: metric.withheld not in ("delay", "levels")):
        if metric.heading and (metric.withheld == "sound") is of_sound:
            columns.setdefault(metric.heading, []).append(metric)
    return columns


def _picture_table(links: Sequence[LiveResult]) -> Table:
    # 80 columns have no room for one that says nothing.
    columns = {
        heading: metrics
        for heading, metrics in _columns(of_sound=False).items()
        if any(metrics[0].value(link) is not None or reason_for(link, metrics[0].path) for link in links)
    }
    table = _table("link", "status", *columns)
    for link in links:
        state = Text(link.status, style="green" if link.status is Status.LOCKED else "yellow")
        table.add_row(Text(link.link), state, *_cells(link, columns))
    return table


def _sound_table(links: Sequence[LiveResult]) -> Table:
    columns = _columns(of_sound=True)
    table = _table("link", "sound", *columns, "channels from")
    for link in links:
        if not (sound := link.sound):
            table.add_row(Text(link.link), _missing(link, "sound"))
            continue
        table.add_row(
            Text(link.link),
            Text(sound.status, style="green" if sound.status is SoundStatus.LOCKED else "yellow"),
            *_cells(link, columns),
            ", ".join(map(_source_words, sound.channels or ())) or NOT_MEASURED,
        )
    return table


def _hop_table(links: Sequence[LiveResult]) -> Table:
    delay, vmaf = (metric.of_hop() for metric in METRICS if metric.name in ("delay_ms", "vmaf"))
    with_vmaf = any(vmaf.value(link) is not None for link in links)
    table = _table("link", "after", "hop's delay", *["hop's VMAF estimate"] * with_vmaf)
    for link in links:
        after = link.hop.after if link.hop and link.hop.after else f"source {link.source_name or link.link}"
        after += f" at {link.after_agent}" if link.after_agent else ""
        cells = [_cell(link, [delay]) if link.delay else _missing(link, "delay"), *[_cell(link, [vmaf])] * with_vmaf]
        table.add_row(Text(link.link), Text(after), *cells)
    return table


def _cells(link: LiveResult, columns: dict[str, list[Metric]]) -> Iterator[Text]:
    """A reason is not spelt out again in the next column, which would crowd every link's figures."""
    before = None
    for metrics in columns.values():
        reason = reason_for(link, metrics[0].path) if metrics[0].value(link) is None else None
        yield Text(DITTO, style="dim") if reason and reason == before else _cell(link, metrics)
        before = reason


def _cell(link: LiveResult, metrics: list[Metric]) -> Text:
    values = [(metric, value) for metric in metrics if (value := metric.value(link)) is not None]
    if not values:
        return _missing(link, metrics[0].path)
    metric, value = values[0]
    if metric.name == "lip_sync_ms":
        return Text(lip_sync_words(value))
    if metric.name == "delay_ms" and link.delay:
        speed = "" if link.speed in (None, 1) else f"\nspeed {link.speed:.4f}"
        return Text(f"{metric.text(value)} ({link.delay.frames:g} fr){speed}")
    return Text(" ".join(metric.text(value) for metric, value in values))


def _missing(link: LiveResult, path: str) -> Text:
    return Text(reason_for(link, path) or NOT_MEASURED, style="dim")


def _source_words(channel: SoundChannel) -> str:
    return NOT_MEASURED if channel.source is None else f"{channel.source}{' inverted' if channel.inverted else ''}"
