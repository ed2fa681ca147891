"""--limit on the commands that measure files, and their exit status."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from core.results.metrics import METRICS

if TYPE_CHECKING:
    from rrcal.limits import LimitCheck

NOT_MEASURED_STATUS, LIMIT_STATUS = 1, 3
LIMIT_HELP = (
    f"Exit with status {LIMIT_STATUS} unless a figure is measured and in this range. Either bound may be left out. "
    f"Repeatable. The figures: {', '.join(metric.limit for metric in METRICS if metric.limit)}"
)


def exit_status(measured: bool, checks: "Iterable[LimitCheck]") -> int:
    if not measured:
        return NOT_MEASURED_STATUS
    return 0 if all(check.passed for check in checks) else LIMIT_STATUS


def tell_failed_limits(processed: Path, checks: "Iterable[LimitCheck]") -> None:
    """For a pipeline's log, where standard output goes to a program."""
    for check in checks:
        if not check.passed:
            typer.echo(f"rrcal: {processed}: {check.message}", err=True)
