"""Results as flat rows, and rows as cells of the database or of CSV."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from typing import Any, get_args, get_origin

from core.results.metrics import METRICS
from core.results.result import Geometry, SoundChannel
from dest_agent.models import LiveEvent, LiveResult, Sample
from dest_agent.retention import from_ms, to_ms

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MODELS: dict[str, type[Sample | LiveEvent]] = {"samples": Sample, "events": LiveEvent}
_RENAMED = {"time": "time_ms", "id": "incident_id"}
COLUMNS = {table: [_RENAMED.get(name, name) for name in model.model_fields] for table, model in _MODELS.items()}
_STORED_AS_JSON = {
    (model, name)
    for model in _MODELS.values()
    for name, field in model.model_fields.items()
    if {tuple, dict} & set(map(get_origin, (field.annotation, *get_args(field.annotation))))
}


def sample_of(result: LiveResult) -> Sample:
    sound = result.sound
    return Sample(
        time=result.time,
        status=result.status,
        sound_status=sound and sound.status,
        sound_channels=" ".join(map(_channel_code, sound.channels)) if sound and sound.channels else None,
        warnings=tuple(dict.fromkeys(warning.code for warning in result.warnings)),
        source_captions=result.captions and result.captions.source,
        captions=result.captions and result.captions.output,
        faults=result.faults,
        planned=result.planned,
        withheld=result.withheld,
        **{metric.name: metric.value(result) for metric in METRICS},
    )


def geometry_of(sample: Sample) -> Geometry | None:
    figures = sample.model_dump(include=set(Geometry.model_fields))
    return None if None in figures.values() else Geometry(**figures)


def _channel_code(channel: SoundChannel) -> str:
    return "x" if channel.source is None else f"{channel.source}{'i' if channel.inverted else ''}"


def cells_of(row: Sample | LiveEvent) -> dict[str, Any]:
    """By column, without the link."""
    fields = row.model_dump(mode="json", exclude={"link"}) | {"time": to_ms(row.time)}
    return {
        _RENAMED.get(name, name): json.dumps(value, separators=(",", ":")) if isinstance(value, list | dict) else value
        for name, value in fields.items()
    }


def fields_of(model: type[Sample | LiveEvent], cells: Mapping[str, Any]) -> dict[str, Any]:
    """A null is left out, so that a row from before a field was added gets that field's default."""
    fields = {
        name: json.loads(cell) if (model, name) in _STORED_AS_JSON else cell
        for name in model.model_fields
        if (cell := cells.get(_RENAMED.get(name, name))) is not None
    }
    return fields | {"time": from_ms(cells["time_ms"])}


def to_csv(link: str | None, model: type[Sample | LiveEvent], rows: Iterable[Sample | LiveEvent]) -> str:
    """`link` is for the rows that do not name their own."""
    columns = list(dict.fromkeys(["link", *model.model_fields]))
    return csv_of(columns, ({"link": link} | row.model_dump(mode="json") for row in rows))


def csv_of(columns: list[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    for cells in rows:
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
