"""Where the footage is read from, and where the cases made of it are kept."""

import argparse
from pathlib import Path

CACHE = Path(__file__).resolve().parent.parent / "build" / "scorecard"
PARTS = ("clips", "films", "pairs")


def add_footage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--footage", type=_footage, required=True, metavar="DIR", help="holds clips, films and pairs")


def add_folders(parser: argparse.ArgumentParser) -> None:
    add_footage(parser)
    parser.add_argument("--cache", type=Path, default=CACHE, metavar="DIR", help="cases are built once, into this")


def _footage(text: str) -> Path:
    folder = Path(text).expanduser()
    if lacking := [f"{part}/" for part in PARTS if not any((folder / part).glob("*.*"))]:
        raise argparse.ArgumentTypeError(f"{text!r} has no video in {', '.join(lacking)}. See docs/benchmarks.md.")
    return folder
