"""rrcal extract"""

from pathlib import Path
from typing import Annotated

import typer

from core.errors import InputError
from rrcal.cli.bench_options import progress_bar
from rrcal.cli.input_options import with_sound_input_options
from rrcal.cli.runtime import loading_modules, reuse_freed_memory
from video_io.inputs.options import InputOptions


@with_sound_input_options
def extract(
    source: Annotated[Path, typer.Argument(help="The video that enters the link.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.rrf", help="The feature file to write.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    *,
    options: InputOptions,
) -> None:
    """Write the features of a video and its sound to a file that `calibrate` takes in its place."""
    reuse_freed_memory()
    with loading_modules():
        from rrcal.feature_files import SUFFIX, is_feature_file, wire_bytes
        from rrcal.output import new_file
        from rrcal.progress import reported_with_sound
        from video_io.files.reader import VideoFile

    if not is_feature_file(output):
        raise InputError(f"{output} must end in {SUFFIX}, which is how calibrate knows a feature file")
    with (
        VideoFile(source, options) as video,
        new_file(output, overwrite, [source]) as scratch,
        progress_bar("Extracting") as bar,
        scratch.open("wb") as file,
    ):
        file.writelines(wire_bytes(reported_with_sound(video, bar)))
    for notice in video.warnings:
        typer.echo(f"warning: {notice.message}", err=True)
    typer.echo(f"Wrote {output.stat().st_size:,} bytes to {output}", err=True)
