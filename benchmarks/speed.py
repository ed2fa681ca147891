"""Every speed and memory target beside its floor. Name parts to run only those:

    python -m benchmarks.speed [files] [start] [lock] [frames] [uhd] [length] [live]

`make bench` runs the first three, and `make bench-all` all of them. Exits 1 if a target is missed.
"""

import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice
from pathlib import Path
from statistics import fmean

from rich.console import Console
from rich.table import Table

from benchmarks import media
from benchmarks.baseline import PRESENT
from benchmarks.lock import lock_s
from core.media.picture import VideoFormat
from rrcal.lab.programme import programme
from tests.support import usage
from tests.support.agents import AgentProcess, DestProcess, process_tree
from tests.support.footage import CIF, NTSC

HD = VideoFormat(1920, 1080, Fraction(30))
UHD = VideoFormat(3840, 2160, Fraction(60))
RRCAL = [Path(sys.executable).with_name("rrcal")]
DECODE = [sys.executable, Path(__file__).with_name("decode.py")]
HD_FRAMES, SD_FRAMES, UHD_FRAMES = 1800, 840, 180
DELAY_FRAMES = 150  # the agents play files, so this must outlast the gap between their starts
HEAVY_FRAMES, HEAVY_DELAY_FRAMES, SHORT_DELAY_FRAMES = 600, 30, 12
ROUNDS = 3
LIVE_S = 15


@dataclass(frozen=True)
class SpeedFigure:
    name: str
    value: float
    unit: str
    most: float | None
    floor: str = ""

    @property
    def missed(self):
        return self.most is not None and self.value > self.most


def light_pair():
    return media.pair("1080p-light", HD, media.real_footage, HD_FRAMES, DELAY_FRAMES)


def heavy_pair():
    return media.pair("1080p-heavy", HD, media.grainy_footage, HEAVY_FRAMES, HEAVY_DELAY_FRAMES, media.HEAVY)


def short_ntsc_pair():
    return media.pair("ntsc-8s", NTSC, media.real_footage, 240, SHORT_DELAY_FRAMES, media.BROADCAST_SD)


