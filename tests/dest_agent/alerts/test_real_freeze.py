"""A freeze, from real agents to a receiver on loopback. Run with -s to see the time that it takes."""

import time
from contextlib import ExitStack

import pytest

from dest_agent.alerts.store import QueueStore
from tests.support.agents import AgentProcess, DestProcess, wait_for
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import QCIF
from tests.support.hooks import SECRET, Hook

pytestmark = [pytest.mark.system, pytest.mark.realtime]


def test_a_freeze_is_told_within_3_s_and_the_message_outlasts_the_receiver_and_the_agent(tmp_path):
    with ExitStack() as stack:
        show, hook = Show(QCIF), stack.enter_context(Hook((503, {})))  # it fails as the first post comes
        before = stack.enter_context(PipeFeed(tmp_path / "before", show))
        after = stack.enter_context(PipeFeed(tmp_path / "after", show, 0.4))
        flags = "--link", "lab", "--webhook", hook.url
        dest = stack.enter_context(DestProcess(tmp_path, after.location, *flags, env={"RRCAL_WEBHOOK_SECRET": SECRET}))
        flags = "--link", "lab", "--to", dest.url
        stack.enter_context(AgentProcess(tmp_path / "source.log", "source", before.location, *flags))
        wait_for(lambda: dest.result()["geometry"], every_s=0.1)
        time.sleep(2)  # a verdict against the link needs features from 3 s before it

        after.fault, froze_s = "frozen", time.monotonic()
        began = hook.wait_for(1)
        print(f"\nWEBHOOK: a freeze arrived {began.at_s - froze_s:.2f} s after its first repeated picture")
        assert began.at_s - froze_s <= 3
        assert began.verified()["text"].startswith("`lab`: The output is frozen")

        hook.down()
        wait_for(lambda: dest.metric("rrcal_webhook_failing") and QueueStore(tmp_path).load()[0], every_s=0.1)
        assert dest.result()["status"] == "frozen"
        dest.kill()
        first_log = dest.log
        dest.start()
        dest.wait_for_log("Listening on")
        dest.wait_for_log("Connection refused")
        hook.up()

        again = hook.wait_for(2)
        assert (again.verified(), again.headers["webhook-id"]) == (began.json, began.headers["webhook-id"])
        assert int(again.headers["webhook-timestamp"]) > int(began.headers["webhook-timestamp"])
        wait_for(lambda: dest.metric("rrcal_webhook_messages_total", outcome="delivered") == 1)
        assert (dest.metric("rrcal_webhook_failing"), hook.told()) == (0, [("fault.began", "frozen")] * 2)
        assert "hunter2" not in first_log + dest.log + dest.http.get("/metrics").text
