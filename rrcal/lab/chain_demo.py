"""The demo of a chain: three hops measured against one source, and a freeze that is traced to the middle one."""

import time
from contextlib import suppress
from pathlib import Path

import httpx
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from core.choices import GENERATED
from core.results.result import EventKind
from dest_agent.models import AllEventsPage, LiveEvent, LiveResult
from rrcal.lab.demo import POLL_S, Row, looping, open_clip
from rrcal.lab.rig import DemoRig, RigFailure
from rrcal.lab.schedule import Faults
from rrcal.status import AgentClient

HOPS = {"encoder": Faults(delay=0.3), "transcoder": Faults(delay=0.5, gain=0.9), "packager": Faults(delay=0.4)}
FAULTY, LAST = "transcoder", "packager"
FREEZE_AT_S, FREEZE_S, LATEST_END_S = 15, 4, 30
WIDTH, HEIGHT, RATE = 320, 180, 25  # three encoders and three links' analyses share the machine


def run_chain_demo(video: Path | None, stay: bool) -> bool:
    """Whether each hop's delay and gain were measured as applied, and the freeze was traced to its hop."""
    flags = {name: [f"--delay={hop.delay}", f"--gain={hop.gain}"] for name, hop in HOPS.items()}
    flags[FAULTY].append(f"--at={FREEZE_AT_S}:freeze={FREEZE_S}")
    generated = [GENERATED, f"--size={WIDTH}x{HEIGHT}", f"--rate={RATE}"]
    programme = looping(video, open_clip(video).format, WIDTH) if video else generated
    with DemoRig([*programme, "--no-sound"], flags) as rig, AgentClient(rig.url, None, None, None) as client:
        console = Console(highlight=False, markup=False)
        console.print("Starting a programme, three hops and both agents, each as a process of its own.")
        console.print(f"Dashboard: {rig.url}/")
        start_s = rig.start()

        console.print(f"\nEach hop delays the picture, and the {FAULTY} dims it.", style="bold")
        rows = _measured_hops(rig, client, start_s + FREEZE_AT_S)
        console.print(_hop_table(rows))
        for words in dict.fromkeys(warning.message for result in client.ask().links for warning in result.warnings):
            console.print(f"  {words}")

        console.print(f"The {FAULTY} freezes for {FREEZE_S} s, and so the {LAST}'s output does too.", style="bold")
        while not {FAULTY, LAST} <= (freezes := _ended_freezes(rig, client)).keys():
            if time.monotonic() > start_s + LATEST_END_S:
                break
            _wait(rig, time.monotonic() + POLL_S)
        for link, event in freezes.items():
            told = "raises an alert" if event.alarming else "no second alert"
            console.print(f"  {link}: froze for {event.duration_s:.1f} s, with the origin {event.origin}; {told}")

        measured = all(row.agrees for pair in rows.values() for row in pair)
        traced = {link: event.origin for link, event in freezes.items()} == {FAULTY: FAULTY, LAST: FAULTY}
        console.print(f"\n{'Each' if measured else 'Not every'} hop was measured as applied.")
        console.print(f"The freeze was {'' if traced else 'not '}traced to the {FAULTY}.")
        if stay:
            console.print(f"Still running, at {rig.url}/ . Press Ctrl-C to end.")
            with suppress(KeyboardInterrupt):
                _wait(rig, float("inf"))
        return measured and traced


def _wait(rig: DemoRig, until_s: float) -> None:
    while time.monotonic() < until_s:
        rig.check()
        time.sleep(POLL_S)


def _measured_hops(rig: DemoRig, client: AgentClient, until_s: float) -> dict[str, list[Row]]:
    """The newest figures of each hop: a busy machine can cost them for a moment."""
    rows: dict[str, list[Row]] = {}
    while time.monotonic() < until_s:
        for result in client.ask().links:
            now = _compare(result)
            if result.link not in rows or all(row.measured is not None for row in now):
                rows[result.link] = now
        _wait(rig, time.monotonic() + POLL_S)
    if not rows:
        raise RigFailure("The destination agent does not answer.")
    return rows


def _compare(result: LiveResult) -> list[Row]:
    applied, hop = HOPS[result.link], result.hop
    return [
        Row("delay (ms)", applied.delay * 1000, getattr(hop, "delay_ms", None), 10, 1),
        Row("gain", applied.gain, getattr(hop, "gain", None), 0.02, 3),
    ]


def _hop_table(rows: dict[str, list[Row]]) -> Table:
    table = Table("hop", box=box.SIMPLE_HEAD)
    for row in rows[FAULTY]:
        table.add_column(f"{row.name} applied", justify="right")
        table.add_column("measured", justify="right")
    for link, pair in rows.items():
        table.add_row(Text(link), *(cell for row in pair for cell in row.cells))
    return table


def _ended_freezes(rig: DemoRig, client: AgentClient) -> dict[str, LiveEvent]:
    try:
        events = AllEventsPage.model_validate_json(client.get(f"{rig.url}/v1/events").raise_for_status().content).events
    except httpx.HTTPError:
        raise RigFailure("The destination agent does not answer.") from None
    freezes = (event for event in events if event.kind is EventKind.FREEZE and event.duration_s > FREEZE_S / 2)
    ended = {event.link: event for event in freezes if not event.open}
    return {link: ended[link] for link in HOPS if link in ended}
