"""A live input, and waiting for what comes out of it."""

import time
from contextlib import contextmanager

from tests.support.agents import wait_for
from video_io.live import LiveInput

DEADLINE_S = 30


@contextmanager
def receiving(location, options=None):
    video = LiveInput(location, options)
    video.start()
    try:
        yield video
    finally:
        video.close()


def take(video, count=None, until=None):
    """`count` arrivals, or those up to the first for which `until` is true."""
    arrivals, deadline_s = [], time.monotonic() + DEADLINE_S
    while len(arrivals) != count and not (until and arrivals and until(arrivals[-1])):
        assert time.monotonic() < deadline_s, f"only {len(arrivals)} pictures came: {video.problem}"
        if arrival := video.get(0.05):
            arrivals.append(arrival)
    return arrivals


def problem_with(video, words):
    return wait_for(lambda: words in (problem := video.problem or "") and problem, every_s=0.01)
