"""A link's runner, with a worker that only says what it is told to."""

import queue
import threading
import time
from contextlib import closing

import pytest

from dest_agent.history.writer import HistoryWriter
from dest_agent.incidents.log import Observation
from dest_agent.incidents.point import Point
from dest_agent.link.live import STALE_S
from dest_agent.link_config import LinkConfig
from dest_agent.models import LiveResult, Motion
from dest_agent.pictures.store import PictureStore
from dest_agent.workers import runner as runners
from dest_agent.workers.measurer import Failure, Report, wall_time
from tests.support.agents import wait_for

RETRY_S = 0.5


@pytest.fixture
def rig(tmp_path, monkeypatch):
    """A queue of the worker's messages, where None ends it; a queue of results; and when each worker started."""
    messages, results, starts_s = queue.Queue(), queue.Queue(), []

    class Worker:
        def __init__(self, *_, **__):
            starts_s.append(time.monotonic())

        def messages(self):
            return iter(messages.get, None)

        def dismiss(self):
            messages.put(None)

        def close(self):
            return "It ended."

        kill = close

    monkeypatch.setattr(runners, "Worker", Worker)
    monkeypatch.setattr(runners, "RETRY_S", RETRY_S)
    with closing(HistoryWriter(tmp_path)) as history:
        config, pictures = LinkConfig(name="lab", input="-"), PictureStore(tmp_path, 1)
        runner = runners.LinkRunner(
            config, history, pictures, lambda news: results.put(news.result), Point(), threading.RLock()
        )
        runner.start()
        yield messages, results, starts_s
        runner.stop()
        runner.join(1)


@pytest.mark.parametrize(("age_s", "status"), [(0, "locked"), (STALE_S + 1, "acquiring")])
def test_a_result_that_is_old_when_it_comes_is_not_served(rig, age_s, status):
    messages, results, _ = rig
    result = LiveResult(status="locked", method="precise", link="lab", time=wall_time())
    messages.put(Report(Observation(result, time.monotonic() - age_s), Motion(), None))
    assert results.get(timeout=5).status == status


def test_a_failure_is_still_shown_just_after_the_restart(rig):
    messages, results, _ = rig
    result = LiveResult(status="no_video", method="precise", link="lab", time=wall_time())
    messages.put(Failure("It broke."))
    messages.put(Report(Observation(result, time.monotonic()), Motion(), None))
    shown = [results.get(timeout=5) for _ in range(2)][-1]
    assert (shown.status, [warning.code for warning in shown.warnings]) == ("no_video", ["internal_error"])


def test_a_worker_starts_again_at_once_unless_it_has_only_just_started(rig):
    messages, _, starts_s = rig
    time.sleep(RETRY_S + 0.1)
    ended_s = time.monotonic()
    messages.put(None)
    messages.put(None)
    wait_for(lambda: len(starts_s) == 3)
    assert starts_s[1] - ended_s < RETRY_S <= starts_s[2] - ended_s
