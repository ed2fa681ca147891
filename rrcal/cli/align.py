"""rrcal align"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from core.choices import Deinterlacer
from core.errors import InputError
from rrcal.cli.bench_options import (
    AsJson,
    FirstAlign,
    MaxDelay,
    Overwrite,
    Source,
    Uncertainty,
    print_rows,
    print_table,
    progress_bar,
)
from rrcal.cli.gating import LIMIT_HELP, exit_status, tell_failed_limits
from rrcal.cli.input_options import with_sound_input_options
from video_io.inputs.options import InputOptions, parse_size

if TYPE_CHECKING:
    from rrcal.file_tools.ladder import Rung

SCORE_FORMATS = (".csv", ".json")


@with_sound_input_options
def align(
    source: Source,
    processed: Annotated[
        list[Path], typer.Argument(help="The video that left it, or several, such as a ladder.", show_default=False)
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="The folder for source.mkv and processed.mkv; for several pairs, for a folder each.",
        ),
    ] = None,
    no_write: Annotated[bool, typer.Option("--no-write", help="Score the pair without writing it.")] = False,
    vmaf: Annotated[bool, typer.Option("--vmaf", help="Give VMAF, SSIM and CAMBI as well as PSNR.")] = False,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="VMAF's model: default, neg, 4k, 4k-neg, phone, another of libvmaf's by its name, or a JSON file. "
            "Implies --vmaf.",
        ),
    ] = None,
    score_size: Annotated[
        str | None, typer.Option(metavar="WxH", help="Bring both videos to this size; the source's by default.")
    ] = None,
    frame_scores: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.csv|.json", help="Also write each frame's scores. Repeatable.")
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE=MIN..MAX",
            help=f"{LIMIT_HELP}; and vmaf_harmonic_mean, vmaf_min, vmaf_p1, vmaf_p5, vmaf_p10, ssim, ssim_min, cambi "
            "and cambi_max. A limit on one of libvmaf's scores implies --vmaf.",
        ),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page of plots and the worst frames.")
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
    """Match and correct a pair of videos, score it, and write it without loss."""
    if no_write and output:
        raise InputError("--no-write writes no pair, and --output names a folder for one. Give one or the other.")
    if not (no_write or output):
        raise InputError("Give --output DIR for the pair, or --no-write to score it without writing it.")
    from rrcal.file_tools.align import AlignSettings, pair_paths
    from rrcal.file_tools.ladder import align_ladder, pair_folders
    from rrcal.file_tools.report import alignment_report
    from rrcal.file_tools.score_limits import ALIGN_FIGURES, OF_LIBVMAF
    from rrcal.file_tools.scores import frames_csv, frames_json
    from rrcal.file_tools.vmaf import load_model
    from rrcal.limits import parse_limits
    from rrcal.output import check_free
    from rrcal.pair import Pair

    limits = parse_limits(limit or (), ALIGN_FIGURES)
    with_vmaf = vmaf or model is not None or any(figure in OF_LIBVMAF for figure in limits)
    settings = AlignSettings(
        geometry=not no_geometry,
        levels=not no_levels,
        max_delay_s=max_delay,
        overwrite=overwrite,
        first_align=first_align,
        uncertainty_frames=uncertainty,
        deinterlacer=deinterlacer or (Deinterlacer.BWDIF if deinterlace else None),
        model=load_model("default" if model is None else model) if with_vmaf else None,
        size=None if score_size is None else _size(score_size),
        limits=limits,
    )
    frame_scores = frame_scores or []
    if unknown := next((path for path in frame_scores if path.suffix.lower() not in SCORE_FORMATS), None):
        raise InputError(f"--frame-scores: {unknown} must end in {' or '.join(SCORE_FORMATS)}, which gives its form.")
    inputs = [source, *processed, *([Path(model)] if model else [])]
    extras = [*frame_scores, *filter(None, [report])]
    for path in extras:
        check_free(path, overwrite, inputs)
    _check_places(extras, [path for each in pair_folders(output, processed) for path in pair_paths(each)], output)

    pairs = [Pair(source, each, source_options, processed_options) for each in processed]
    with progress_bar("Aligning") as bar, align_ladder(pairs, output, settings, bar) as rungs:
        scores = {rung.name: rung.aligned.after for rung in rungs}
        texts = {path: (frames_csv if path.suffix.lower() == ".csv" else frames_json)(scores) for path in frame_scores}
        if report:
            texts[report] = alignment_report(rungs)
    _print(rungs, as_json)  # first, so that a full disk does not cost the scores
    found = [rung.aligned.alignment for rung in rungs]
    for path, text in texts.items():
        if any(each.frames for each in found) or path.parent.is_dir():  # with no pair, its folder was not made
            _write(path, text, overwrite)
    raise typer.Exit(exit_status(all(each.frames for each in found), (c for each in found for c in each.limits)))


def _size(text: str) -> tuple[int, int]:
    from core.media.picture import MAX_SIDE, MIN_SIDE

    size = parse_size(text)
    if not all(MIN_SIDE <= side <= MAX_SIDE for side in size):
        raise InputError(f"--score-size must have from {MIN_SIDE} to {MAX_SIDE} pixels a side, not {text}.")
    return size


def _check_places(files: Sequence[Path], videos: Sequence[Path], output: Path | None) -> None:
    """Before the long work. A file may go in the pairs' folder, which is not there yet."""
    folders = [output.resolve()] if output else []
    taken = [*folders, *(path for video in videos for path in (video.resolve(), video.resolve().parent))]
    for at, path in enumerate(files):
        if path.resolve() in taken:
            raise InputError(f"{path} is where the pair goes. Choose another name for it.")
        if path.resolve() in (other.resolve() for other in files[:at]):
            raise InputError(f"{path} is named for two outputs. Give each a file of its own.")
        if not (path.parent.is_dir() or path.parent.resolve() in folders):
            raise InputError(f"{path} cannot be written: there is no folder {path.parent}.")


def _write(path: Path, text: str, overwrite: bool) -> None:
    from rrcal.output import new_file

    with new_file(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _print(rungs: "Sequence[Rung]", as_json: bool) -> None:
    from rrcal.file_tools.wording import alignment_rows, ladder_notes, ladder_table

    found = {rung.name: rung.aligned.alignment for rung in rungs}
    if as_json:
        for rung in rungs:
            tell_failed_limits(rung.pair.processed, found[rung.name].limits)
    if len(rungs) == 1 and as_json:
        print(rungs[0].aligned.alignment.model_dump_json())
    elif len(rungs) == 1:
        print_rows(alignment_rows(rungs[0].aligned.alignment))
    elif as_json:
        pairs = [
            {"source": str(r.pair.source), "processed": str(r.pair.processed), "result": found[r.name].model_dump()}
            for r in rungs
        ]
        print(json.dumps({"pairs": pairs}))
    else:
        print_table(ladder_table(found))
        typer.echo()
        print_rows(ladder_notes(found))
