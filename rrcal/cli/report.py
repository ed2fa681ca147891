"""rrcal report"""

from pathlib import Path
from typing import Annotated

import typer

from rrcal.cli.agent_process import ReadToken, TlsCa


def report(
    url: Annotated[str, typer.Argument(envvar="RRCAL_URL", help="The destination agent: http://HOST:PORT.")],
    month: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="By default, this month so far.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In place of a month: 2027-01-04, or 2027-01-04T06:00.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Exclusive; by default, now.")] = None,
    time_zone: Annotated[
        str, typer.Option(metavar="NAME", help="Where months and days begin, such as Europe/London.")
    ] = "UTC",
    link: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Report only this link. May be repeated.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the whole report as JSON.")] = False,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write one page, with charts.")] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each link.")] = None,
    incidents_csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row for each link, origin and kind of incident.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that are there already.")] = False,
    read_token: ReadToken = None,
    tls_ca: TlsCa = None,
) -> None:
    """Report each link's availability, percentiles and incidents over a month, or another range."""
    from contextlib import ExitStack

    from core.errors import InputError
    from dest_agent.report import page, tables
    from rrcal.output import new_file
    from rrcal.service_report import fetch, show

    renderers = (html, page.page), (csv, tables.links_csv), (incidents_csv, tables.incidents_csv)
    wanted = [(path, render) for path, render in renderers if path]
    if len({path.resolve() for path, _ in wanted}) < len(wanted):
        raise InputError("Give each of --html, --csv and --incidents-csv a file of its own.")
    with ExitStack() as stack:  # first, so that a path that cannot be written is refused before the long wait
        files = [(stack.enter_context(new_file(path, overwrite)), render) for path, render in wanted]
        query = {"month": month, "start": start, "end": end, "time_zone": time_zone, "link": link}
        made = fetch(url, {key: value for key, value in query.items() if value is not None}, read_token, tls_ca)
        for scratch, render in files:
            scratch.write_bytes(render(made).encode())
    show(made, as_json=json)
