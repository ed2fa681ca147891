"""The REST routes, and what they share."""

from typing import Annotated, Any

from fastapi import Depends, Request

from dest_agent.agent import DestAgent
from dest_agent.models import Problem
from dest_agent.refusal import Refusal
from dest_agent.runner import LinkRunner

REFUSALS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Problem, "description": "Refused"}}
UNAVAILABLE: dict[int | str, dict[str, Any]] = {503: {"model": Problem, "description": "Unavailable"}}


async def _agent(request: Request) -> DestAgent:
    agent: DestAgent = request.app.state.agent
    return agent


Agent = Annotated[DestAgent, Depends(_agent)]


async def _link(link: str, agent: Agent) -> LinkRunner:
    if link not in agent.links:
        raise Refusal(404, "unknown_link", "This agent has no link of that name.")
    return agent.links[link]


Link = Annotated[LinkRunner, Depends(_link)]
