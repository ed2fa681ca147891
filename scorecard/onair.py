"""Watch a whole film cross a healthy live link, as MPEG-TS over a real transport on loopback.

    python -m scorecard.onair --footage DIR sintel-trailer --via udp [--lip-sync]

From the first lock on, the agents should give one steady delay, no alarm and no event.
"""

import argparse
import contextlib
import json
import shlex
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from collections import Counter
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import IO

import numpy as np

from scorecard.folders import add_folders
from scorecard.judging import ffmpeg, videos
from scorecard.score import Json

DELAY_MS, LATE_MS, LONGEST_S = 400, 30, 70
TRANSPORTS = {  # the output of an ffmpeg relay, the agent's input, and the most that it may add to the delay, in ms
    "udp": ("", "udp://127.0.0.1:{port}", 10),
    "rtp": ("", "rtp://127.0.0.1:{port}", 100),
    "srt": ("-f mpegts srt://127.0.0.1:{port}?pkt_size=1316", "srt://127.0.0.1:{port}?mode=listener", 400),
    "hls": ("-f hls -hls_time 2 -hls_flags temp_file {folder}/live.m3u8", "http://127.0.0.1:{port}/live.m3u8", 400),
}


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1]) & ~1  # RTP wants an even one


def frames_of(stream: Path) -> list[bytes]:
    """The transport stream, cut where each picture begins."""
    data = stream.read_bytes()
    cuts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\x00"][1:]
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, len(data)], strict=True)]


def play(frames: list[bytes], send: Callable[[bytes], object], began: float) -> None:
    with contextlib.suppress(OSError, ValueError):  # the relay has been closed
        for index, frame in enumerate(frames):
            time.sleep(max(0, began + index / 25 - time.monotonic()))
            for at in range(0, len(frame), 1316):
                send(frame[at : at + 1316])


def in_rtp(send: Callable[[bytes], object]) -> Callable[[bytes], object]:
    """RFC 2250: payload type 33, on a 90 kHz clock."""
    numbers = count()
    return lambda data: send(
        struct.pack("!BBHII", 0x80, 33, next(numbers) % 2**16, int(time.monotonic() * 90_000) % 2**32, 1) + data
    )


def get(port: int, path: str = "") -> Json:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with contextlib.suppress(OSError), direct.open(f"http://127.0.0.1:{port}/v1/links/lab{path}", timeout=1) as reply:
        return dict(json.load(reply))
    return {}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("film")
    parser.add_argument("--via", choices=TRANSPORTS, default="udp")
    parser.add_argument("--lip-sync", action="store_true", help=f"the sound must read {LATE_MS} ms late, within 1")
    parser.add_argument("--need", type=float, default=0.95, help="the share of readings that must hold a delay")
    add_folders(parser)
    args = parser.parse_args()

    films, cache = {path.stem: path for path in videos(args.footage / "films")}, args.cache / "onair"
    if args.film not in films:
        parser.error(f"there is no film {args.film!r}; choose from {', '.join(films)}")
    film = films[args.film]
    coding = f"-t {LONGEST_S} -c:v libx264 -preset veryfast -bf 0 -g 50 -sc_threshold 0 -c:a mp2 -ar 48000".split()
    picture, frames = "fps=25,scale=640:360,setsar=1", DELAY_MS // 40
    even = "asetpts=N/SR/TB"  # a film's sound may be stamped unevenly, and the late copy would not keep that
    source = ffmpeg(cache / f"{film.stem}.ts", "-i", film, "-vf", picture, "-af", even, *coding, "-crf", "14")
    late = ["-vf", f"{picture},tpad=start={frames}", "-af", f"{even},adelay={DELAY_MS + LATE_MS}:all=1"]
    processed = ffmpeg(cache / f"{film.stem}-late.ts", "-i", film, *late, *coding, "-crf", "28")

    api, near, far = free_port(), free_port(), free_port()
    output, address, added_ms = TRANSPORTS[args.via]
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:

        def start(command: str) -> IO[bytes]:
            """Returns its standard input."""
            words = shlex.split(command.format(port=far, folder=folder))
            quiet = subprocess.DEVNULL
            process = subprocess.Popen(words, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            assert process.stdin
            return process.stdin

        def datagrams(port: int) -> Callable[[bytes], object]:
            sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            return lambda data: sender.sendto(data, ("127.0.0.1", port))

        if args.via == "hls":
            start(f"{sys.executable} -m http.server {{port}} --bind 127.0.0.1 --directory {{folder}}")
        start(f"rrcal dest {address} --link lab --listen 127.0.0.1:{api} --data-dir {{folder}}")
        start(f"rrcal source udp://127.0.0.1:{near} --link lab --to http://127.0.0.1:{api}")
        time.sleep(5)
        relay = "ffmpeg -analyzeduration 1M -f mpegts -i - -c copy -flush_packets 1 -muxdelay 0 -max_interleave_delta 1"
        onward = start(f"{relay} {output}").write if output else datagrams(far)
        sends = datagrams(near), in_rtp(onward) if args.via == "rtp" else onward
        feeds, began, readings = (frames_of(source), frames_of(processed)), time.monotonic() + 0.2, []
        events: list[Json] = []
        for feed, send in zip(feeds, sends, strict=True):
            threading.Thread(target=play, args=(feed, send, began), daemon=True).start()
        while time.monotonic() < began + len(feeds[0]) / 25:
            readings.append(get(api))
            events = get(api, "/events").get("events", events)
            time.sleep(0.25)

    first = next((index for index, reading in enumerate(readings) if reading.get("delay")), None)
    if first is None:
        print(f"{args.film} over {args.via}: never locked; {readings[-1].get('warnings')}")
        return 1
    locked_at, readings = readings[first]["time"], readings[first:]
    delays = [reading["delay"]["ms"] for reading in readings if reading.get("delay")]
    statuses = Counter(reading.get("status") for reading in readings)
    false = Counter(event["kind"] for event in events if event["time"] > locked_at)
    share, wander = len(delays) / len(readings), float(np.ptp(delays))
    lips = [(reading.get("sound") or {}).get("lip_sync_ms") for reading in readings]
    lips_right = [abs(ms - LATE_MS) <= 1 for ms in lips if ms is not None]
    print(
        f"{args.film} over {args.via}: locked after {first / 4:.0f} s; a delay in {share:.0%} of readings, median "
        f"{np.median(delays):.0f} ms, wandering {wander:.0f} ms; {dict(statuses)}; false events {dict(false)}"
        + f"; lip-sync right in {sum(lips_right)} of {len(lips_right)} given"
        * args.lip_sync
    )
    alarmed = false or statuses.keys() - {"locked", "still"}
    lips_wrong = args.lip_sync and (not all(lips_right) or len(lips_right) < 0.8 * len(readings))
    unsteady = wander > (100 if args.via == "hls" else 20)
    wrong = not -10 <= np.median(delays) - DELAY_MS <= added_ms
    return int(bool(share < args.need or unsteady or wrong or alarmed or lips_wrong))


if __name__ == "__main__":
    sys.exit(main())
