"""What the REST API serves. These names are released: add to them, and never change one."""

import uuid
from datetime import datetime
from enum import StrEnum

from pydantic import Field

from core.choices import Scan
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import EventKind, Frozen, Result, SoundStatus, Status


class Ages(Frozen):
    """Seconds since the newest picture behind each figure arrived; null where the figure is."""

    delay_s: float | None = None
    geometry_s: float | None = Field(default=None, description="Also the age of the valid region.")
    levels_s: float | None = None


class Clock(Frozen):
    """The two agents' monotonic clocks, compared over the feature connection."""

    offset_ms: float = Field(description="The destination's clock minus the source's.")
    uncertainty_ms: float = Field(description="Half the best round trip, plus what drift may have added since.")
    drift_ppm: float | None = None


class Video(Frozen):
    width: int
    height: int
    frames_per_second: float
    scan: Scan


class AgentState(Frozen):
    """How video reaches one agent, and whether the agent keeps up with it."""

    video: Video | None = None
    jitter_ms: float | None = Field(default=None, description="Mean lateness of frames against the earliest ones.")
    backlog_ms: float = Field(default=0.0, description="Video that has arrived and is not yet analysed.")
    shed_frames: int = Field(default=0, description="Frames dropped unanalysed since the agent started.")


class Traffic(Frozen):
    """All bytes of HTTP on the feature connection, both ways."""

    bits_per_second: int | None = None
    budget_bits_per_second: int | None = None


class GapKind(StrEnum):
    """Why a link went unmeasured, or was measured only in part."""

    NO_VIDEO = "no_video"
    NO_FEATURES = "no_features"
    OVERLOAD = "overload"
    AGENT_DOWN = "agent_down"


class StateKind(StrEnum):
    """A wrong state of the link, which has no one moment in the video at which it began."""

    NO_SOUND = "no_sound"
    OTHER_SOUND = "other_sound"
    DEAD_CHANNEL = "dead_channel"
    SWAPPED_CHANNELS = "swapped_channels"
    INVERTED_POLARITY = "inverted_polarity"
    MIRRORED = "mirrored"


IncidentKind = EventKind | GapKind | StateKind


class LiveResult(Result):
    """The present state of one link."""

    link: str
    time: datetime = Field(description="When this result was made, by the destination's wall clock.")
    faults: tuple[IncidentKind, ...] = Field(default=(), description="The kinds of the link's open incidents.")
    age: Ages = Ages()
    clock: Clock | None = None
    source: AgentState | None = Field(default=None, description="Null while no source agent is heard.")
    dest: AgentState = AgentState()
    traffic: Traffic = Traffic()
    lip_sync_limits: LipSyncLimits | None = Field(default=None, description="This link's own, as they were set.")
    pictures: bool = Field(default=False, description="Whether this link takes pictures.")
    picture_time: datetime | None = Field(default=None, description="When the live picture arrived, if there is one.")


class LinkList(Frozen):
    links: tuple[LiveResult, ...]


class Sample(Frozen):
    """One second of a link's history. It is flat, so that JSON and CSV have the same columns. New ones go last."""

    time: datetime
    status: Status
    delay_ms: float | None = None
    delay_frames: float | None = None
    delay_confidence: float | None = None
    shift_x: float | None = None
    shift_y: float | None = None
    scale_x: float | None = None
    scale_y: float | None = None
    y_gain: float | None = None
    y_offset: float | None = None
    cb_gain: float | None = None
    cb_offset: float | None = None
    cr_gain: float | None = None
    cr_offset: float | None = None
    valid_top: int | None = None
    valid_left: int | None = None
    valid_bottom: int | None = None
    valid_right: int | None = None
    bits_per_second: int | None = None
    speed: float | None = None
    sound_status: SoundStatus | None = None
    lip_sync_ms: float | None = None
    sound_delay_ms: float | None = None
    sound_gain_db: float | None = None
    sound_channels: str | None = Field(
        default=None, description='The source of each output channel, such as "1 0i x": i is inverted, and x is none.'
    )
    psnr_db: float | None = None
    psnr_uncertainty_db: float | None = None


class Ending(StrEnum):
    """Why an incident is no longer open."""

    MENDED = "mended"
    FEED_LOST = "feed_lost"  # the video or the features stopped while it lasted
    AGENT_STOPPED = "agent_stopped"
    WITHDRAWN = "withdrawn"  # its link or its limit was taken out of the settings


class LiveEvent(Frozen):
    """An incident: something that the link did to the video or its sound, or a gap in measuring."""

    time: datetime = Field(description="When it began.")
    kind: IncidentKind
    duration_s: float = Field(
        description="How long it lasted, or has so far; for a skip, how much video was lost; 0 for a step."
    )
    message: str
    id: str = Field(
        default_factory=lambda: f"inc_{uuid.uuid4().hex}", description="The same in every message about it."
    )
    open: bool = Field(default=False, description="Whether it is still going on.")
    ending: Ending | None = Field(default=None, description="Null while it is open.")
    link: str = ""


class Page(Frozen):
    link: str
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")


class HistoryPage(Page):
    samples: tuple[Sample, ...]


class EventPage(Page):
    events: tuple[LiveEvent, ...]


class Trace(Frozen):
    time_s: tuple[float, ...] = Field(default=(), description="Seconds from the newest processed picture: 0 or less.")
    motion: tuple[float, ...] = Field(default=(), description="TI2: the RMS change from the frame before, in levels.")


class Motion(Frozen):
    """The last seconds of motion at both ends, on the processed video's timeline."""

    source: Trace = Trace()
    processed: Trace = Trace()


class Problem(Frozen):
    """Why a request was refused."""

    code: str
    message: str
