"""Asks a destination agent for its results, and shows them in a terminal."""

import sys
import time
from collections.abc import Iterator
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
from core.results.result import Sound, SoundChannel, SoundStatus, Status
from dest_agent.models import LinkList, LiveResult
from protocol.endpoint import check_link_name, check_token, link_path
from rrcal.tables import lip_sync_words
from source_agent.connection import agent_url, failure_words, refusal_words, route_url, trust

WATCH_S = 1.0
NOT_MEASURED = "-"


@dataclass(frozen=True)
class Standing:
    links: tuple[LiveResult, ...] = ()
    json: str = ""
    problem: str | None = None

    @property
    def locked(self) -> bool:
        return self.problem is None and all(link.status is Status.LOCKED for link in self.links)


class AgentClient(httpx.Client):
    def __init__(self, url: str, link: str | None, token: str | None, ca_file: Path | None) -> None:
        self._one_link = link is not None
        self._url = route_url(agent_url(url), "/v1/links" if link is None else link_path(check_link_name(link)))
        headers = {"Authorization": f"Bearer {check_token(token)}"} if token else {}
        super().__init__(headers=headers, verify=trust(ca_file), timeout=3, trust_env=False)

    def ask(self) -> Standing:
        try:
            response = self.get(self._url)
        except httpx.HTTPError as error:
            return Standing(problem=f"{self._url} cannot be reached ({failure_words(error)}).")
        with suppress(ValidationError):
            if self._one_link:
                return Standing((LiveResult.model_validate_json(response.content),), response.text)
            return Standing(LinkList.model_validate_json(response.content).links, response.text)
        words = f"{self._url}: {refusal_words(response.status_code, response.content)}"
        if response.status_code == 429 or response.is_server_error:
            return Standing(problem=words)
        raise InputError(words)


def show(client: AgentClient, *, watch: bool, as_json: bool) -> bool:
    """Whether the last answer had every link locked."""
    console, locked = Console(), False
    with suppress(KeyboardInterrupt):
        if watch and console.is_terminal and not as_json:
            with Live(console=console, auto_refresh=False) as screen:
                for standing in _standings(client, watch):
                    screen.update(_view(standing), refresh=True)
                    locked = standing.locked
        else:
            for standing in _standings(client, watch):
                _print(standing, console, as_json)
                locked = standing.locked
    return locked


def _standings(client: AgentClient, watch: bool) -> Iterator[Standing]:
    yield client.ask()
    while watch:
        time.sleep(WATCH_S)
        yield client.ask()


def _print(standing: Standing, console: Console, as_json: bool) -> None:
    if standing.problem:
        print(f"rrcal: {standing.problem}", file=sys.stderr)
    elif as_json:
        print(standing.json, flush=True)
    else:
        console.print(_view(standing))


def _view(standing: Standing) -> RenderableType:
    if standing.problem:
        return Text(standing.problem, style="red")
    warnings = (Text(f"{link.link}: {warning.message}") for link in standing.links for warning in link.warnings)
    sounds = {link.link: link.sound for link in standing.links if link.sound}
    sound_table = [Padding(_sound_table(sounds), (1, 0, 0, 0), expand=False)] if sounds else []
    return Group(_picture_table(standing.links), *sound_table, *warnings)


def _table(*titles: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in titles:
        table.add_column(title, overflow="fold")
    return table


def _picture_table(links: tuple[LiveResult, ...]) -> Table:
    with_psnr = any(link.quality for link in links)  # 80 columns have no room to spare
    table = _table("link", "status", "delay", "gain", "offset", "shift", "scale", *["PSNR"] * with_psnr)
    for link in links:
        state = Text(link.status, style="green" if link.status is Status.LOCKED else "yellow")
        psnr = f"{link.quality.psnr_db:.1f} dB" if link.quality else NOT_MEASURED
        table.add_row(Text(link.link), state, *_figures(link), *[psnr] * with_psnr)
    return table


def _sound_table(sounds: dict[str, Sound]) -> Table:
    table = _table("link", "sound", "lip-sync", "delay", "gain", "channels from")
    for name, sound in sounds.items():
        table.add_row(
            Text(name),
            Text(sound.status, style="green" if sound.status is SoundStatus.LOCKED else "yellow"),
            NOT_MEASURED if sound.lip_sync_ms is None else lip_sync_words(sound.lip_sync_ms),
            NOT_MEASURED if sound.delay_ms is None else f"{sound.delay_ms:z.1f} ms",
            NOT_MEASURED if sound.gain_db is None else f"{sound.gain_db:+z.1f} dB",
            ", ".join(map(_source_words, sound.channels or ())) or NOT_MEASURED,
        )
    return table


def _source_words(channel: SoundChannel) -> str:
    return NOT_MEASURED if channel.source is None else f"{channel.source}{' inverted' if channel.inverted else ''}"


def _figures(link: LiveResult) -> tuple[str, ...]:
    delay, geometry, luma = link.delay, link.geometry, link.levels.y if link.levels else None
    speed = "" if link.speed in (None, 1) else f"\nspeed {link.speed:.4f}"
    return (
        f"{delay.ms:.1f} ms ({delay.frames:g} fr){speed}" if delay else NOT_MEASURED,
        f"{luma.gain:.3f}" if luma else NOT_MEASURED,
        f"{luma.offset:+.1f}" if luma else NOT_MEASURED,
        f"{geometry.shift_x:+.2f} {geometry.shift_y:+.2f}" if geometry else NOT_MEASURED,
        f"{geometry.scale_x:.3f} {geometry.scale_y:.3f}" if geometry else NOT_MEASURED,
    )
