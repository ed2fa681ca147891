"""Does memory stay under its ceiling? Run from the repository's root:

    python -m benchmarks.soak simulated --hours 24
    python -m benchmarks.soak real --minutes 20

Exits 1 if any process passed 400 MB, or if the link was not measured.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the agents do, and before numpy is loaded

import argparse
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import closing
from datetime import timedelta
from fractions import Fraction
from pathlib import Path

from core.media.picture import MIN_SIDE, VideoFormat
from dest_agent.history.rows import sample_of
from dest_agent.history.writer import HistoryWriter
from dest_agent.retention import Expired
from tests.support.agents import AgentProcess, DestProcess
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import CIF
from tests.support.simulated_link import SimulatedLink
from tests.support.usage import CEILING_MB, peak_mb

# Batches, clock exchanges, updates and history rows come once or twice a second whatever the picture and its rate.
SMALLEST = VideoFormat(MIN_SIDE, MIN_SIDE, Fraction(5))
DELAY_S = 0.4
LEAST_LOCKED = 0.8
FAULT_EVERY_MINUTES = 7
FAULTS = ("connected", "frozen", "dest_has_video", "source_sheds", "source_has_video", "dest_sheds")


def simulated(minutes, folder, statuses):
    """Both agents' logic and the history in one process, with a short fault every few minutes and no restart."""
    link, sizes = SimulatedLink(SMALLEST, DELAY_S), []
    link.update_s *= 2  # one update for each batch, as on a busy agent
    with closing(HistoryWriter(folder)) as history:
        for minute in range(minutes):
            updates = []
            turn, since_fault = divmod(minute + 1, FAULT_EVERY_MINUTES)
            for seconds in (56, 4):
                updates += link.run(seconds)
                if since_fault == 0:
                    switch = FAULTS[turn % len(FAULTS)]
                    setattr(link, switch, not getattr(link, switch))
            for update in updates:
                statuses[update.result.status] += 1
                for row in (sample_of(update.result), *update.events):
                    history.add("lab", row)
            history.flush()
            history.expire(Expired.before(updates[-1].result.time - timedelta(hours=12)))
            sizes.append(peak_mb(os.getpid()))
    return {"both agents' logic": sizes}


def real(minutes, folder, statuses):
    """Two agent processes on CIF pipes, read once a second as a dashboard and Prometheus would."""
    show, sizes = Show(CIF), defaultdict(list)
    with (
        PipeFeed(folder / "before", show) as before,
        PipeFeed(folder / "after", show, DELAY_S) as after,
        DestProcess(folder, after.location, "--link", "lab") as dest,
        AgentProcess(folder / "source.log", "source", before.location, "--link", "lab", "--to", dest.url) as source,
    ):
        while time.monotonic() < show.start_s + 60 * minutes:
            time.sleep(1)
            statuses[dest.result()["status"]] += 1
            for path in (
                "/metrics",
                "/v1/links/lab/motion",
                "/v1/links/lab/history?points=200",
                "/v1/links/lab/events",
            ):
                dest.http.get(path).raise_for_status()
            pids = {"source agent": source.process.pid, "destination agent": dest.process.pid}
            pids |= {f"its child {pid}": pid for pid in dest.children()}
            pids |= {f"link {name}": pid for name, pid in dest.link_processes().items()}
            for name, pid in pids.items():
                sizes[name].append(peak_mb(pid))
    assert "link lab" in sizes, "the link's process was never found"
    return sizes


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    kinds = parser.add_subparsers(dest="kind", required=True)
    kinds.add_parser("simulated").add_argument("--hours", type=float, default=24)
    kinds.add_parser("real").add_argument("--minutes", type=float, default=20)
    arguments, statuses = parser.parse_args(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.kind == "real":
            sizes = real(arguments.minutes, Path(folder), statuses)
        else:
            sizes = simulated(round(arguments.hours * 60), Path(folder), statuses)
    print(", ".join(f"{status} {count / statuses.total():.1%}" for status, count in statuses.most_common()))
    for name, series in sizes.items():
        print(f"{name}: at most {series[len(series) // 2]:.1f} MB by half way, and {max(series):.1f} MB by the end")
    return int(max(map(max, sizes.values())) > CEILING_MB or statuses["locked"] < LEAST_LOCKED * statuses.total())


if __name__ == "__main__":
    sys.exit(main())
