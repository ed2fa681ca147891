"""What the REST API serves. These names are released: add to them, and never change one."""

import uuid
from collections.abc import Iterator
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any

from pydantic import Field, create_model, model_validator

from core.choices import Scan
from core.results.lip_sync_limits import LipSyncLimits
from core.results.metrics import METRICS, Chart, HopRule
from core.results.result import CaptionKind, EventKind, Frozen, Result, SoundStatus, Status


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
    LOST_CHANNEL = "lost_channel"
    SOUND_DRIFTS = "sound_drifts"
    SWAPPED_CHANNELS = "swapped_channels"
    INVERTED_POLARITY = "inverted_polarity"
    MIRRORED = "mirrored"
    CAPTIONS_LOST = "captions_lost"
    LIMIT = "limit"  # a figure is outside its limit
    BOTH_LOST = "both_lost"  # a link and its backup


class SourceKind(StrEnum):
    """Dead air: a fault of the source itself, which no link is to blame for."""

    NO_SOURCE_VIDEO = "no_source_video"
    SOURCE_BLACK = "source_black"
    SOURCE_FROZEN = "source_frozen"
    SOURCE_SILENT = "source_silent"


IncidentKind = EventKind | GapKind | StateKind | SourceKind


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
    figure: str | None = Field(default=None, description="For the kind `limit`, the limit's name.")
    origin: str | None = Field(
        default=None, description="The first link of the chain that showed it; null for a fault of the source itself."
    )
    cause: str | None = Field(
        default=None, description="The id of the incident that it follows from, at its origin. Only that one is told."
    )
    planned: bool = Field(
        default=False, description="It lay in a maintenance window or a signalled break, of this link or its origin."
    )
    referenced: bool = Field(default=True, description="False if it was seen only while there were no features.")
    source_time: datetime | None = Field(
        default=None, description="When its pictures entered the chain: `time` less the delay, if that is known."
    )
    step_ms: float | None = Field(default=None, description="For a `delay_step`, how much the delay rose.")

    @model_validator(mode="before")
    @classmethod
    def _is_its_links_own_by_default(cls, keys: Any) -> Any:
        own = isinstance(keys, dict) and "origin" not in keys and not keys.get("cause")
        return keys | {"origin": keys.get("link")} if own and keys.get("kind") not in set(SourceKind) else keys

    @property
    def alarming(self) -> bool:
        """Whether someone is to be told of it by this link."""
        return self.cause is None and self.referenced and not self.planned

    @property
    def end(self) -> datetime:
        return self.time + timedelta(seconds=self.duration_s)

    def stopped(self) -> "LiveEvent":
        """One that an agent left open ends with the length that was seen."""
        return self.model_copy(update={"open": False, "ending": Ending.AGENT_STOPPED}) if self.open else self


class Backup(Frozen):
    of: str = Field(description="The main link.")
    skew_ms: float | None = Field(default=None, description="This link's delay less the main one's.")


class LiveResult(Result):
    """The present state of one link."""

    link: str
    time: datetime = Field(description="When this result was made, by the destination's wall clock.")
    faults: tuple[IncidentKind, ...] = Field(default=(), description="The kinds of the link's open incidents.")
    incidents: tuple[LiveEvent, ...] = Field(default=(), description="The open incidents themselves.")
    source_name: str | None = Field(default=None, description="The name that the link's source agent sends under.")
    after_agent: str | None = Field(default=None, description="HOST:PORT, if `hop.after` is another agent's link.")
    planned: bool = Field(default=False, description="Whether a maintenance window or a signalled break is on.")
    backup: Backup | None = None
    age: Ages = Ages()
    clock: Clock | None = None
    source: AgentState | None = Field(default=None, description="Null while no source agent is heard.")
    dest: AgentState = AgentState()
    traffic: Traffic = Traffic()
    lip_sync_limits: LipSyncLimits | None = Field(default=None, description="This link's own, as they were set.")
    pictures: bool = Field(default=False, description="Whether this link takes pictures.")
    picture_time: datetime | None = Field(default=None, description="When the live picture arrived, if there is one.")


class PointUpdate(Frozen):
    """What a later point of the chain needs to know of a link."""

    result: LiveResult
    events: tuple[LiveEvent, ...] = Field(description="Recent incidents, each sent again whenever it changes.")
    breaks: tuple[tuple[datetime, datetime], ...] = Field(description="Signalled ones, timed as `source_time` is.")
    path: tuple[str, ...] = Field(description="Marks of this link and those before it, by which a loop is found.")


class LinkList(Frozen):
    links: tuple[LiveResult, ...]


def _sample_fields() -> Iterator[tuple[str, Any]]:
    """In the released order of the columns."""
    channels = 'The source of each output channel, such as "1 0i x": i is inverted, and x is none.'
    following: dict[str, list[tuple[str, Any, str | None]]] = {
        "speed": [("sound_status", SoundStatus, None)],
        "source_true_peak_dbtp": [
            ("source_captions", tuple[CaptionKind, ...], "The kinds that the source carried."),
            ("captions", tuple[CaptionKind, ...], "The kinds that the output carried."),
        ],
        "sound_gain_db": [("sound_channels", str, channels)],
        "psnr_uncertainty_db": [
            ("warnings", tuple[str, ...], "The codes of the result's warnings."),
            ("faults", tuple[str, ...], "The kinds of the link's open incidents."),
            ("withheld", dict[str, str], "For each figure that is null, a stable code for why."),
            ("planned", bool, "Whether a maintenance window or a signalled break was on."),
        ],
    }
    yield from (("time", (datetime, ...)), ("status", (Status, ...)))
    for metric in METRICS:
        yield metric.name, ((int if metric.whole else float) | None, None)
        for name, kind, words in following.get(metric.name, ()):
            yield name, (kind | None, Field(default=None, description=words))


class Sample(create_model("Sample", __base__=Frozen, **dict(_sample_fields()))):  # type: ignore[misc]
    """One second of a link's history. It is flat, so that JSON and CSV have the same columns. New ones go last."""


class Page(Frozen):
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")


class HistoryPage(Page):
    link: str
    samples: tuple[Sample, ...]


class AllEventsPage(Page):
    events: tuple[LiveEvent, ...]


class EventPage(AllEventsPage):
    link: str


class FigureSpec(Frozen):
    name: str = Field(description="Its field in a sample of the history.")
    label: str
    path: str = Field(description="Where it is in a result, as names joined by dots.")
    withheld: str = Field(description="The key of `withheld` that says why it is null.")
    unit: str
    decimals: int
    signed: bool = Field(description="Whether it reads best with a plus sign.")
    hop: HopRule | None = Field(description="How two points' figures give that of the hop between them.")
    limit: str | None = Field(description="Its name among a link's limits.")
    chart: Chart | None = Field(description="Figures with the same chart are drawn together.")


class FigureList(Frozen):
    figures: tuple[FigureSpec, ...]
    reasons: dict[str, str] = Field(description="Words for each code in `withheld`.")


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


class Refusal(Exception):
    """It is answered with a Problem."""

    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code, self.message = status, code, message
