"""What `align` finds."""

from collections import Counter
from collections.abc import Collection, Sequence
from enum import StrEnum

from pydantic import Field

from core.results.result import Frozen, Geometry, Levels, Notice, Region, Status
from rrcal.limits import LimitCheck


class Reason(StrEnum):
    """Why a processed frame has no source frame to be compared with."""

    BEFORE_SOURCE = "before_source"
    AFTER_SOURCE = "after_source"
    LONE_FIELD = "lone_field"


REASON_WORDS = {
    Reason.BEFORE_SOURCE: "from before the source starts",
    Reason.AFTER_SOURCE: "from after the source ends",
    Reason.LONE_FIELD: "with a field that has no partner",
}


class LeftOut(Frozen):
    reason: Reason
    frames: int


class PooledScore(Frozen):
    """One score over all frames. p1, p5 and p10 are percentiles."""

    mean: float
    harmonic_mean: float
    min: float
    p1: float
    p5: float
    p10: float
    median: float
    max: float


class PooledScores(Frozen):
    psnr_db: PooledScore
    vmaf: PooledScore | None = None
    ssim: PooledScore | None = None
    cambi: PooledScore | None = Field(
        default=None, description="Banding in the processed video alone. Lower is better."
    )


class Alignment(Frozen):
    status: Status
    source: str | None = Field(default=None, description="The file that was written.")
    processed: str | None = None
    frames: int | None = None
    frames_paired_by_time: int | None = Field(default=None, description="Those of them that match no source frame.")
    frames_left_out: int | None = Field(default=None, description="Processed frames that are not in the pair.")
    left_out: tuple[LeftOut, ...] | None = Field(default=None, description="The same, by reason.")
    frames_before: int | None = Field(default=None, description="Those in the scores from before alignment.")
    geometry: Geometry | None = Field(default=None, description="What was undone.")
    levels: Levels | None = Field(default=None, description="What was undone.")
    valid_region: Region | None = Field(default=None, description="What was kept.")
    psnr_before_db: float | None = Field(default=None, description="Of luma, frame for frame, at the source's size.")
    psnr_after_db: float | None = None
    vmaf_before: float | None = Field(default=None, description="The mean over all frames, if it was asked for.")
    vmaf_after: float | None = None
    vmaf_model: str | None = None
    vmaf_command: str | None = None
    pooled: PooledScores | None = Field(default=None, description="Each frame's scores after alignment, pooled.")
    score_size: str | None = Field(default=None, description="Of the pair, once it is cropped: WIDTHxHEIGHT.")
    bit_depth: int | None = Field(default=None, description="Of the pair and its scores.")
    processed_size: str | None = None
    bits_per_second: int | None = Field(default=None, description="Of the processed video, without sound or container.")
    limits: tuple[LimitCheck, ...] = ()
    warnings: tuple[Notice, ...] = ()


def left_out(instant_map: Sequence[int | None], per_frame: int, paired: Collection[int]) -> tuple[LeftOut, ...]:
    """The processed frames that are not among `paired`. The map has None only beyond the source's two ends."""
    first_known = next(at for at, shown in enumerate(instant_map) if shown is not None)

    def reason(start: int) -> Reason:
        if None not in instant_map[start : start + per_frame]:
            return Reason.LONE_FIELD
        return Reason.BEFORE_SOURCE if start < first_known else Reason.AFTER_SOURCE

    counts = Counter(reason(frame * per_frame) for frame in range(len(instant_map) // per_frame) if frame not in paired)
    return tuple(LeftOut(reason=each, frames=counts[each]) for each in Reason if counts[each])
