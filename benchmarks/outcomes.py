"""Three checks that the scorecard does not make, on the folders of cases that it leaves in its cache:

    python -m benchmarks.outcomes confidence FOLDER... [--method M]
    python -m benchmarks.outcomes align FOLDER...
    python -m benchmarks.outcomes vmaf FOLDER...

A case is NAME.source.mkv, NAME.processed.mkv and the truth in NAME.json. rrcal is given only the two videos.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from bisect import bisect_right
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support.libvmaf import ffmpeg_vmaf
from video_io.files.reader import VideoFile

BANDS = (0, 0.5, 0.9, 0.99, 0.999)
RIGHT_FRAMES = 0.25
MOST_LOSS_DB = 0.5
MOST_VMAF_ERROR = 0.5


def cases(folders, *families):
    for truth in sorted(path for folder in folders for family in families for path in folder.glob(f"{family}-*.json")):
        yield json.loads(truth.read_text()), truth.with_suffix(".source.mkv"), truth.with_suffix(".processed.mkv")


def rrcal(*arguments):
    return json.loads(subprocess.run([sys.executable, "-m", "rrcal", *arguments, "--json"], capture_output=True).stdout)


def delay_is_right(truth, frames):
    """Where a link freezes or repeats, any delay that some frame really has is right."""
    delays = [index - shown for index, shown in enumerate(truth["frame_map"])] or [
        truth["delay"] + late for late in range(truth["hold"])
    ]
    return truth["family"] != "unrelated" and any(abs(frames - delay) <= RIGHT_FRAMES for delay in delays)


def confidence(folders, method):
    counts, declined = Counter(), 0
    families = ("classic", "modern", "stalls", "unrelated") if method == "precise" else ("classic", "unrelated")
    for truth, *pair in cases(folders, *families):
        if delay := rrcal("calibrate", *pair, "--method", method)["delay"]:
            counts[BANDS[bisect_right(BANDS, delay["confidence"]) - 1], delay_is_right(truth, delay["frames"])] += 1
        else:
            declined += 1
    for band in BANDS:
        print(f"confidence from {band}: {counts[band, True]} right, {counts[band, False]} wrong")
    print(f"no delay given: {declined}")
    return 0


def psnr_db(pairs):
    return 10 * np.log10(255**2 / np.mean([np.mean((source - shown.astype(float)) ** 2) for source, shown in pairs]))


def lumas(path):
    return [picture.y for picture in VideoFile(path)]


def true_pairs(truth, source, processed, region, luma_level):
    (gain, offset), originals = luma_level, lumas(source)
    crop = slice(region["top"], region["bottom"]), slice(region["left"], region["right"])
    return [
        (originals[index][crop], np.clip(np.rint((luma[crop] - offset) / gain), 0, 255).astype(np.uint8))
        for index, luma in zip(truth["frame_map"], lumas(processed), strict=True)
        if 0 <= index < len(originals)
    ]


def align(folders):
    losses = []
    for truth, source, processed in cases(folders, "stalls"):
        with tempfile.TemporaryDirectory() as folder:
            aligned = rrcal("align", source, processed, "-o", folder)
            ours = psnr_db(zip(lumas(aligned["source"]), lumas(aligned["processed"]), strict=True))
        best = psnr_db(true_pairs(truth, source, processed, aligned["valid_region"], truth["luma"]))
        losses.append(best - ours)
        print(
            f"{truth['name']}: {aligned['psnr_before_db']:.2f} dB before, {ours:.2f} after, {best:.2f} from the truth"
        )
    print(f"loss: median {np.median(losses):.2f} dB, worst {max(losses):.2f} dB (target: {MOST_LOSS_DB} at most)")
    return int(max(losses) > MOST_LOSS_DB)


def vmaf(folders):
    """An encoder loses a little contrast, which is fitted as gain, so the true map is scored with both levels."""
    errors = {"the fitted levels": [], "the applied levels": []}
    for truth, source, processed in cases(folders, "stalls"):
        ours = rrcal("align", source, processed, "--vmaf", "--no-write")
        print(f"{truth['name']}: {ours['vmaf_before']:.2f} before, {ours['vmaf_after']:.2f} after, of {ours['frames']}")
        fitted = ours["levels"]["y"]["gain"], ours["levels"]["y"]["offset"]
        for name, level in zip(errors, (fitted, truth["luma"]), strict=True):
            pairs = true_pairs(truth, source, processed, ours["valid_region"], level)
            true = ffmpeg_vmaf(pairs)
            errors[name].append(abs(ours["vmaf_after"] - true))
            print(f"  {true:.2f} from the true map and {name}, of {len(pairs)}", flush=True)
    for name, found in errors.items():
        print(f"error against the true map and {name}: median {np.median(found):.2f}, worst {max(found):.2f}")
    print(f"target: {MOST_VMAF_ERROR} at most with the fitted levels")
    return int(max(errors["the fitted levels"]) > MOST_VMAF_ERROR)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("check", choices=("confidence", "align", "vmaf"))
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--method", default="precise")
    given = parser.parse_args()
    if given.check == "confidence":
        return confidence(given.folders, given.method)
    return {"align": align, "vmaf": vmaf}[given.check](given.folders)


if __name__ == "__main__":
    sys.exit(main())
