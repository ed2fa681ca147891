"""What does a locked ladder cost its destination, beside an earlier commit? Run from the repository's root:

    python -m benchmarks.ladder_cost COMMIT FILM... [--seconds 120]

The films that have sound are joined into a 540p25 programme of at least 130 s, which loops. Five renditions carry it as
H.264 and stereo MP2 in MPEG-TS over UDP, with pictures on. The earlier commit takes them as five separate links, and
this checkout as one ladder. They run in turn on the same video, since together they would fill two cores. The count
begins after 70 s, and is of all the destination's processes. The first run encodes the streams, under build/bench/.

Exits 1 unless the ladder was measured rightly, with at most 0.7 of the CPU and no more memory.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import fmean

from benchmarks.baseline import PRESENT, beside
from benchmarks.fault_hour.feeds import Loop, UdpLoop, frames_of
from benchmarks.fault_hour.media import CODING, RATE, encode_source, films_folder, has_sound
from scorecard.judging import ffmpeg
from tests.support.agents import AgentProcess, DestProcess, process_tree
from tests.support.usage import cpu_s, own_mb

SOURCE_SIZE = 960, 540
KBITS_BY_HEIGHT = {180: 250, 270: 450, 360: 750, 432: 1100, 540: 2000}
DELAY_FRAMES = 20
# FFmpeg's ring becomes resident as it fills. At the usual 13 MB, that would take minutes at these rates.
SMALL_RING = "&fifo_size=8000"
SETTLE_S, READ_EVERY_S = 70, 3
LEAST_MEASURED = 0.7  # of the readings; films have titles and pauses
CPU_TARGET, MEMORY_TARGET = 0.7, 1.0


def encode(films):
    """The source's frames, and each rendition's by its link's name."""
    folder = films_folder("ladder", films, SOURCE_SIZE, KBITS_BY_HEIGHT, CODING)
    source, renditions = encode_source(films, folder, SOURCE_SIZE), {}
    for height, kbits in KBITS_BY_HEIGHT.items():
        filters = f"setpts=N/{RATE}/TB,scale=-2:{height}"
        coding = f"{CODING} -b:v {kbits}k -maxrate {kbits}k -bufsize {2 * kbits}k -b:a 128k"
        inputs = "-i", source, "-i", folder / "sound.wav", "-map", "0:v", "-map", "1:a"
        renditions[f"web-{height}"] = frames_of(
            ffmpeg(folder / f"{height}.ts", *inputs, "-vf", filters, *coding.split())
        )
    return frames_of(source), renditions


class Ladder:
    """One checkout's feeds and agents."""

    def __init__(self, stack, checkout, streams, loop):
        enter, (source, renditions) = stack.enter_context, streams
        folder, self.names = Path(enter(tempfile.TemporaryDirectory())), list(renditions)
        settings = {"pictures": True} | ({"source": "studio", "ladder": "web"} if checkout is PRESENT else {})
        with (folder / "links.toml").open("w") as config:
            for name, frames in renditions.items():
                feed = enter(UdpLoop([frames], loop, DELAY_FRAMES / RATE))
                table = {"name": name, "input": feed.location + SMALL_RING} | settings
                print(
                    "[[links]]",
                    *(f"{key} = {json.dumps(value)}" for key, value in table.items()),
                    sep="\n",
                    file=config,
                )
        self.dest = enter(DestProcess(folder, "--config", folder / "links.toml", python=checkout.python))
        first, *others = ["studio"] if checkout is PRESENT else self.names
        links = "--link", first, *(f"--also-link={name}" for name in others)
        arguments = "source", enter(UdpLoop([source], loop)).location, *links, "--to", self.dest.url
        enter(AgentProcess(folder / "source.log", *arguments, python=checkout.python))
        self.checkout, self.results, self.sizes_mb = checkout, [], []

    def begin(self):
        self._pids = process_tree(self.dest.process.pid)
        self._began_s, self._used_s = time.monotonic(), sum(map(cpu_s, self._pids))

    def read(self):
        self.results += map(self.dest.result, self.names)
        self.sizes_mb.append(sum(map(own_mb, self._pids)))
        self.cores = (sum(map(cpu_s, self._pids)) - self._used_s) / (time.monotonic() - self._began_s)

    def tell(self):
        """Whether it measured what it should have."""
        results, count = self.results, len(self.names)
        shares = {
            name: fmean(bool(result[name]) for result in results) for name in ("delay", "geometry", "levels", "quality")
        }
        shares["lip-sync"] = fmean((result["sound"] or {}).get("lip_sync_ms") is not None for result in results)
        wrong = sum(result["delay"]["frames"] != DELAY_FRAMES for result in results if result["delay"])
        early, late = (sum(one["dest"]["shed_frames"] for one in some) for some in (results[:count], results[-count:]))
        memory = f"{fmean(self.sizes_mb):.0f} MB, and at most {max(self.sizes_mb):.0f}"
        print(
            f"{self.checkout.name}: {self.cores:.3f} cores; {memory}; {late - early} frames shed; {wrong} wrong delays"
        )
        print(f"  of {len(results)} readings:", ", ".join(f"{name} in {share:.0%}" for name, share in shares.items()))
        return min(shares.values()) >= LEAST_MEASURED and not wrong and late == early


def measured(checkout, streams, seconds):
    with ExitStack() as stack:
        ladder = Ladder(stack, checkout, streams, Loop(time.monotonic(), 0))
        time.sleep(SETTLE_S)
        ladder.begin()
        for _ in range(max(round(seconds / READ_EVERY_S), 1)):
            time.sleep(READ_EVERY_S)
            ladder.read()
    return ladder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("films", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    with beside(arguments.commit) as checkouts:
        streams = encode([film for film in arguments.films if has_sound(film)])
        then, now = ladders = [measured(checkout, streams, arguments.seconds) for checkout in checkouts]
    missed = False in [ladder.tell() for ladder in ladders]
    if missed:
        print("A ladder was not measured whole and rightly, so these mean little.")
    cpu, memory = now.cores / then.cores, fmean(now.sizes_mb) / fmean(then.sizes_mb)
    for name, ratio, target in (("CPU", cpu, CPU_TARGET), ("memory", memory, MEMORY_TARGET)):
        print(f"{name}: {ratio:.3f} times; target {target:g}{', MISSED' if ratio > target else ''}")
        missed |= ratio > target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
