"""One event's pictures, on their way to the disk and as REST lists them."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from pydantic import Field

from core.results.result import Frozen
from dest_agent.models import IncidentKind, LiveEvent


class Moment(StrEnum):
    BEFORE = "before"
    DURING = "during"
    AFTER = "after"


@dataclass(frozen=True)
class Still:
    jpeg: bytes
    time: datetime


@dataclass(frozen=True)
class Snapshots:
    event: LiveEvent
    stills: dict[Moment, Still]


class StoredPicture(Frozen):
    id: str = Field(description="The picture is at /v1/links/{link}/pictures/{id}.")
    moment: Moment
    time: datetime = Field(description="When the output showed it, on the same clock as the event's time.")


class EventPictures(Frozen):
    """The pictures of the event that has this time and kind."""

    time: datetime
    kind: IncidentKind
    pictures: tuple[StoredPicture, ...]


class PictureList(Frozen):
    link: str
    events: tuple[EventPictures, ...]
