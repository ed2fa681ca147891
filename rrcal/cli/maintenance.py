"""rrcal maintenance"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from core.errors import InputError

if TYPE_CHECKING:
    from dest_agent.incidents.maintenance import MaintenanceWindow

TIMEOUT_S = 10

maintenance = typer.Typer(
    help="List, start, plan and end the windows in which a destination agent tells no faults.", no_args_is_help=True
)

# Only these come from the environment: an RRCAL_LINK that is meant for an agent must not choose what is silenced.
Url = Annotated[str, typer.Argument(envvar="RRCAL_URL", help="The destination agent: http://HOST:PORT.")]
Token = Annotated[
    str | None,
    typer.Option("--maintenance-token", metavar="TOKEN", envvar="RRCAL_MAINTENANCE_TOKEN", help="The agent's."),
]
TlsCa = Annotated[
    Path | None, typer.Option(metavar="FILE", envvar="RRCAL_TLS_CA", help="Trust this certificate authority (PEM).")
]
Links = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A link or a ladder. Repeatable.")]
AllLinks = Annotated[bool, typer.Option("--all", help="Every link of the agent.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the list and the log.")]
Json = Annotated[bool, typer.Option("--json", help="Print the agent's JSON.")]
_FOR = typer.Option("--for", metavar="LENGTH", help="How long: 90s, 20m, 1h30m or 2d.")


@maintenance.command("list")
def list_windows(url: Url, json: Json = False, token: Token = None, tls_ca: TlsCa = None) -> None:
    """Show the windows that are on or to come."""
    _ask("GET", url, token, tls_ca, as_json=json)


@maintenance.command()
def start(
    url: Url,
    length: Annotated[str, _FOR],
    link: Links = None,
    all_links: AllLinks = False,
    reason: Reason = "",
    json: Json = False,
    token: Token = None,
    tls_ca: TlsCa = None,
) -> None:
    """Start a window now."""
    _ask("POST", url, token, tls_ca, as_json=json, keys=_links(link, all_links) | {"length": length, "reason": reason})


@maintenance.command()
def plan(
    url: Url,
    start: Annotated[str, typer.Option(metavar="TIME", help="Such as 2027-01-05T02:00Z.")],
    end: Annotated[str | None, typer.Option(metavar="TIME", help="In place of --for.")] = None,
    length: Annotated[str | None, _FOR] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="NAME", help="For times with no offset, such as Europe/Berlin.")
    ] = None,
    link: Links = None,
    all_links: AllLinks = False,
    reason: Reason = "",
    json: Json = False,
    token: Token = None,
    tls_ca: TlsCa = None,
) -> None:
    """Plan a window for later."""
    keys = {"start": start, "end": end, "length": length, "time_zone": time_zone, "reason": reason}
    _ask("POST", url, token, tls_ca, as_json=json, keys=_links(link, all_links) | keys)


@maintenance.command()
def end(
    url: Url,
    window_id: Annotated[str | None, typer.Option("--id", metavar="ID", help="Only this one, on or planned.")] = None,
    json: Json = False,
    token: Token = None,
    tls_ca: TlsCa = None,
) -> None:
    """End the windows that are on, but for those of links.toml."""
    if window_id is not None and not (window_id.isascii() and window_id.replace("_", "").replace("-", "").isalnum()):
        raise InputError(f"--id: {window_id!r} is not a window's id. `rrcal maintenance list` shows them.")
    _ask("DELETE", url, token, tls_ca, as_json=json, path=f"/{window_id}" if window_id else "")


def _links(links: list[str] | None, all_links: bool) -> dict[str, Any]:
    if bool(links) == all_links:
        raise InputError("Give either --link NAME or --all.")
    return {"links": links} if links else {}


def _ask(
    method: str, url: str, token: str | None, ca_file: Path | None, *, as_json: bool, path: str = "", keys: Any = None
) -> None:
    from json import dumps

    import httpx
    from pydantic import ValidationError

    from dest_agent.incidents.maintenance import MaintenanceWindow, WindowList
    from protocol.endpoint import check_token
    from source_agent.connection import agent_url, failure_words, refusal_words, route_url, trust

    route = route_url(agent_url(url), f"/v1/maintenance{path}")
    headers = {"Content-Type": "application/json"} | (
        {"Authorization": f"Bearer {check_token(token)}"} if token else {}
    )
    try:
        with httpx.Client(verify=trust(ca_file), timeout=TIMEOUT_S, trust_env=False) as client:
            response = client.request(method, route, headers=headers, content=dumps(keys) if keys else None)
        if method == "POST":
            lines = [_line("added", MaintenanceWindow.model_validate_json(response.content))]
        else:
            listed = WindowList.model_validate_json(response.content)
            states = ("planned", "on") if method == "GET" else ("called off", "ended")
            lines = [_line(states[window.start <= listed.time], window) for window in listed.windows]
    except httpx.HTTPError as error:
        typer.echo(f"rrcal: {route} cannot be reached ({failure_words(error)}).", err=True)
        raise typer.Exit(1) from None
    except ValidationError:
        raise InputError(f"{route}: {refusal_words(response.status_code, response.content)}") from None
    nothing = "No window is on or planned." if method == "GET" else "No window was ended."
    typer.echo(response.text if as_json else "\n".join(lines) or nothing)


def _line(state: str, window: "MaintenanceWindow") -> str:
    return f"{state}{', weekly' * window.weekly}: {window}"
