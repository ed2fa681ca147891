"""rrcal calibrate"""

import json
import sys
from contextlib import ExitStack
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from core.choices import Method
from core.errors import InputError
from core.results.lip_sync_limits import LipSyncLimits
from rrcal.cli.bench_options import progress_bar
from rrcal.cli.gating import LIMIT_HELP, exit_status, tell_failed_limits
from rrcal.cli.input_options import Ignore, with_sound_input_options
from rrcal.cli.runtime import loading_modules, reuse_freed_memory
from rrcal.tables import result_table
from video_io.inputs.options import InputOptions

if TYPE_CHECKING:
    from core.results.result import FileResult, Result
    from rrcal.limits import LimitCheck

    Row = tuple[Path, Path, FileResult, list[LimitCheck]]


class ResultFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CVQM = "cvqm"


@with_sound_input_options
def calibrate(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE PROCESSED...",
            help="A video or .rrf file, and the video that left the link. More pairs from one link add their median.",
            show_default=False,
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
    output_format: Annotated[
        ResultFormat, typer.Option("--format", help="cvqm is what NTIA's CVQM reads.")
    ] = ResultFormat.TABLE,
    method: Annotated[Method, typer.Option(help="How to measure.")] = Method.PRECISE,
    max_delay: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The search range, each way: 120 for precise and 1 for the rest."),
    ] = None,
    sub_pixel: Annotated[
        bool, typer.Option("--sub-pixel", help="With --method search: the mean shift, not the median.")
    ] = False,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page of plots.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the report if it exists.")] = False,
    lip_sync_early_ms: Annotated[
        float, typer.Option(metavar="MS", help="Warn of sound that is earlier than the picture by more than this.")
    ] = LipSyncLimits.early_ms,
    lip_sync_late_ms: Annotated[
        float, typer.Option(metavar="MS", help="Warn of sound that is later than the picture by more than this.")
    ] = LipSyncLimits.late_ms,
    ignore: Ignore = None,
    limit: Annotated[list[str] | None, typer.Option(metavar="FIGURE=MIN..MAX", help=f"{LIMIT_HELP}.")] = None,
    *,
    source_options: InputOptions,
    processed_options: InputOptions,
) -> None:
    """Measure delay, geometry, levels, valid region and lip-sync between two files."""
    if len(files) % 2:
        raise InputError(f"files come in pairs, SOURCE then PROCESSED, and {files[-1]} has no partner")
    if as_json and output_format is ResultFormat.CVQM:
        raise InputError("--json and --format cvqm ask for different output; give one")
    if sub_pixel and method is not Method.SEARCH:
        raise InputError("--sub-pixel goes with --method search; the precise method always gives fractions")
    lip_sync_limits = LipSyncLimits(lip_sync_early_ms, lip_sync_late_ms)
    reuse_freed_memory()
    with loading_modules():
        from core.standard.scenes import median_of
        from rrcal.calibration import examine
        from rrcal.limits import check_result, parse_limits

    limits = parse_limits(limit or ())
    pairs, found = list(zip(files[::2], files[1::2], strict=True)), []
    with ExitStack() as stack:
        if report:
            from rrcal.output import new_file

            scratch = stack.enter_context(new_file(report, overwrite, files))
        for source, processed in pairs:
            with progress_bar("Calibrating") as bar:
                examined = examine(
                    source,
                    processed,
                    method=method,
                    max_delay=max_delay,
                    source_options=source_options,
                    processed_options=processed_options,
                    lip_sync_limits=lip_sync_limits,
                    ignore=ignore or (),
                    progress=bar,
                    sub_pixel=sub_pixel,
                )
            found.append(examined)
        results = [result for result, _ in found]
        checks = [[check_result(*each, result) for each in limits.items()] for result in results]
        median = median_of(results) if len(results) > 1 else None
        if report:
            from rrcal.file_tools.report import Examined, calibration_report
            from rrcal.pair import Pair

            pages = [
                Examined(Pair(*pair, source_options, processed_options), *each, its_checks)
                for pair, each, its_checks in zip(pairs, found, checks, strict=True)
            ]
            scratch.write_text(calibration_report(pages, median), encoding="utf-8")

    rows = [(*pair, result, each) for pair, result, each in zip(pairs, results, checks, strict=True)]
    if as_json or output_format is not ResultFormat.TABLE:
        for _, processed, _, each in rows:
            tell_failed_limits(processed, each)
    printers = {ResultFormat.TABLE: _print_tables, ResultFormat.JSON: _print_json, ResultFormat.CVQM: _print_cvqm}
    printers[ResultFormat.JSON if as_json else output_format](rows, median)
    raise typer.Exit(exit_status(all(result.delay for result in results), chain(*checks)))


def _print_tables(rows: "list[Row]", median: "Result | None") -> None:
    from rich.console import Console

    from rrcal.limits import limit_rows

    console = Console()
    for source, processed, result, checks in rows:
        console.print(result_table(result, f"{processed} against {source}" if median else None, limit_rows(checks)))
        if median:
            console.print()
    if median:
        console.print(result_table(median, f"Median of {len(rows)} pairs"))


def _print_json(rows: "list[Row]", median: "Result | None") -> None:
    def fields(result: "FileResult", checks: "list[LimitCheck]") -> dict[str, object]:
        limits = {"limits": [check.model_dump() for check in checks]} if checks else {}
        return {**json.loads(result.model_dump_json()), **limits}

    if median is None:
        print(json.dumps(fields(*rows[0][2:]), separators=(",", ":"), ensure_ascii=False))
        return
    pairs = [{"source": str(s), "processed": str(p), "result": fields(r, checks)} for s, p, r, checks in rows]
    print(json.dumps({"pairs": pairs, "median": median.model_dump(mode="json")}))


def _print_cvqm(rows: "list[Row]", median: "Result | None") -> None:
    from rrcal.file_tools.cvqm import Incomplete, cvqm_text

    try:
        sys.stdout.buffer.write(cvqm_text(median or rows[0][2]).encode())
    except Incomplete as error:
        typer.echo(f"rrcal: {error}", err=True)
        raise typer.Exit(1) from None
