"""rrcal demo"""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer


def demo(
    video: Annotated[Path | None, typer.Argument(help="A video to loop, in place of the generated programme.")] = None,
    stay: Annotated[bool, typer.Option("--stay", help="Keep running afterwards, until interrupted.")] = False,
    chain: Annotated[
        bool, typer.Option("--chain", help="Run three hops, and trace a fault to the middle one.")
    ] = False,
) -> None:
    """Run both agents and an impaired link on this machine, for about 40 s."""
    from rrcal.lab.chain_demo import run_chain_demo
    from rrcal.lab.demo import run_demo
    from rrcal.lab.rig import RigFailure

    # Like Ctrl-C, so that its processes are ended too.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        agreed = (run_chain_demo if chain else run_demo)(video, stay)
    except RigFailure as failure:
        print(f"rrcal: {failure}", file=sys.stderr)
        agreed = False
    raise typer.Exit(0 if agreed else 1)
