"""Results as flat rows, and rows as CSV."""

import csv
import io
from collections.abc import Iterable

from core.results.metrics import METRICS
from core.results.result import Geometry, SoundChannel
from dest_agent.models import LiveEvent, LiveResult, Sample

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def sample_of(result: LiveResult) -> Sample:
    sound = result.sound
    return Sample(
        time=result.time,
        status=result.status,
        sound_status=sound and sound.status,
        sound_channels=" ".join(map(_channel_code, sound.channels)) if sound and sound.channels else None,
        warnings=tuple(dict.fromkeys(warning.code for warning in result.warnings)),
        faults=result.faults,
        withheld=result.withheld,
        **{metric.name: metric.value(result) for metric in METRICS},
    )


def geometry_of(sample: Sample) -> Geometry | None:
    figures = sample.model_dump(include=set(Geometry.model_fields))
    return None if None in figures.values() else Geometry(**figures)


def _channel_code(channel: SoundChannel) -> str:
    return "x" if channel.source is None else f"{channel.source}{'i' if channel.inverted else ''}"


def to_csv(link: str | None, model: type[Sample | LiveEvent], rows: Iterable[Sample | LiveEvent]) -> str:
    """`link` is for the rows that do not name their own."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(["link", *model.model_fields])))
    writer.writeheader()
    for row in rows:
        cells = {"link": link} | row.model_dump(mode="json")
        writer.writerow({column: _as_text(cell) for column, cell in cells.items()})
    return text.getvalue()


def _as_text(cell: object) -> object:
    if isinstance(cell, dict):
        cell = [f"{key}={value}" for key, value in cell.items()]
    if isinstance(cell, list):
        cell = " ".join(map(str, cell))
    if isinstance(cell, bool):
        return "true" if cell else "false"
    # Keep a spreadsheet from running a name as a formula.
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
