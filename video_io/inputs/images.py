"""Numbered still images as one video."""

import re
from dataclasses import dataclass
from pathlib import Path

from core.errors import InputError
from video_io.inputs.location import NUMBER_FIELD

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".dpx", ".ppm", ".pgm", ".tga", ".webp", ".jp2")


@dataclass(frozen=True)
class ImageSequence:
    pattern: str  # as FFmpeg's image2 reads it
    first_number: int


def find_sequence(path: Path) -> ImageSequence:
    """The images in a folder, or those that a name such as frame%04d.png stands for."""
    folder = path if path.is_dir() else path.parent
    try:
        names = sorted(entry.name for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}.") from None
    before, field, after = _name_in(folder, names) if path.is_dir() else _split(path.name)
    numbered = re.compile(f"{re.escape(before)}([0-9]+){re.escape(after)}")
    numbers = sorted(int(m[1]) for name in names if (m := numbered.fullmatch(name)) and field % int(m[1]) == m[1])
    if not numbers:
        raise InputError(f"{path}: no file has a name of this pattern.")
    for expected, number in enumerate(numbers, numbers[0]):
        if number != expected:
            raise InputError(f"{path}: {before}{field % expected}{after} is missing from the sequence.")
    escaped = (part.replace("%", "%%") for part in (f"{folder}/{before}", after))
    return ImageSequence(field.join(escaped), numbers[0])


def _split(name: str) -> tuple[str, str, str]:
    *_, field = NUMBER_FIELD.finditer(name)
    return name[: field.start()], field[0], name[field.end() :]


def _name_in(folder: Path, names: list[str]) -> tuple[str, str, str]:
    images = (name for name in names if name.lower().endswith(SUFFIXES))
    matches = [match for name in images if (match := re.fullmatch(r"(.*?)([0-9]+)([^0-9]*\.\w+)", name))]
    if not matches:
        raise InputError(f"{folder} is a folder with no numbered images in it.")
    if len({(match[1], match[3]) for match in matches}) > 1:
        raise InputError(f"{folder} holds several sequences of images. Name one by a pattern, such as frame%04d.png.")
    return matches[0][1], f"%0{min(len(match[2]) for match in matches)}d", matches[0][3]
