"""What is posted. These names are released: add to them, and never change one."""

import uuid
from datetime import datetime
from enum import StrEnum

from pydantic import Field

from core.results.result import EventKind, Frozen
from dest_agent.models import LiveResult
from dest_agent.webhooks.limits import Figure, Limit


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
    SWAPPED_CHANNELS = "swapped_channels"
    INVERTED_POLARITY = "inverted_polarity"


Condition = Fault | Figure  # what can go wrong and stay wrong


class MessageType(StrEnum):
    FAULT_BEGAN = "fault.began"
    FAULT_ENDED = "fault.ended"
    LIMIT_LEFT = "limit.left"
    LIMIT_RETURNED = "limit.returned"
    EVENT_RECORDED = "event.recorded"
    TEST = "test.sent"


def new_id(prefix: str) -> str:
    return f"{prefix}_{uuid.uuid4().hex}"


class Incident(Frozen):
    """A fault, or a time outside a limit, whose beginning has been told."""

    id: str
    link: str
    kind: Condition
    since: datetime


class Details(Frozen):
    link: str | None = None
    kind: Condition | EventKind | None = None
    incident: str | None = Field(default=None, description="The same in a beginning and in its end.")
    since: datetime | None = None
    duration_s: float | None = None
    withdrawn: bool = Field(default=False, description="It ended because its link or its limit was taken away.")
    value: float | None = None
    limit: Limit | None = None
    count: int | None = Field(default=None, description="How many events of this kind the message stands for.")
    result: LiveResult | None = None


class Message(Frozen):
    type: MessageType
    timestamp: datetime = Field(description="When it happened, which is not when it was sent.")
    text: str
    data: Details = Details()
