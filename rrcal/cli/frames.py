"""rrcal frames"""

import sys
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from core.choices import Causality
from core.errors import InputError
from rrcal.cli.bench_options import (
    FirstAlign,
    MaxDelay,
    Overwrite,
    Processed,
    Source,
    Uncertainty,
    print_rows,
    progress_bar,
)
from rrcal.cli.input_options import with_input_options
from video_io.inputs.options import InputOptions

if TYPE_CHECKING:
    from core.results.result import Region
    from rrcal.file_tools.frame_matches import FrameMatches
    from rrcal.pair import Pair


class MatchFormat(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


@with_input_options
def frames(
    source: Source,
    processed: Processed,
    as_json: Annotated[bool, typer.Option("--json", help="Short for --format json.")] = False,
    output_format: Annotated[
        MatchFormat, typer.Option("--format", help="csv is NTIA's, and 1-based.")
    ] = MatchFormat.TABLE,
    causality: Annotated[
        Causality, typer.Option(help="How the match is kept from going back in time.")
    ] = Causality.BEST_PATH,
    candidates: Annotated[
        bool, typer.Option("--candidates", help="Add each frame's likely matches to the JSON.")
    ] = False,
    no_calibrate: Annotated[bool, typer.Option("--no-calibrate", help="Take the files as already registered.")] = False,
    max_delay: MaxDelay = None,
    first_align: FirstAlign = None,
    uncertainty: Uncertainty = None,
    reframe: Annotated[bool, typer.Option("--reframe", help="Also try each field a line higher and lower.")] = False,
    region: Annotated[
        str | None,
        typer.Option(metavar="T,L,B,R", help="Compare only these source pixels; bottom and right are exclusive."),
    ] = None,
    start_frame: Annotated[int, typer.Option(metavar="FRAME", help="The first processed frame to match.")] = 0,
    stop_frame: Annotated[int | None, typer.Option(metavar="FRAME", help="Stop before this processed frame.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also write a page of plots.")] = None,
    overwrite: Overwrite = False,
    *,
    source_options: InputOptions,
    processed_options: InputOptions,
) -> None:
    """Find the source frame that each processed frame shows, from every pixel."""
    if as_json and output_format is MatchFormat.CSV:
        raise InputError("--json and --format csv ask for different output; give one")
    output_format = MatchFormat.JSON if as_json else output_format
    if candidates and output_format is not MatchFormat.JSON:
        raise InputError("--candidates goes with --json")
    from rrcal.file_tools.frame_search import MatchSettings
    from rrcal.file_tools.frames import match_frames
    from rrcal.file_tools.report import frames_report
    from rrcal.output import new_file
    from rrcal.pair import Pair

    pair = Pair(source, processed, source_options, processed_options)
    settings = MatchSettings(
        causality=causality,
        calibrate=not no_calibrate,
        max_delay_s=max_delay,
        first_align=first_align,
        uncertainty_frames=uncertainty,
        reframe=reframe,
        region=None if region is None else _parse_region(region),
        start_frame=start_frame,
        stop_frame=stop_frame,
        candidates=candidates,
    )
    with ExitStack() as stack:
        scratch = report and stack.enter_context(new_file(report, overwrite, pair.paths))
        matching = match_frames(pair, settings, stack.enter_context(progress_bar("Matching")))
        if scratch:
            scratch.write_text(frames_report(pair, matching), encoding="utf-8")
    _print(matching.matches, pair, output_format)
    raise typer.Exit(0 if matching.matches.frame_map else 1)


def _parse_region(text: str) -> "Region":
    from core.results.result import Region

    try:
        top, left, bottom, right = map(int, text.split(","))
    except ValueError:
        raise InputError(f"--region takes four whole numbers, TOP,LEFT,BOTTOM,RIGHT, not {text!r}") from None
    return Region(top=top, left=left, bottom=bottom, right=right)


def _print(matches: "FrameMatches", pair: "Pair", output_format: MatchFormat) -> None:
    from rrcal.file_tools.frame_matches import ntia_csv
    from rrcal.file_tools.wording import match_rows, name_of

    if output_format is MatchFormat.JSON:
        print(matches.model_dump_json())
    elif output_format is MatchFormat.TABLE:
        print_rows(match_rows(matches))
    else:
        sys.stdout.buffer.write(ntia_csv(matches, name_of(pair.source), name_of(pair.processed)).encode())
        for notice in matches.warnings:
            typer.echo(f"warning: {notice.message}", err=True)
