"""The REST routes, and what they share."""

from typing import Annotated, Any

from fastapi import Depends, Request

from dest_agent.agent import DestAgent
from dest_agent.models import Refusal
from dest_agent.workers.runner import LinkRunner

# Written out, since FastAPI would give a model the media type of each route's own answer.
_PROBLEM = {"application/json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
REFUSALS: dict[int | str, dict[str, Any]] = {"4XX": {"description": "Refused", "content": _PROBLEM}}
UNAVAILABLE: dict[int | str, dict[str, Any]] = {503: {"description": "Unavailable", "content": _PROBLEM}}


async def _agent(request: Request) -> DestAgent:
    agent: DestAgent = request.app.state.agent
    return agent


Agent = Annotated[DestAgent, Depends(_agent)]


async def _link(link: str, agent: Agent) -> LinkRunner:
    if (runner := agent.links.get(link)) is None:
        raise Refusal(404, "unknown_link", "This agent has no link of that name.")
    return runner


Link = Annotated[LinkRunner, Depends(_link)]
