"""Does the API stay quick while one agent measures many links? Run from the repository's root:

    python -m benchmarks.many_links --links 8 --seconds 60

Every link is CIF at 30 frames a second, with its own input and delay. The source agents and the feeds share this
machine. One source agent serves every link, as for a ladder of renditions, unless --source-each is given.
Exits 1 unless every reading was locked and right, and the 99th percentile was under 50 ms.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np

from tests.support.agents import AgentProcess, DestProcess, links_file, process_tree
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import CIF
from tests.support.usage import cpu_s, own_mb

TARGET_MS = 50
RIGHT_MS = 3
REQUESTS_PER_SECOND = 25
SETTLE_S = 5


def poll(url, delays_s, seconds):
    """Runs in a process of its own, so that the feeds' threads do not hold it up."""
    times_ms, errors_ms, outcomes, names = [], [], Counter(), list(delays_s)
    with httpx.Client(base_url=url, trust_env=False) as client:
        for number in range(round(seconds * REQUESTS_PER_SECOND)):
            name, start_s = names[number % len(names)], time.monotonic()
            response = client.get(f"/v1/links/{name}")
            times_ms.append((time.monotonic() - start_s) * 1000)
            result = response.raise_for_status().json()
            outcomes[result["status"]] += 1
            if result["delay"]:
                errors_ms.append(abs(result["delay"]["ms"] - delays_s[name] * 1000))
            time.sleep(max(0.0, start_s + 1 / REQUESTS_PER_SECOND - time.monotonic()))
    return np.percentile(times_ms, (50, 99)), outcomes, max(errors_ms, default=float("nan"))


def start(stack, folder, delays_s, source_each):
    show, enter = Show(CIF), stack.enter_context
    feeds = {name: enter(PipeFeed(folder / name, show, delay_s, sending=False)) for name, delay_s in delays_s.items()}
    config = links_file(folder, {name: feed.location for name, feed in feeds.items()})
    dest = enter(DestProcess(folder, "--config", config))
    for first, *others in [[name] for name in delays_s] if source_each else [list(delays_s)]:
        feeds[f"{first}.in"] = feed = enter(PipeFeed(folder / f"{first}.in", show, sending=False))
        links = "--link", first, *(f"--also-link={name}" for name in others)
        source = enter(AgentProcess(folder / f"{first}.log", "source", feed.location, *links, "--to", dest.url))
        source.wait_for_log("is taking features")
    return dest, feeds.values()


def all_lock(dest, names):
    try:
        for name in names:
            dest.wait_for_status("locked", name)
    except AssertionError as error:
        print(f"{name} did not lock: {error}")
        return False
    return True


def shed_frames(dest, names):
    return sum((dest.result(name)["dest"] or {}).get("shed_frames", 0) for name in names)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--links", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--source-each", action="store_true")
    arguments = parser.parse_args()
    delays_s = {f"link-{number}": 0.2 + 0.107 * number for number in range(arguments.links)}
    with multiprocessing.Pool(1) as poller, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        dest, feeds = start(stack, Path(folder), delays_s, arguments.source_each)
        idle_ms, *_ = poller.apply(poll, (dest.url, delays_s, 5))
        for feed in feeds:
            feed.sending = True
        locked_in_time = all_lock(dest, delays_s)
        time.sleep(SETTLE_S)
        shed_early = shed_frames(dest, delays_s)
        pids = process_tree(dest.process.pid)
        start_s, used_s = time.monotonic(), sum(map(cpu_s, pids))
        busy_ms, outcomes, error_ms = poller.apply(poll, (dest.url, delays_s, arguments.seconds))
        cores = (sum(map(cpu_s, pids)) - used_s) / (time.monotonic() - start_s)
        memory_mb = sum(map(own_mb, pids))
        shed = shed_frames(dest, delays_s) - shed_early
    print(f"{arguments.links} links: readings {dict(outcomes)}; largest error in delay {error_ms:.1f} ms")
    print(f"the agent used {cores:.2f} cores and {memory_mb:.0f} MB, and shed {shed} frames, after {shed_early} before")
    for name, (middle_ms, high_ms) in (("with no video", idle_ms), ("while measuring", busy_ms)):
        print(f"GET /v1/links/{{link}} {name}: median {middle_ms:.1f} ms, 99th percentile {high_ms:.1f} ms")
    print(f"target: all locked within {RIGHT_MS} ms, and a 99th percentile under {TARGET_MS} ms")
    return int(not locked_in_time or set(outcomes) != {"locked"} or error_ms > RIGHT_MS or busy_ms[1] >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
