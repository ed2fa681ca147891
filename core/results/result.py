"""What a calibration says. A figure that was not measured is None."""

from enum import StrEnum
from typing import Self

from pydantic import BaseModel, ConfigDict, Field

from core.choices import Method


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Status(StrEnum):
    LOCKED = "locked"
    ACQUIRING = "acquiring"
    STILL = "still"
    FROZEN = "frozen"
    MISMATCH = "mismatch"
    NO_VIDEO = "no_video"
    NO_FEATURES = "no_features"


class Delay(Frozen):
    """Positive when the processed video is later."""

    frames: float = Field(description="In source frames; .5 is one field.")
    ms: float
    confidence: float = Field(description="From 0 to 1: a margin over the nearest rival delays, not a probability.")
    feature: str | None = Field(default=None, description="The feature that decided, for the cascade method.")


class Geometry(Frozen):
    """With both pictures at the source's size, a point x pixels from the centre moves to scale_x * x + shift_x.

    A scale is negative where the picture is mirrored, or upside down.
    """

    shift_x: float = 0.0
    shift_y: float = 0.0
    scale_x: float = 1.0
    scale_y: float = 1.0


class Level(Frozen):
    """processed = gain * source + offset, in 8-bit limited-range levels; chroma is taken about 128."""

    gain: float
    offset: float


class Levels(Frozen):
    y: Level | None = None
    cb: Level | None = None
    cr: Level | None = None


class Region(Frozen):
    """Source pixels, 0-based, with bottom and right exclusive."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def height(self) -> int:
        return self.bottom - self.top

    @property
    def width(self) -> int:
        return self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def intersection(self, other: "Region") -> "Region":
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Region(top=top, left=left, bottom=max(top, bottom), right=max(left, right))

    def union(self, other: "Region") -> "Region":
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Region(top=top, left=left, bottom=max(self.bottom, other.bottom), right=max(self.right, other.right))


class SoundStatus(StrEnum):
    LOCKED = "locked"
    ACQUIRING = "acquiring"
    SILENT_SOURCE = "silent_source"
    PERIODIC = "periodic"  # a steady tone or a loop, which several delays fit
    NO_SOUND = "no_sound"  # the output has no sound stream
    SILENT_OUTPUT = "silent_output"
    OTHER_SOUND = "other_sound"


class SoundChannel(Frozen):
    """One channel of the output."""

    source: int | None = Field(default=None, description="The 0-based source channel that it mostly carries.")
    gain_db: float | None = Field(default=None, description="Its level over that source channel's.")
    inverted: bool | None = None
    stream: int = Field(default=0, description="Its stream's 0-based place among the programme's sound streams.")
    language: str | None = Field(default=None, description='As its stream is tagged, such as "eng" or "en".')
    lip_sync_ms: float | None = Field(default=None, description="Its stream's own.")


class Sound(Frozen):
    """What the link did to the sound. The status and the figures are the first stream's, given while it is locked."""

    status: SoundStatus
    lip_sync_ms: float | None = Field(
        default=None, description="How much later the link made the sound than the picture. Positive is late sound."
    )
    delay_ms: float | None = Field(default=None, description="The sound's own delay.")
    gain_db: float | None = Field(default=None, description="The output's level over the source's, as a whole.")
    channels: tuple[SoundChannel, ...] | None = Field(
        default=None, description="One for each output channel, of every stream."
    )
    drift_ppm: float | None = Field(
        default=None, description="With the warning sound_drifts: the microseconds by which it gets later in a second."
    )


class EndLoudness(Frozen):
    """By ITU-R BS.1770 and EBU R 128, of the first sound stream, or the mono tracks that make one."""

    short_term_lufs: float | None = Field(default=None, description="Over the last 3 s; in a file, the highest.")
    integrated_lufs: float | None = Field(default=None, description="Gated, over the last 10 minutes or a whole file.")
    true_peak_dbtp: float | None = Field(default=None, description="The highest of the last 10 s, or of a whole file.")


