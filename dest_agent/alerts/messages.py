"""What is posted. These names are released: add to them, and never change one."""

import uuid
from datetime import datetime
from enum import StrEnum

from pydantic import Field

from core.results.result import EventKind, Frozen
from dest_agent.incidents.limits import Figure, Limit
from dest_agent.models import Ending, LiveResult


class Fault(StrEnum):
    FROZEN = "frozen"
    BLACK = "black"
    MISMATCH = "mismatch"
    NO_VIDEO = "no_video"
    NO_FEATURES = "no_features"
    DEGRADED = "degraded"
    NO_SOUND = "no_sound"
    SILENT_OUTPUT = "silent_output"
    OTHER_SOUND = "other_sound"
    DEAD_CHANNEL = "dead_channel"
    LOST_CHANNEL = "lost_channel"
    SOUND_DRIFTS = "sound_drifts"
    SWAPPED_CHANNELS = "swapped_channels"
    INVERTED_POLARITY = "inverted_polarity"
    MIRRORED = "mirrored"
    BOTH_LOST = "both_lost"
    NO_SOURCE_VIDEO = "no_source_video"
    SOURCE_BLACK = "source_black"
    SOURCE_FROZEN = "source_frozen"
    SOURCE_SILENT = "source_silent"
    CAPTIONS_LOST = "captions_lost"


Condition = Fault | Figure  # what can go wrong and stay wrong


class MessageType(StrEnum):
    FAULT_BEGAN = "fault.began"
    FAULT_ENDED = "fault.ended"
    LIMIT_LEFT = "limit.left"
    LIMIT_RETURNED = "limit.returned"
    EVENT_RECORDED = "event.recorded"
    TEST = "test.sent"


BEGINNINGS = (MessageType.FAULT_BEGAN, MessageType.LIMIT_LEFT)
ENDS = (MessageType.FAULT_ENDED, MessageType.LIMIT_RETURNED)


def new_message_id() -> str:
    return f"msg_{uuid.uuid4().hex}"


class Details(Frozen):
    link: str | None = Field(default=None, description="The origin; null for a fault of the source itself.")
    kind: Condition | EventKind | None = None
    incident: str | None = Field(default=None, description="The event's `id`, and the same in a beginning and its end.")
    since: datetime | None = None
    duration_s: float | None = None
    withdrawn: bool = Field(default=False, description="It ended because its link or its limit was taken away.")
    value: float | None = None
    limit: Limit | None = None
    count: int | None = Field(default=None, description="How many incidents of this kind the message stands for.")
    result: LiveResult | None = None
    ending: Ending | None = Field(default=None, description="The incident's, in an end or an event.")
    source: str | None = None
    links: tuple[str, ...] = Field(default=(), description="For what all links of a source have alike, those links.")


class Message(Frozen):
    type: MessageType
    timestamp: datetime = Field(description="When it happened, which is not when it was sent.")
    text: str
    data: Details = Details()


class Alert(Frozen):
    """A fault, or a time outside a limit, whose beginning has been told. It has the id of its first incident."""

    id: str
    link: str
    kind: Condition
    since: datetime
    beginning: Message | None = None  # as it is stored, less its result
