"""The demo: a link with known faults, measured by both agents while its faults change."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from core.choices import GENERATED
from core.errors import InputError
from core.media.picture import VideoFormat
from core.results.result import EventKind, Result, Status
from dest_agent.models import EventPage, LiveEvent, LiveResult
from protocol.endpoint import link_path
from rrcal.lab.rig import LINK_NAME, MAX_DELAY_S, DemoRig, RigFailure
from rrcal.lab.schedule import Faults, Schedule
from rrcal.pair import for_no_options
from rrcal.status import AgentClient
from video_io.files.reader import VideoFile

POLL_S = 0.25
SHORTEST_VIDEO_S = MAX_DELAY_S + 1
MAX_WIDTH = 720  # four processes share the machine

DELAY, GAIN, LIP_SYNC = "delay (ms)", "gain", "lip-sync (ms)"


@dataclass(frozen=True)
class Row:
    name: str
    applied: float
    measured: float | None
    tolerance: float
    digits: int

    @property
    def agrees(self) -> bool:
        return self.measured is not None and abs(self.measured - self.applied) <= self.tolerance

    @property
    def cells(self) -> tuple[str, Text]:
        measured = "-" if self.measured is None else f"{self.measured:.{self.digits}f}"
        return f"{self.applied:.{self.digits}f}", Text(measured, "green" if self.agrees else "yellow")


def compare(faults: Faults, result: Result) -> list[Row]:
    delay, geometry, luma = result.delay, result.geometry, result.levels.y if result.levels else None
    return [
        Row(DELAY, faults.delay * 1000, delay.ms if delay else None, 10, 1),
        Row("shift x (px)", faults.shift[0], geometry.shift_x if geometry else None, 0.5, 2),
        Row("shift y (px)", faults.shift[1], geometry.shift_y if geometry else None, 0.5, 2),
        Row("scale x", faults.scale[0], geometry.scale_x if geometry else None, 0.002, 4),
        Row("scale y", faults.scale[1], geometry.scale_y if geometry else None, 0.002, 4),
        Row(GAIN, faults.gain, luma.gain if luma else None, 0.02, 3),
        Row("offset (levels)", faults.offset, luma.offset if luma else None, 2, 1),
    ]


def compare_sound(faults: Faults, result: Result) -> list[Row]:
    sound = result.sound
    return [
        Row(LIP_SYNC, faults.lip_sync * 1000, sound.lip_sync_ms if sound else None, 1, 1),
        Row("sound gain (dB)", faults.sound_gain, sound.gain_db if sound else None, 0.5, 1),
    ]


def comparison_table(rows: list[Row], status: Status, time_s: float) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(f"{time_s:.0f} s: {status}", min_width=17)
    table.add_column("applied", justify="right")
    table.add_column("measured", justify="right")
    for row in rows:
        table.add_row(row.name, *row.cells)
    return table


@dataclass(frozen=True)
class Act:
    start_s: int
    words: str
    changes: tuple[str, ...] = ()
    sound_words: str = ""


FAULTS = {"delay": "0.4", "shift": "4,-2", "scale": "1.02", "gain": "0.9", "offset": "6"}
FAULTS |= {"lip-sync": "0.12", "sound-gain": "-6"}
ACTS = (
    Act(
        0,
        "The link delays, shifts, scales and dims the picture, and codes it as H.264.",
        (),
        "Its sound is 120 ms late, and 6 dB down.",
    ),
    Act(
        14,
        "The delay grows to 700 ms, and the gain falls to 0.8.",
        ("delay=0.7", "gain=0.8", "lip-sync=-0.025"),
        "The sound is now 25 ms early.",
    ),
    Act(25, "The picture freezes for 1.5 s.", ("freeze=1.5",)),
)
END_S = 35
CHANGES = [f"{act.start_s}:{change}" for act in ACTS for change in act.changes]
MARGIN_S = 0.5  # readings this near the next act may already show it
JUDGED_S = 4.0


def run_demo(video: Path | None, stay: bool) -> bool:
    """Whether the delay, the gain and the lip-sync were measured as they were applied, in every act."""
    flags = [*(f"--{name}={value}" for name, value in FAULTS.items()), *(f"--at={change}" for change in CHANGES)]
    clip = open_clip(video) if video else None
    programme = looping(video, clip.format, MAX_WIDTH) if video and clip else [GENERATED]
    with DemoRig(programme, {LINK_NAME: flags}) as rig, AgentClient(rig.url, LINK_NAME, None, None) as client:
        console = Console(highlight=False, markup=False)
        console.print("Starting a programme, a link and both agents, each as a process of its own.")
        console.print(f"Dashboard: {rig.url}/")
        show = _Show(rig, client, console, clip)
        ends_s = [*(act.start_s for act in ACTS[1:]), END_S]
        verdicts = [show.play(act, end_s) for act, end_s in zip(ACTS, ends_s, strict=True)]
        agreed = all(verdicts)
        console.print(show.freeze_words())
        console.print(show.verdict_words(agreed))
        if stay:
            show.stay()
        return agreed


def open_clip(video: Path) -> VideoFile:
    try:
        clip = VideoFile(video)
    except InputError as error:
        raise InputError(for_no_options(str(error))) from None
    if not any(picture.time_s >= SHORTEST_VIDEO_S for picture in clip):
        raise InputError(f"{video} is too short: the demo needs {SHORTEST_VIDEO_S} s of video.")
    return clip


def looping(video: Path, format: VideoFormat, longest_side: int) -> list[str]:
    shrink = min(1, longest_side / max(format.width, format.height))
    # The height fits interlaced H.264.
    width, height = round(format.width * shrink), round(format.height * shrink / 4) * 4
    return [str(video.absolute()), "--loop", f"--output-size={width}x{height}", "--quantiser=18"]


class _Show:
    def __init__(self, rig: DemoRig, client: AgentClient, console: Console, clip: VideoFile | None) -> None:
        self._rig, self._client, self._console = rig, client, console
        self._has_sound = clip is None or bool(clip.has_sound)
        # A user's own video may be silent, or so short that its loop fits several delays.
        self._needs_lip_sync = self._judged_lip_sync = clip is None
        self._schedule = Schedule(FAULTS, CHANGES)
        self._events_told: list[LiveEvent] = []
        self._told_before_act = 0
        self._status: Status | None = None
        self._start_s = rig.start()

    def play(self, act: Act, end_s: float) -> bool:
        time.sleep(max(0.0, act.start_s - self._now_s()))
        self._console.print(f"\n{act.words} {act.sound_words * self._has_sound}".rstrip(), style="bold")
        self._told_before_act = len(self._events_told)
        readings = [(self._now_s(), result) for result in self._follow(end_s - MARGIN_S)]
        if not readings:
            raise RigFailure("The destination agent does not answer.")
        # A busy machine can cost the lock for a moment, so the newest locked reading counts if it is recent.
        recent = [(at_s, r) for at_s, r in readings if r.status is Status.LOCKED and at_s > end_s - JUDGED_S]
        at_s, result = (recent or readings)[-1]
        rows = self._rows(min(at_s, end_s - MARGIN_S), result)
        self._console.print(comparison_table(rows, result.status, at_s))
        for warning in result.warnings:
            self._console.print(f"  {warning.message}")
        with_lip_sync = self._needs_lip_sync or (result.sound is not None and result.sound.lip_sync_ms is not None)
        self._judged_lip_sync |= with_lip_sync
        judged = (DELAY, GAIN, LIP_SYNC) if with_lip_sync else (DELAY, GAIN)
        return result.status is Status.LOCKED and all(row.agrees for row in rows if row.name in judged)

    def verdict_words(self, agreed: bool) -> str:
        first, last = ("Delay, gain", "lip-sync") if self._judged_lip_sync else ("Delay", "gain")
        return (
            f"{first} and {last} were measured as applied." if agreed else f"{first} or {last} was not measured right."
        )

    def stay(self) -> None:
        self._console.print(f"Still running, at {self._rig.url}/ . Press Ctrl-C to end.")
        with suppress(KeyboardInterrupt):
            for _ in self._follow(float("inf")):
                pass

    def freeze_words(self) -> str:
        """Of the last act: a longer delay, earlier on, holds the picture too."""
        freezes = [event for event in self._events_told[self._told_before_act :] if event.kind == EventKind.FREEZE]
        if not freezes:
            return "The freeze was not caught."
        return f"The freeze was caught, and measured as {max(event.duration_s for event in freezes):.2f} s."

    def _rows(self, time_s: float, result: LiveResult) -> list[Row]:
        faults = self._schedule.faults_at(time_s)
        return compare(faults, result) + (compare_sound(faults, result) if self._has_sound else [])

    def _now_s(self) -> float:
        return time.monotonic() - self._start_s

    def _follow(self, until_s: float) -> Iterator[LiveResult]:
        """Keep the table up to date on a terminal, and tell each event and change of status as it comes."""
        with Live(Text(), console=self._console, auto_refresh=False, transient=True) as screen:
            while self._now_s() < until_s:
                self._rig.check()
                for result in self._client.ask().links:
                    yield result
                    if result.status is not self._status:
                        self._status = result.status
                        self._tell(f"status: {result.status}")
                    self._tell_events()
                    rows = self._rows(self._now_s(), result)
                    screen.update(comparison_table(rows, result.status, self._now_s()), refresh=True)
                time.sleep(POLL_S)

    def _tell_events(self) -> None:
        for event in reversed(self._newest_events()):
            if not event.open and event.id not in {told.id for told in self._events_told}:
                self._events_told.append(event)
                self._tell(f"event: {event.message}")

    def _newest_events(self) -> tuple[LiveEvent, ...]:
        try:
            reply = self._client.get(f"{self._rig.url}{link_path(LINK_NAME)}/events?order=desc&limit=10")
            return EventPage.model_validate_json(reply.raise_for_status().content).events
        except httpx.HTTPError:
            return ()  # they are asked for again at the next poll

    def _tell(self, words: str) -> None:
        self._console.print(f"  {self._now_s():4.1f} s  {words}")
