import os

import pytest

# As the command line does: the matrices are small, and BLAS threads only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ON_THE_CLOCK = (
    "tests.support.agents.deadline_after",
    "video_io.live.input.LiveInput.start",
    "video_io.live.playback.Playback.start",
)


@pytest.fixture(autouse=True)
def slow_tests_keep_off_the_clock(request, monkeypatch):
    """They run at the lowest priority, where one that depends on the clock would fail only now and then."""
    marks = {mark.name for mark in request.node.iter_markers()}
    if marks & {"slow", "system", "realtime"} == {"slow"}:
        for name in ON_THE_CLOCK:
            monkeypatch.setattr(name, lambda *_: pytest.fail("It depends on the clock: mark it realtime, not slow."))
