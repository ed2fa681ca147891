"""What the two agents' commands share: options from the environment, logs, and a prompt end on a signal."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from rrcal.cli.runtime import hand_over_promptly, hide_secret_arguments

FROM_ENVIRONMENT = {"auto_envvar_prefix": "RRCAL"}
INPUT_HELP = "A file (played at its own rate), a named pipe, - for standard input, a URL or a capture device."
LAST_CHANCE_S = 1.5

FeatureToken = Annotated[str | None, typer.Option(metavar="TOKEN", help="The token that lets a source send features.")]
ReadToken = Annotated[str | None, typer.Option(metavar="TOKEN", help="The token that lets a client read results.")]
TlsCa = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Trust this certificate authority (PEM) in place of the system's.")
]


def run_agent(agent: Callable[[threading.Event], None]) -> None:
    """Run `agent` until it returns, which it must do soon after the event is set."""
    from video_io.heap import share_among_threads

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    hide_secret_arguments()
    hand_over_promptly()
    share_among_threads()
    stop = threading.Event()

    def wind_down() -> None:
        stop.set()
        time.sleep(LAST_CHANCE_S)
        _leave()

    def on_signal(_number: int, _frame: object) -> None:
        # This handler may have interrupted the main thread inside the event's own lock.
        threading.Thread(target=wind_down, daemon=True).start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    agent(stop)
    _leave()


class Hangups:
    """From its making, SIGHUP is noted and no longer ends the process."""

    def __init__(self) -> None:
        self._heard = False
        signal.signal(signal.SIGHUP, self._hear)

    def take(self) -> bool:
        """Whether there has been one since the last call."""
        if heard := self._heard:
            self._heard = False
        return heard

    def _hear(self, _number: int, _frame: object) -> None:
        self._heard = True


def _leave() -> None:
    """Skip the interpreter's own shutdown, which is not safe while a thread is blocked inside FFmpeg."""
    os._exit(0)
