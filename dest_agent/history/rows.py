"""Results as flat rows, and rows as CSV."""

import csv
import io
from collections.abc import Iterable

from core.results.result import Frozen, Geometry, SoundChannel
from dest_agent.models import LiveEvent, LiveResult, Sample

_FORMULA_STARTS = ("=", "+", "-", "@")


def sample_of(result: LiveResult) -> Sample:
    groups: dict[str, Frozen | None] = {"delay_": result.delay, "": result.geometry, "valid_": result.valid_region}
    if levels := result.levels:
        groups |= {"y_": levels.y, "cb_": levels.cb, "cr_": levels.cr}
    figures = {prefix + name: value for prefix, group in groups.items() if group for name, value in group}
    figures |= {"speed": result.speed, "bits_per_second": result.traffic.bits_per_second}
    if quality := result.quality:
        figures |= {"psnr_db": quality.psnr_db, "psnr_uncertainty_db": quality.uncertainty_db}
    if sound := result.sound:
        figures |= {
            "sound_status": sound.status,
            "lip_sync_ms": sound.lip_sync_ms,
            "sound_delay_ms": sound.delay_ms,
            "sound_gain_db": sound.gain_db,
            "sound_channels": " ".join(map(_channel_code, sound.channels)) if sound.channels else None,
        }
    return Sample(time=result.time, status=result.status, **figures)


def geometry_of(sample: Sample) -> Geometry | None:
    figures = sample.model_dump(include=set(Geometry.model_fields))
    return None if None in figures.values() else Geometry(**figures)


def _channel_code(channel: SoundChannel) -> str:
    return "x" if channel.source is None else f"{channel.source}{'i' if channel.inverted else ''}"


def to_csv(link: str, model: type[Sample | LiveEvent], rows: Iterable[Sample | LiveEvent]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    columns = ["link", *(field for field in model.model_fields if field != "link")]
    writer.writerow(columns)
    for row in rows:
        cells = row.model_dump(mode="json")
        writer.writerow(_as_text(cell) for cell in (cells.get("link") or link, *map(cells.get, columns[1:])))
    return text.getvalue()


def _as_text(cell: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