class ChannelLevel(Frozen):
    stream: int
    language: str | None = None
    name: str = Field(default="", description='Such as "FL" or "LFE"; empty where the stream gives none.')
    rms_db: float | None = Field(default=None, description="Over the last 0.6 s, against full scale; null in silence.")


class Loudness(Frozen):
    source: EndLoudness | None = None
    output: EndLoudness | None = None
    meters: tuple[ChannelLevel, ...] = Field(default=(), description="Live, one for each output channel.")


class CaptionKind(StrEnum):
    CEA_608 = "cea_608"
    CEA_708 = "cea_708"
    DVB_SUBTITLES = "dvb_subtitles"
    TELETEXT = "teletext"
    OTHER = "other"


class CarriedCaptions(Frozen):
    """The kinds that carried text in the last 30 s, or anywhere in a file."""

    source: tuple[CaptionKind, ...] | None = Field(default=None, description="Null if the features do not say.")
    output: tuple[CaptionKind, ...] = ()


class Quality(Frozen):
    """Of the pictures that match the source, once delay, geometry and levels are undone."""

    psnr_db: float = Field(
        description="Luma PSNR over the valid region at the source's size: of a whole file, or a link's last 10 s."
    )
    uncertainty_db: float = Field(description="Two standard errors of that estimate, which comes from sampled pixels.")
    vmaf: float | None = Field(
        default=None, description="An estimate of the mean of vmaf_v0.6.1 over the same pictures, at the source's size."
    )
    vmaf_uncertainty: float | None = Field(
        default=None, description="The true VMAF lies within this of the estimate, nine times in ten or more."
    )


class Notice(Frozen):
    """A warning: a stable code for programs, and words for people."""

    code: str
    message: str


class EventKind(StrEnum):
    FREEZE = "freeze"
    SKIP = "skip"
    DELAY_STEP = "delay_step"
    RATE_DROP = "rate_drop"
    BLACK = "black"
    OTHER_CONTENT = "other_content"
    GEOMETRY_CHANGE = "geometry_change"
    LEVELS_CHANGE = "levels_change"
    DEGRADED = "degraded"
    SOUND_LOSS = "sound_loss"
    LIP_SYNC_STEP = "lip_sync_step"
    SOUND_GAIN_CHANGE = "sound_gain_change"


BREAKS = (EventKind.FREEZE, EventKind.BLACK, EventKind.OTHER_CONTENT)  # the output did not show the programme


class Event(Frozen):
    """Something that the link did to the video or its sound."""

    kind: EventKind
    time_s: float = Field(description="When it began, in seconds from the processed video's first frame.")
    duration_s: float = Field(description="How long it lasted; for a skip, how much video was lost; 0 for a step.")
    message: str


class Hop(Frozen):
    """What one hop of a chain adds. It has a field for each figure of core/results/metrics.py that can have one."""

    model_config = ConfigDict(extra="allow")

    after: str | None = Field(default=None, description="The link before this one. With none, a link is its own hop.")


class Result(Frozen):
    """The figures that files and live links have in common."""

    status: Status
    method: Method
    delay: Delay | None = None
    speed: float | None = Field(
        default=None, description="Seconds of source shown in a second of output. A frame-rate converter has 1."
    )
    geometry: Geometry | None = None
    levels: Levels | None = None
    valid_region: Region | None = None
    quality: Quality | None = None
    sound: Sound | None = Field(default=None, description="Null when the source sends no sound.")
    loudness: Loudness | None = None
    captions: CarriedCaptions | None = None
    hop: Hop | None = None
    withheld: dict[str, str] = Field(
        default_factory=dict, description='For each null figure above, such as "delay" or "levels.y", a code for why.'
    )
    feature_bits_per_second: int | None = None
    warnings: tuple[Notice, ...] = ()

    def warned(self, *warnings: Notice) -> Self:
        return self.model_copy(update={"warnings": (*self.warnings, *warnings)})


class FileResult(Result):
    frame_map: tuple[int | None, ...] | None = Field(
        default=None, description="For each processed frame, the 0-based source frame that it shows."
    )
    events: tuple[Event, ...] = ()
