"""Several processed videos against one source, each aligned and scored as it would be alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from core.errors import InputError
from rrcal.file_tools.align import Aligned, AlignSettings, align_pair, check_folder, open_videos
from rrcal.file_tools.registration import without_sound
from rrcal.pair import Pair
from rrcal.progress import Progress
from rrcal.spooled_source import SpooledSource


@dataclass(frozen=True)
class Rung:
    name: str  # no other has it
    pair: Pair
    aligned: Aligned


def pair_folders(folder: Path | None, processed: Sequence[Path]) -> list[Path | None]:
    """Where each pair is written. Several have a folder each, since each is matched and cropped in its own way."""
    if folder is None or len(processed) == 1:
        return [folder] * len(processed)
    return [folder / f"{number}-{path.stem}" for number, path in enumerate(processed, start=1)]


@contextmanager
def align_ladder(
    pairs: Sequence[Pair], folder: Path | None, settings: AlignSettings, progress: Progress | None = None
) -> Iterator[list[Rung]]:
    """The pairs have one source. Their pictures can be read again until the block ends."""
    source, processed = pairs[0].source, [pair.processed for pair in pairs]
    names, folders = _names(processed), pair_folders(folder, processed)
    if len(pairs) == 1:
        yield [Rung(names[0], pairs[0], align_pair(pairs[0], folder, settings, progress))]
        return
    if folder and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the pairs.")
    for each in folders:  # a fault of the last file is told before the first is scored
        check_folder(each, settings.overwrite, [source, *processed])
    options = pairs[0].source_options if settings.matching.sound else without_sound(pairs[0].source_options)
    shared = SpooledSource(source, options, progress)
    pairs = [replace(pair, shared_source=shared) for pair in pairs]
    for pair in pairs:
        open_videos(pair, settings)
    with shared:
        yield [
            Rung(name, pair, align_pair(pair, each, settings, progress))
            for name, pair, each in zip(names, pairs, folders, strict=True)
        ]


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names, or their paths where two have the same."""
    if twice := next((path for at, path in enumerate(paths) if path in paths[:at]), None):
        raise InputError(f"{twice} is given twice.")
    names = [path.name for path in paths] if len({path.name for path in paths}) == len(paths) else map(str, paths)
    return [name.encode(errors="replace").decode() for name in names]
