"""A live input, and waiting for what comes out of it."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

from tests.support.agents import wait_for
from video_io.live.input import LiveInput

DEADLINE_S = 30


@contextmanager
def receiving(location, options=None, with_sound=False):
    video = LiveInput(location, options, with_sound=with_sound)
    video.start()
    try:
        yield video
    finally:
        video.close()


@contextmanager
def sending(data):
    """The URL of a server that sends this to one caller, and then stays silent."""
    done = threading.Event()

    def send(server):
        with suppress(OSError), server.accept()[0] as caller:
            caller.sendall(data)
            done.wait()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=send, args=(server,), daemon=True).start()
        try:
            yield f"tcp://127.0.0.1:{server.getsockname()[1]}"
        finally:
            done.set()


def take(video, count=None, until=None):
    """`count` arrivals, or those up to the first for which `until` is true."""
    arrivals, deadline_s = [], time.monotonic() + DEADLINE_S
    while len(arrivals) != count and not (until and arrivals and until(arrivals[-1])):
        assert time.monotonic() < deadline_s, f"only {len(arrivals)} pictures came: {video.problem}"
        if arrival := video.get(0.05):
            arrivals.append(arrival)
    return arrivals


def take_with_sound(video, until):
    """Arrivals and blocks of sound, up to when `until` is true of the two lists or the input ends."""
    arrivals, blocks, deadline_s = [], [], time.monotonic() + DEADLINE_S
    while not (until(arrivals, blocks) or video.ended):
        assert time.monotonic() < deadline_s, f"{len(arrivals)} pictures, {len(blocks)} blocks: {video.notices}"
        arrivals += filter(None, [video.get(0.05)])
        blocks += video.take_sound()
    return arrivals, blocks + video.take_sound()


def problem_with(video, words):
    return wait_for(lambda: words in (problem := video.problem or "") and problem, every_s=0.01)
