"""rrcal pattern"""

from pathlib import Path
from typing import Annotated

import typer

from rrcal.cli.bench_options import AsJson, Overwrite, Processed, print_rows, progress_bar
from rrcal.cli.input_options import with_input_options
from video_io.inputs.options import InputOptions

pattern = typer.Typer(
    help="Add an alignment stripe to a video, or check one.", no_args_is_help=True, rich_markup_mode=None
)


@pattern.command()
@with_input_options
def add(
    input: Annotated[Path, typer.Argument(help="A video of two seconds or more.", show_default=False)],
    output: Annotated[Path, typer.Argument(help="The copy to write: .mkv, .avi or .y4m.", show_default=False)],
    overwrite: Overwrite = False,
    *,
    options: InputOptions,
) -> None:
    """Copy a video with a stripe on its first and last second: lossless, in 8 bits."""
    from rrcal.file_tools.pattern import add_stripes

    with progress_bar("Writing") as bar:
        warnings = add_stripes(input, output, options, overwrite, bar)
    for notice in warnings:
        typer.echo(f"warning: {notice.message}", err=True)
    typer.echo(f"Wrote {output}", err=True)


@pattern.command()
@with_input_options
def verify(
    source: Annotated[Path, typer.Argument(help="The video that `pattern add` wrote.", show_default=False)],
    processed: Processed,
    as_json: AsJson = False,
    *,
    source_options: InputOptions,
    processed_options: InputOptions,
) -> None:
    """Check frame offset, drops, shift and levels by the stripe. Exits 0 only on a pass."""
    from rrcal.file_tools.pattern import verify_stripes
    from rrcal.file_tools.wording import verification_rows
    from rrcal.pair import Pair

    with progress_bar("Verifying") as bar:
        verification = verify_stripes(Pair(source, processed, source_options, processed_options), bar)
    if as_json:
        print(verification.model_dump_json())
    else:
        print_rows(verification_rows(verification))
    raise typer.Exit(0 if verification.passed else 1)
