"""rrcal align"""

from pathlib import Path
from typing import Annotated

import typer

from core.choices import Deinterlacer
from core.errors import InputError
from rrcal.cli.bench_options import (
    AsJson,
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


@with_input_options
def align(
    source: Source,
    processed: Processed,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder for source.mkv and processed.mkv.")
    ] = None,
    no_write: Annotated[bool, typer.Option("--no-write", help="Score the pair without writing it.")] = False,
    vmaf: Annotated[bool, typer.Option("--vmaf", help="Give VMAF as well as PSNR, before and after.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with each frame's score.")
    ] = None,
    no_geometry: Annotated[bool, typer.Option("--no-geometry", help="Leave shift and scale as they are.")] = False,
    no_levels: Annotated[bool, typer.Option("--no-levels", help="Leave gain and offset as they are.")] = False,
    deinterlace: Annotated[
        bool, typer.Option("--deinterlace", help="Make a frame of each field, even if both are interlaced.")
    ] = False,
    deinterlacer: Annotated[
        Deinterlacer | None, typer.Option(help="Deinterlace with this filter of FFmpeg's; bwdif by default.")
    ] = None,
    max_delay: MaxDelay = None,
    first_align: FirstAlign = None,
    uncertainty: Uncertainty = None,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
    *,
    source_options: InputOptions,
    processed_options: InputOptions,
) -> None:
    """Write a matched and corrected pair for PSNR or VMAF: lossless, in 8 bits."""
    if no_write and output:
        raise InputError("--no-write writes no pair, and --output names a folder for one. Give one or the other.")
    if not (no_write or output):
        raise InputError("Give --output DIR for the pair, or --no-write to score it without writing it.")
    from rrcal.file_tools.align import AlignSettings, align_pair, pair_paths
    from rrcal.file_tools.report import alignment_report
    from rrcal.file_tools.wording import alignment_rows
    from rrcal.output import check_free, new_file
    from rrcal.pair import Pair

    settings = AlignSettings(
        geometry=not no_geometry,
        levels=not no_levels,
        max_delay_s=max_delay,
        overwrite=overwrite,
        first_align=first_align,
        uncertainty_frames=uncertainty,
        deinterlacer=deinterlacer or (Deinterlacer.BWDIF if deinterlace else None),
        vmaf=vmaf,
    )
    pair = Pair(source, processed, source_options, processed_options)
    if report:
        check_free(report, overwrite, pair.paths)
        _check_place(report, pair_paths(output) if output else [])
    with progress_bar("Aligning") as bar:
        aligned = align_pair(pair, output, settings, bar)
    alignment = aligned.alignment
    if report and (alignment.frames or report.parent.is_dir()):  # where no pair was found, its folder was not made
        with new_file(report, overwrite, pair.paths) as scratch:
            scratch.write_text(alignment_report(pair, aligned), encoding="utf-8")
    if as_json:
        print(alignment.model_dump_json())
    else:
        print_rows(alignment_rows(alignment))
    raise typer.Exit(0 if alignment.frames else 1)


def _check_place(report: Path, videos: list[Path]) -> None:
    """Before the long work. The report may go in the pair's folder, which is not there yet."""
    taken = [video.resolve() for video in videos]
    if report.resolve() in (*taken, *(video.parent for video in taken)):
        raise InputError(f"{report} is where the pair goes. Choose another name for the report.")
    if not (report.parent.is_dir() or any(report.parent.resolve() == video.parent for video in taken)):
        raise InputError(f"{report} cannot be written: there is no folder {report.parent}.")
