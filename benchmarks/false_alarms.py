"""Count the events on an hour of healthy programme, as files and as live links. Every one is a false alarm.

    python -m benchmarks.false_alarms FOLDER... [--seed N] [--parts N]

The folders hold the footage. Each part is five minutes, coded by H.264 at a CRF from 23 to 35, and stays in build/.
"""

import argparse
import sys
from collections import Counter
from dataclasses import replace
from itertools import islice
from pathlib import Path

import rrcal
from benchmarks.media import FOLDER, stored
from benchmarks.television import VIDEO, television
from rrcal.feature_files import feature_messages, stored_bytes, wire_bytes
from tests.support.calibrating import events_of, watched_messages
from video_io.encode.video import h264
from video_io.files.reader import VideoFile

FRAMES, DELAY_FRAMES = 7500, 12
CRFS = (23, 35, 26, 33, 29, 31)


def part(clips, seed, crf):
    features = FOLDER / f"television-{seed}.rrf"
    output = stored(f"television-{seed}-{crf}.mp4", VIDEO, islice(television(clips, seed), FRAMES), h264(crf, g="50"))
    if not features.exists():
        later = islice(television(clips, seed), DELAY_FRAMES, FRAMES + DELAY_FRAMES)
        source = (replace(each, time_s=at * VIDEO.frame_s, index=at) for at, each in enumerate(later))
        features.write_bytes(b"".join(wire_bytes(source)))
    return features, output


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--parts", type=int, default=12)
    given = parser.parse_args()
    clips, alarms = sorted(clip for folder in given.folders for clip in folder.iterdir()), Counter()
    for number in range(given.parts):
        features, output = part(clips, 100 * given.seed + number, crf := CRFS[number % len(CRFS)])
        result = rrcal.calibrate(features, output)
        with VideoFile(output) as pictures:
            readings = watched_messages(feature_messages(stored_bytes(features), features), pictures)
        live = [reading.result for _, reading in readings]
        delays = [each.delay.frames for each in (result, *live) if each.delay]
        wrong = sum(abs(frames - DELAY_FRAMES) > 0.25 for frames in delays)
        statuses = Counter(each.status.value for each in live)
        warnings = sorted({notice.code for each in (result, *live) for notice in each.warnings})
        print(
            f"part {number}, CRF {crf}: {len(delays)} delays, {wrong} wrong; {dict(statuses)}; {warnings}", flush=True
        )
        for way, events in (("file", result.events), ("live", events_of(readings))):
            alarms[f"{way} events"] += len(events)
            for event in events:
                print(f"  {way} {event.time_s:.2f} s: {event.message}")
        alarms["wrong delays"] += wrong
        alarms["frozen or mismatch readings"] += statuses["frozen"] + statuses["mismatch"]
    print(f"{given.parts * FRAMES * VIDEO.frame_s / 60:.0f} minutes: {dict(alarms)}")
    return int(alarms.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
