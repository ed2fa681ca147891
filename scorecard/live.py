"""Run both agents on a real-time link of known delay, and read them only over HTTP.

    python -m scorecard.live --footage DIR --format ntsc

Real footage goes into two named pipes as Y4M, at its frame rate, for 32 s. The
second pipe is late, shifted and dimmed; halfway through, its delay and gain change.
The agents talk through a relay on loopback that counts every byte both ways.
"""

import argparse
import contextlib
import json
import os
import shlex
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from pathlib import Path
from typing import Any

from scorecard.cases import FORMATS, Case, impair, reel_of
from scorecard.folders import add_footage
from scorecard.score import Json

SECONDS, CHANGE_AT, LEAD = 32, 16, 40
BUDGETS = {"qcif": 11_280, "cif": 16_048, "vga": 25_028, "ntsc": 25_028, "pal": 25_856, "720p": 25_028}
CLIPS = ("bikes.mp4", "cockatoo.mp4", "bigbuckbunny.mp4", "car-detection.mp4")


class CountingRelay:
    """Forwards loopback connections to a port, counting the bytes."""

    def __init__(self, target: int) -> None:
        self.sizes: list[int] = []
        self.server = socket.create_server(("127.0.0.1", 0))
        self.port = self.server.getsockname()[1]
        threading.Thread(target=self._accept, args=(target,), daemon=True).start()

    def _accept(self, target: int) -> None:
        while True:
            near, _ = self.server.accept()
            try:
                far = socket.create_connection(("127.0.0.1", target))
            except OSError:
                near.close()
                continue
            for ends in ((near, far), (far, near)):
                ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source: socket.socket, sink: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.sizes.append(len(data))
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)


def play(pipe: Path, header: bytes, frames: list[bytes], rate: float, start: float) -> None:
    with contextlib.suppress(BrokenPipeError), pipe.open("wb") as out:
        out.write(header)
        for index, frame in enumerate(frames):
            time.sleep(max(0, start + index / rate - time.monotonic()))
            out.write(frame)
            out.flush()


def poll(port: int) -> Json:
    try:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/v1/links/lab", timeout=1) as reply:
            return dict(json.load(reply))
    except OSError:
        return {}


def settled(readings: list[tuple[float, Json]], path: str, true: float, tolerance: float) -> float:
    """Seconds from the first reading to the one from which the figure at path stays right."""
    since = float("inf")
    for at, reading in reversed(readings):
        figure: Any = reading
        for key in path.split("."):
            figure = (figure or {}).get(key)
        if figure is None or abs(figure - true) > tolerance:
            break
        since = at - readings[0][0]
    return since


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--format", choices=BUDGETS, default="cif")
    parser.add_argument("--rrcal", default="rrcal", help="the command under test")
    parser.add_argument("--delays", type=int, nargs=2, default=(12, 21), help=f"frames, {LEAD} at most")
    parser.add_argument("--ms", type=float, default=10, help="largest delay error that is right")
    parser.add_argument("--settle", type=float, default=14, help="fail where a figure takes longer, in seconds")
    add_footage(parser)
    args = parser.parse_args()

    fmt = FORMATS[args.format]
    rate = Fraction(fmt.rate)
    count, change = int(SECONDS * rate), int(CHANGE_AT * rate)
    reel = reel_of([args.footage / "clips" / name for name in CLIPS], fmt, LEAD + count, 0)
    before = Case("live", "live", args.format, [], 0, delay=args.delays[0], shift=(2, -2), luma=(0.9, 6))
    after = replace(before, delay=args.delays[1], luma=(0.8, 6))
    faults = [before if index < change else after for index in range(count)]
    shown = accumulate((LEAD + i - int(case.delay) for i, case in enumerate(faults)), max)  # a longer delay is a freeze
    pictures = {"source": reel[LEAD:], "dest": (impair(reel[i], case) for i, case in zip(shown, faults, strict=True))}
    feeds = {end: [b"FRAME\n" + b"".join(p.tobytes() for p in pic) for pic in pics] for end, pics in pictures.items()}
    scan = fmt.field_order[0] if fmt.field_order else "p"
    header = f"YUV4MPEG2 W{fmt.width} H{fmt.height} F{rate.numerator}:{rate.denominator} I{scan} A1:1 C420mpeg2\n"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    relay, readings = CountingRelay(port), []
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        options = {
            "dest": ["--listen", f"127.0.0.1:{port}", "--data-dir", scratch],
            "source": ["--to", f"http://127.0.0.1:{relay.port}"],
        }
        start = time.monotonic() + 4  # time for the agents to start
        for end, extra in options.items():
            pipe = Path(scratch) / f"{end}.y4m"
            os.mkfifo(pipe)
            agent = subprocess.Popen([*shlex.split(args.rrcal), end, str(pipe), "--link", "lab", *extra])
            stack.callback(agent.wait)
            stack.callback(agent.kill)
            feed = (pipe, header.encode(), feeds[end], float(rate), start)
            threading.Thread(target=play, args=feed, daemon=True).start()
        time.sleep(start - time.monotonic())
        while (now := time.monotonic() - start) < SECONDS - 0.3:
            readings.append((now, poll(port)))
            time.sleep(0.2)
        bits = sum(relay.sizes) * 8 / SECONDS

    times = {}
    for name, case, span in (("lock", before, (0, CHANGE_AT - 0.2)), ("change", after, (CHANGE_AT, SECONDS))):
        part = [(at, reading) for at, reading in readings if span[0] <= at < span[1]]
        true_ms, true_gain = case.delay * 1000 / float(rate), case.luma[0]
        times[f"delay {name}"] = settled(part, "delay.ms", true_ms, args.ms)
        times[f"gain {name}"] = settled(part, "levels.y.gain", true_gain, 0.02)
        print(f"{name}: true delay {true_ms:.1f} ms, gain {true_gain}; last reading {json.dumps(part[-1][1])[:400]}")
    print(", ".join(f"{k} {v:.1f} s" for k, v in times.items()) + f", {bits:.0f} of {BUDGETS[args.format]} bit/s")
    return int(max(times.values()) > args.settle or not 0 < bits <= BUDGETS[args.format])


if __name__ == "__main__":
    sys.exit(main())
