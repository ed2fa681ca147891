"""rrcal status"""

from typing import Annotated

import typer

from rrcal.cli.agent_process import ReadToken, TlsCa


def status(
    url: Annotated[str, typer.Argument(envvar="RRCAL_URL", help="The destination agent: http://HOST:PORT.")],
    link: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this link.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Ask again every second, until interrupted.")] = False,
    json: Annotated[bool, typer.Option("--json", help="Print the agent's JSON, one line for each answer.")] = False,
    read_token: ReadToken = None,
    tls_ca: TlsCa = None,
) -> None:
    """Show what a destination agent is measuring.

    Exits 0 only if every link shown is locked and has no fault, or has only planned ones.
    """
    from rrcal.status import AgentClient, show

    with AgentClient(url, link, read_token, tls_ca) as client:
        healthy = show(client, watch=watch, as_json=json)
    raise typer.Exit(0 if healthy else 1)
