"""The routes that give pictures. For a link that takes none, they give nothing, whatever an earlier run stored."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from pydantic import ConfigDict, Field

from core.results.result import Frozen
from dest_agent.http.routes import Agent, Link
from dest_agent.models import Refusal
from dest_agent.pictures.snapshots import PictureList


class PictureQuery(Frozen):
    model_config = ConfigDict(extra="forbid")

    start: datetime | None = Field(default=None, description="As for the events.")
    end: datetime | None = None
    limit: int = Field(default=200, ge=1, le=1000, description="Of events.")


class Jpeg(Response):
    media_type = "image/jpeg"


async def _takes_pictures(runner: Link) -> None:
    if not runner.config.pictures:
        words = "This link takes no pictures. Give --pictures, or pictures = true in its [[links]] table."
        raise Refusal(404, "pictures_off", words)


def _served(jpeg: bytes | None, why_not: str) -> Jpeg:
    if jpeg is None:
        raise Refusal(404, "no_picture", why_not)
    return Jpeg(jpeg, headers={"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})


router = APIRouter(dependencies=[Depends(_takes_pictures)])


@router.get("/v1/links/{link}/picture", response_class=Jpeg)
async def get_live_picture(runner: Link) -> Jpeg:
    """The output now, as a small picture."""
    return _served(runner.picture(), "This link has no present picture. Its status says why.")


@router.get("/v1/links/{link}/pictures")
def list_pictures(runner: Link, agent: Agent, query: Annotated[PictureQuery, Query()]) -> PictureList:
    """The events in the range that have pictures, newest first."""
    events = agent.pictures.folder.events(runner.config.name, query.start, query.end, query.limit)
    return PictureList(link=runner.config.name, events=tuple(events))


@router.get("/v1/links/{link}/pictures/{id}", response_class=Jpeg)
def get_picture(runner: Link, agent: Agent, id: str) -> Jpeg:
    """A picture from before, during or after an event."""
    return _served(agent.pictures.folder.read(runner.config.name, id), "There is no such picture. It may have expired.")