def middle(*commands):
    """Each command's run of median wall time. They take turns, so that a busy moment does not favour one."""
    rounds = [[usage.run(command) for command in commands] for _ in range(ROUNDS)]
    return [sorted(runs, key=lambda run: run.wall_s)[ROUNDS // 2] for runs in zip(*rounds, strict=True)]


def together(*commands):
    """For CPU time. A shared host's speed drifts from one minute to the next, so they run in the same one."""
    with ThreadPoolExecutor(len(commands)) as pool:
        return list(pool.map(usage.run, commands))


def repeated_beside(short, long):
    """The same for a short command and a long one. The short one runs until the long one ends, and gives its mean."""
    with ThreadPoolExecutor(1) as pool:
        running, runs = pool.submit(usage.run, long), []
        while not (runs and running.done()):
            runs.append(usage.run(short))
    return replace(runs[0], cpu_s=fmean(run.cpu_s for run in runs)), running.result()


def check_delay(run, frames):
    found = json.loads(run.output)["delay"]["frames"]
    assert found == frames, f"the delay came out as {found} frames and not {frames}, so the time means nothing"


def check_calibration(run, frames):
    check_delay(run, frames)
    found = json.loads(run.output)["sound"]["lip_sync_ms"]
    assert abs((found or 0) - media.LIP_SYNC_MS) <= 1, f"lip-sync came out as {found} ms, so the time means nothing"


def against_decoding(name, run, floor, most):
    words = f"{run.cpu_s:.1f} s of CPU; decoding alone {floor.cpu_s:.1f} s"
    return SpeedFigure(name, run.cpu_s / floor.cpu_s, "x decoding", most, words)


def files(folder):
    loads = {"light": (light_pair(), DELAY_FRAMES), "heavy": (heavy_pair(), HEAVY_DELAY_FRAMES)}
    for load, ((source, processed), delay_frames) in loads.items():
        extract, one = together([*RRCAL, "extract", source, "-o", folder / f"{load}.rrf"], [*DECODE, source])
        calibrate, both = together([*RRCAL, "calibrate", source, processed, "--json"], [*DECODE, source, processed])
        check_calibration(calibrate, delay_frames)
        yield against_decoding(f"extract, {load} 1080p30", extract, one, 1.25)
        yield against_decoding(f"calibrate, {load} 1080p30", calibrate, both, 1.4)


def start(folder):
    pair = short_ntsc_pair()
    calibrate, decode = middle([*RRCAL, "calibrate", *pair, "--json"], [*DECODE, *pair])
    check_calibration(calibrate, SHORT_DELAY_FRAMES)
    words = f"{calibrate.wall_s:.2f} s of wall time; decoding alone {decode.wall_s:.2f} s"
    yield SpeedFigure("calibrate, 8 s of NTSC", calibrate.wall_s / decode.wall_s, "x decoding", 2.5, words)
    helping, python = middle([*RRCAL, "--help"], [sys.executable, "-c", ""])
    yield SpeedFigure("rrcal --help", helping.wall_s, "s", 0.3, f"Python alone {python.wall_s:.2f} s")


def lock(folder):
    links = {
        "CIF": (
            media.pair("cif-8s", CIF, media.real_footage, 240, SHORT_DELAY_FRAMES),
            SHORT_DELAY_FRAMES * CIF.frame_s,
        ),
        "NTSC": (short_ntsc_pair(), SHORT_DELAY_FRAMES * NTSC.frame_s),
        "light 1080p30": (light_pair(), DELAY_FRAMES * HD.frame_s),
        "heavy 1080p30": (heavy_pair(), HEAVY_DELAY_FRAMES * HD.frame_s),
    }
    for name, link in links.items():
        (folder / name).mkdir()
        yield SpeedFigure(f"live lock, {name}", lock_s(folder / name, *link), "s", 2.5)


def frames(folder):
    pair = light_pair()
    both, matched = together([*DECODE, *pair], [*RRCAL, "frames", *pair, "--json"])
    check_delay(matched, DELAY_FRAMES)
    yield against_decoding("frames, light 1080p30", matched, both, 4)


def uhd(folder):
    raw = media.stored("2160p.y4m", UHD, islice(media.real_footage(UHD), UHD_FRAMES))
    try:
        extract, read = middle([*RRCAL, "extract", raw, "-o", folder / "uhd.rrf", "--overwrite"], [*DECODE, raw])
    finally:
        raw.unlink()  # it is over 2 GB
    video_s = UHD_FRAMES * UHD.frame_s
    floor = f"reading alone {read.cpu_s / video_s:.2f} cores"
    yield SpeedFigure("extract, uncompressed 2160p60", extract.cpu_s / video_s, "cores", 1, floor)


def length(folder):
    def reel(video):
        return programme(video, seed=1)

    pairs = [media.pair(f"cif-{seconds}s", CIF, reel, 30 * seconds, 12) for seconds in (60, 600)]
    for command in ("calibrate", "frames"):
        short, long = repeated_beside(*([*RRCAL, command, *pair, "--json"] for pair in pairs))
        check_delay(long, 12)
        name = f"{command}, 10 minutes of CIF against 1"
        yield SpeedFigure(
            f"{name}: time", long.cpu_s / short.cpu_s, "x", 11, f"{long.cpu_s:.1f} and {short.cpu_s:.1f} s"
        )
        sizes = f"{long.peak_mb:.0f} and {short.peak_mb:.0f} MB"
        yield SpeedFigure(
            f"{name}: memory", (long.peak_mb - short.peak_mb) * 1e6 / (30 * 540), "bytes a frame", None, sizes
        )


def live(folder):
    sd = media.pair("ntsc", NTSC, media.real_footage, SD_FRAMES, DELAY_FRAMES, media.BROADCAST_SD)
    links = {"NTSC": (sd, NTSC, SD_FRAMES), "1080p30": (light_pair(), HD, HD_FRAMES)}
    links["1080p60"] = light_pair(), replace(HD, rate=Fraction(60)), HD_FRAMES
    for name, (pair, video, count) in links.items():
        (folder / name).mkdir()
        cores, peaks_mb, faults = live_link(folder / name, pair, video)
        floor = usage.run([*DECODE, *pair]).cpu_s / (count * video.frame_s)
        words = f"source {cores[0]:.2f}, destination {cores[1]:.2f}; decoding alone {floor:.2f}"
        yield SpeedFigure(f"live {name}: both agents", sum(cores), "cores", 2 if name == "1080p60" else None, words)
        words = "shed while acquiring {}, shed afterwards {}, readings {}".format(*faults)
        yield SpeedFigure(f"live {name}: frames shed, and readings not locked", sum(faults), "", 0, words)
        words = f"source {peaks_mb[0]:.0f}, destination {peaks_mb[1]:.0f}"
        yield SpeedFigure(f"live {name}: the largest process's peak", max(peaks_mb), "MB", 400, words)


def live_link(folder, pair, video):
    """Once it has locked: each agent's cores and its largest process's peak, and counts of what went wrong."""
    options = "--link", "lab", "--rate", video.rate
    with (
        DestProcess(folder, pair[1], *options) as dest,
        AgentProcess(folder / "source.log", "source", pair[0], *options, "--to", dest.url) as source,
    ):
        locked = dest.wait_for_status("locked")
        trees, start_s = [process_tree(agent.process.pid) for agent in (source, dest)], time.monotonic()
        before_s, results = [sum(map(usage.cpu_s, pids)) for pids in trees], []
        for _ in range(LIVE_S):
            time.sleep(1)
            results.append(dest.result())
        elapsed_s = time.monotonic() - start_s
        cores = [(sum(map(usage.cpu_s, pids)) - s) / elapsed_s for pids, s in zip(trees, before_s, strict=True)]
        early, shed = (sum(one[end]["shed_frames"] for end in ("source", "dest")) for one in (locked, results[-1]))
        unlocked = sum(result["status"] != "locked" for result in results)
        return cores, [max(map(usage.peak_mb, pids)) for pids in trees], (early, shed - early, unlocked)


def main():
    parts = {part.__name__: part for part in (files, start, lock, frames, uhd, length, live)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()}.\n\n{__doc__}")
    PRESENT.compile()
    table, missed = Table("", "measured", "target", "", "beside", box=None), False
    for name in sys.argv[1:] or parts:
        print(f"Measuring: {name}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            for figure in parts[name](Path(folder)):
                target = "" if figure.most is None else f"{figure.most:g} at most"
                verdict = target and ("MISSED" if figure.missed else "met")
                table.add_row(figure.name, f"{figure.value:.3g} {figure.unit}", target, verdict, figure.floor)
                print(f"  {figure.name}: {figure.value:.3g} {figure.unit}", file=sys.stderr)
                missed |= figure.missed
    Console(width=160).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
