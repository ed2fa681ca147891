"""A progress bar on standard error, for work that turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

QUIET_S = 1.0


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
