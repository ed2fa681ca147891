"""What the commands on a pair of files have in common."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer

Source = Annotated[Path, typer.Argument(help="The video that entered the link.", show_default=False)]
Processed = Annotated[Path, typer.Argument(help="The video that left it.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
MaxDelay = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The calibration's search range, each way; 120 by default.")
]
FirstAlign = Annotated[
    int | None, typer.Option(metavar="FRAME", help="Search about this source frame for processed frame 0, and so on.")
]
Uncertainty = Annotated[
    int | None, typer.Option(metavar="FRAMES", help="How far to search each way; a second by default.")
]

QUIET_S = 1.0


def print_rows(rows: Sequence[tuple[str, str]]) -> None:
    """Lines are never folded, so that a command among them can be copied."""
    width = max(len(name) for name, _ in rows)
    for name, words in rows:
        typer.echo(f" {name:{width}}  {words}")


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The second column is of names, and the others of figures."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{'<' if at == 1 else '>'}{widths[at]}}" for at, cell in enumerate(row))
        typer.echo(" " + "  ".join(cells))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int | None], None]]:
    """Gives a function to call with the frames done and the frames in all."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began_s = bar.add_task(description, total=None), time.monotonic()
    with ExitStack() as stack:

        def report(done: int, total: int | None) -> None:
            if not bar.live.is_started and time.monotonic() - began_s > QUIET_S:
                stack.enter_context(bar)
            bar.update(task, completed=done, total=total)

        yield report
