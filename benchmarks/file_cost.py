"""Do `extract` and `calibrate` cost more CPU than at an earlier commit? Run from the repository's root:

    python -m benchmarks.file_cost COMMIT [--rounds 5]

The pair is 30 s of light 1080p30 with stereo sound: it is cheap to decode, so the analysis has its largest share. The
two versions run at the same moment. Exits 1 if a median is over 1.1 times the earlier one.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import media
from benchmarks.baseline import beside
from benchmarks.speed import DELAY_FRAMES, HD, check_calibration, together

FRAMES = 900
TARGET = 1.1


def cpu_s(checkouts, pair, folder):
    """By command, and then by checkout."""
    programs = [[*checkout.python, "-m", "rrcal"] for checkout in checkouts]
    extracts = together(
        *([*rrcal, "extract", pair[0], "--overwrite", "-o", folder / f"{n}.rrf"] for n, rrcal in enumerate(programs))
    )
    calibrations = together(*([*rrcal, "calibrate", *pair, "--json"] for rrcal in programs))
    for run in calibrations:
        check_calibration(run, DELAY_FRAMES)
    return {"extract": [run.cpu_s for run in extracts], "calibrate": [run.cpu_s for run in calibrations]}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--rounds", type=int, default=5)
    arguments, missed = parser.parse_args(), False
    with beside(arguments.commit) as checkouts, tempfile.TemporaryDirectory() as folder:
        pair = media.pair("1080p-light-30s", HD, media.real_footage, FRAMES, DELAY_FRAMES)
        rounds = [cpu_s(checkouts, pair, Path(folder)) for _ in range(arguments.rounds)]
    for command in rounds[0]:
        then, now = sides = list(zip(*(each[command] for each in rounds), strict=True))
        for checkout, times_s in zip(checkouts, sides, strict=True):
            print(
                f"{command}, {checkout.name}: {median(times_s):.2f} s of CPU, {min(times_s):.2f} to {max(times_s):.2f}"
            )
        ratio = median(now) / median(then)
        print(f"{command}: {ratio:.3f} times; target {TARGET:g}{', MISSED' if ratio > TARGET else ''}")
        missed |= ratio > TARGET
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
