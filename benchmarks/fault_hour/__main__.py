"""Do four links stay right through an hour of faults? Run from the repository's root, on an idle machine:

    python -m benchmarks.fault_hour FILM... [--minutes 60] [--seed 1] [--every 60] [--record DIR]
    python -m benchmarks.fault_hour --judge DIR

The films that have sound are joined into a CIF programme of at least 130 s, which loops. Each link carries it as H.264
and MP2 in MPEG-TS, with its own delay, geometry, levels and lip-sync, from its own source agent to one destination
agent. The first run encodes the streams, under build/bench/.

The faults are those of tests/dest_agent/test_faults.py, shuffled by the seed. Only "the sender never starts" is
left out, since a running link's sender has started. Timestamps reach their wrap by a jump to 6 s before it.

Exits 1 on a wrong figure, a false event or status, a fault that does not show within 3 s, a recovery of over 5 s,
a fault that is not on record exactly once, a lost row, a process over 400 MB, or a failure of the run itself.
"""

import argparse
import json
import signal
import sys
import time
from pathlib import Path

from benchmarks.fault_hour.faults import KINDS, drawn
from benchmarks.fault_hour.judging import Judgement
from benchmarks.fault_hour.media import encode, has_sound
from benchmarks.fault_hour.recording import FILE_NAME, Recorder
from benchmarks.fault_hour.report import report
from benchmarks.fault_hour.rig import Rig
from tests.support.agents import ROOT


def record(arguments):
    folder = (arguments.record or ROOT / time.strftime("build/bench/fault-hour/run-%Y%m%d-%H%M%S")).resolve()
    if (folder / FILE_NAME).exists():
        sys.exit(f"{folder} holds a recording already.")
    films = [film for film in arguments.films if has_sound(film)]
    print(f"Playing {', '.join(film.name for film in films)}; recording in {folder}", flush=True)
    streams = encode(films)
    folder.mkdir(parents=True, exist_ok=True)
    sys.setswitchinterval(0.001)  # so that the readings do not hold up the feeds
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Ended early."))  # and the agents with it
    kinds = [kind for kind in KINDS if not arguments.only or kind.name in arguments.only]
    with Rig(folder, *streams) as rig:
        Recorder(rig).run(drawn(arguments.seed, kinds), arguments.minutes * 60, arguments.every)
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("films", nargs="*", type=Path, metavar="FILM")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--every", type=float, default=60, metavar="SECONDS", help="from one fault to the next")
    names = [kind.name for kind in KINDS]
    parser.add_argument("--only", action="append", choices=names, metavar="KIND", help="only these kinds of fault")
    parser.add_argument("--record", type=Path, metavar="DIR", help="for the readings, the history and the logs")
    parser.add_argument("--judge", type=Path, metavar="DIR", help="judge a recording, and run nothing")
    arguments = parser.parse_args()
    if bool(arguments.films) == bool(arguments.judge):
        parser.error("give either films or --judge")
    with ((arguments.judge or record(arguments)) / FILE_NAME).open() as lines:
        verdict = Judgement(json.loads(line) for line in lines if line.endswith("\n"))
    print(report(verdict))
    return int(bool(verdict.misses))


if __name__ == "__main__":
    sys.exit(main())
