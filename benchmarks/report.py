"""How long a real agent takes over one link's report on a month, and how it serves others meanwhile.

python -m benchmarks.report
"""

import hashlib
import os
import shutil
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from dest_agent.history.rows import COLUMNS
from tests.support import known_history
from tests.support.agents import DestProcess

DAYS, TARGET_S, RUNS = 31, 10.0, 3
ASK_EVERY_S = 0.05
OTHERS = ("/healthz", f"/v1/links/{known_history.LINK}/history?limit=10")


def month():
    """A data folder, made once for each form of the history."""
    form = hashlib.sha256(repr(COLUMNS).encode() + Path(known_history.__file__).read_bytes()).hexdigest()[:12]
    folder = Path(tempfile.gettempdir()) / f"rrcal-report-month-{form}"
    if not folder.exists():
        for outdated in folder.parent.glob("rrcal-report-month-*"):
            shutil.rmtree(outdated)
        (part := folder.with_suffix(".part")).mkdir()
        known_history.seed(part, DAYS)
        part.rename(folder)
    return folder


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def peak_mb(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1000


def timed(dest, route):
    began_s = time.monotonic()
    reply = dest.http.get(route, timeout=600).raise_for_status()
    return time.monotonic() - began_s, reply


def run(dest):
    pid, waits_s = dest.process.pid, {route: [] for route in OTHERS}
    before_s = cpu_s(pid)
    with ThreadPoolExecutor(1) as pool:
        asked = pool.submit(timed, dest, f"/v1/report?month={known_history.START:%Y-%m}&link={known_history.LINK}")
        while not asked.done():
            for route, waits in waits_s.items():
                waits.append(timed(dest, route)[0])
                time.sleep(ASK_EVERY_S)
    wall_s, reply = asked.result()
    known_history.check(reply.json()["links"][0], DAYS)
    slowest = " and ".join(f"{1000 * max(waits):.0f}" for waits in waits_s.values())
    print(f"right figures in {wall_s:.1f} s, and {cpu_s(pid) - before_s:.1f} s of the agent's CPU")
    print(f"  slowest /healthz and history meanwhile: {slowest} ms", flush=True)
    return wall_s


def main():
    folder = month()
    with tempfile.TemporaryDirectory() as scratch:
        os.mkfifo(empty := Path(scratch) / "empty")
        with DestProcess(folder, empty, "--link", "idle", "--retention-days", 36_500) as dest:
            idle_mb = peak_mb(dest.process.pid)
            median_s = statistics.median(run(dest) for _ in range(RUNS))
            print(f"the agent's peak memory: {idle_mb:.0f} MB before, {peak_mb(dest.process.pid):.0f} MB after")
    print(f"median {median_s:.1f} s; target {TARGET_S:g} s{'' if median_s < TARGET_S else ', MISSED'}")
    return median_s >= TARGET_S


if __name__ == "__main__":
    sys.exit(main())
