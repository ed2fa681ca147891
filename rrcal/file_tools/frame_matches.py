"""What `frames` finds, and its CSV form."""

import csv
import io
from collections.abc import Sequence

from pydantic import Field

from core.choices import Causality
from core.results.result import Delay, Frozen, Geometry, Levels, Notice, Region, Status

Indices = tuple[int | None, ...]


class FrameMatches(Frozen):
    """Indices are 0-based. Delay, geometry, levels and valid region are those of the calibration before the match."""

    status: Status
    causality: Causality
    delay: Delay | None = None
    geometry: Geometry | None = None
    levels: Levels | None = None
    valid_region: Region | None = None
    frame_map: Indices | None = Field(default=None, description="For each processed frame, its source frame.")
    frames_unmatched: int | None = Field(default=None, description="Of those asked for, how many have no match.")
    field_map: Indices | None = Field(
        default=None, description="If either video is interlaced, the same by field; a progressive frame counts as one."
    )
    candidates: tuple[tuple[int, ...], ...] | None = Field(
        default=None, description="If asked for, the likely matches of each frame or field, best first."
    )
    causal_rmse_frames: float | None = Field(default=None, description="Between this match and the least errors.")
    warnings: tuple[Notice, ...] = ()

    @property
    def instant_map(self) -> Indices:
        return self.field_map or self.frame_map or ()


def ntia_csv(matches: FrameMatches, source_name: str, processed_name: str) -> str:
    """1-based indices of the processed frames or fields that have a match, and of their matches."""
    matched = [(at, shown) for at, shown in enumerate(matches.instant_map) if shown is not None]
    text = io.StringIO()
    text.write(f"File Name, Matching {'Field' if matches.field_map else 'Frame'} Indices\r\n")
    for name, indices in zip((processed_name, source_name), zip(*matched, strict=True), strict=False):
        csv.writer(text).writerow([as_text(name), *_one_based(indices)])
    return text.getvalue()


def _one_based(indices: Sequence[int]) -> list[int]:
    return [index + 1 for index in indices]


def as_text(name: str) -> str:
    """So that a spreadsheet does not run it as a formula."""
    return "'" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name
