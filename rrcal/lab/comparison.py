"""What a link applies, beside what is measured."""

from dataclasses import dataclass

from rich import box
from rich.table import Table
from rich.text import Text

from core.results.result import Result, Status
from rrcal.lab.schedule import Faults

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
        measured = "-" if row.measured is None else f"{row.measured:.{row.digits}f}"
        table.add_row(row.name, f"{row.applied:.{row.digits}f}", Text(measured, "green" if row.agrees else "yellow"))
    return table
