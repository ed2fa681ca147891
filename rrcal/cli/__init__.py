"""The command line. Commands import their machinery when they run, so that --help is instant."""

import sys
from typing import Annotated

import typer

from core.errors import InputError
from rrcal.cli.agent_process import FROM_ENVIRONMENT
from rrcal.cli.align import align
from rrcal.cli.calibrate import calibrate
from rrcal.cli.demo import demo
from rrcal.cli.dest import dest
from rrcal.cli.extract import extract
from rrcal.cli.frames import frames
from rrcal.cli.link import link
from rrcal.cli.maintenance import maintenance
from rrcal.cli.pattern import pattern
from rrcal.cli.report import report
from rrcal.cli.runtime import use_one_thread_for_arithmetic
from rrcal.cli.source import source
from rrcal.cli.status import status
from rrcal.cli.webhook import send_test

app = typer.Typer(
    help="Measure the delay, geometry and levels of a video link.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rrcal {version('rrcal')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Typer takes the options that belong to no command from here."""


app.command()(demo)
app.command(context_settings=FROM_ENVIRONMENT)(source)
app.command(context_settings=FROM_ENVIRONMENT)(dest)
app.command(context_settings=FROM_ENVIRONMENT)(status)
app.add_typer(maintenance, name="maintenance")
app.command(context_settings=FROM_ENVIRONMENT)(report)
app.command("test-webhook", context_settings=FROM_ENVIRONMENT)(send_test)
app.command()(extract)
app.command()(calibrate)
app.command()(frames)
app.command()(align)
app.add_typer(pattern, name="pattern")
app.command()(link)


def main() -> None:
    use_one_thread_for_arithmetic()
    try:
        app()
    except InputError as error:
        print(f"rrcal: {error}", file=sys.stderr)
        sys.exit(2)
