"""Faults that are interrupted, with real agents: each is on record once, and all views of it agree."""

import signal
import time
from contextlib import ExitStack
from datetime import datetime

import pytest
import trustme

from tests.support.agents import AgentProcess, DestProcess, wait_for
from tests.support.feeds import PipeFeed, Show, UdpFeed
from tests.support.footage import QCIF
from tests.support.hooks import Hook

pytestmark = [pytest.mark.system, pytest.mark.realtime]

TOKEN = "read-0123456789abcdef"


class Rig(ExitStack):
    def __init__(self, folder, make_feed):
        super().__init__()
        self.hook, show = self.enter_context(Hook()), Show(QCIF)
        before = self.enter_context(PipeFeed(folder / "before", show))
        self.feed = self.enter_context(make_feed(show))
        flags = "--link", "lab", "--pictures", "--webhook", self.hook.url
        self.dest = self.enter_context(DestProcess(folder, self.feed.location, *flags))
        flags = "--link", "lab", "--to", self.dest.url
        self.source = self.enter_context(AgentProcess(folder / "source.log", "source", before.location, *flags))
        self._known = set()

    def settle(self, seconds=2):
        wait_for(lambda: (result := self.dest.result())["geometry"] and not result["faults"], every_s=0.1)
        time.sleep(seconds)  # a verdict against the link needs features from 3 s before it
        self._known = {event["id"] for event in self.dest.events()}

    def events(self, kind):
        return [event for event in self.dest.events() if event["kind"] == kind and event["id"] not in self._known]

    def only(self, kind, **state):
        """The one new event of this kind, once it is in this state."""
        (event,) = wait_for(lambda: [each for each in self.events(kind) if state.items() <= each.items()], every_s=0.1)
        assert len(self.events(kind)) == 1
        return event

    def told(self, event):
        return {
            post.json["type"]: post.json["data"]
            for post in self.hook.posts
            if post.json["data"]["incident"] == event["id"]
        }

    def restart_dest(self, number):
        self.dest.process.send_signal(number)
        self.dest.process.wait(5)
        self.dest.start()
        self.dest.wait_for_log("Listening on")


class TestPipe:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory):
        folder = tmp_path_factory.mktemp("incidents")
        with Rig(folder, lambda show: PipeFeed(folder / "after", show, 0.4)) as rig:
            yield rig

    def test_a_freeze_that_the_feed_cuts_off_and_an_outage_that_outlasts_the_agent(self, rig):
        rig.settle()
        rig.feed.fault, began_s = "frozen", time.time()
        opened = rig.only("freeze", open=True)
        rig.feed.fault, rig.feed.sending, lasted_s = None, False, time.time() - began_s
        freeze, outage = rig.only("freeze", ending="feed_lost"), rig.only("no_video", open=True)
        assert datetime.fromisoformat(freeze["time"]).timestamp() == pytest.approx(began_s, abs=0.3)
        assert (freeze["id"], freeze["duration_s"]) == (opened["id"], pytest.approx(lasted_s, abs=0.3))
        assert rig.dest.metric("rrcal_events_total", kind="freeze") == 1
        pictured = rig.dest.http.get("/v1/links/lab/pictures").json()["events"]
        (pictures,) = (
            each["pictures"] for each in pictured if (each["time"], each["kind"]) == (freeze["time"], "freeze")
        )
        assert [picture["moment"] for picture in pictures] == ["before", "during"]

        wait_for(lambda: rig.told(outage))
        rig.restart_dest(signal.SIGKILL)
        assert rig.only("no_video", open=True)["id"] == outage["id"]
        rig.feed.sending = True
        for event in (rig.only("no_video", ending="mended"), freeze):
            ended = wait_for(lambda event=event: rig.told(event).get("fault.ended"))
            assert (ended["since"], ended["duration_s"]) == (event["time"], event["duration_s"])

    def test_black_is_one_incident_through_a_restart_of_either_agent(self, rig):
        rig.settle(0)
        rig.feed.fault, began_s = "black", time.monotonic()
        first = rig.only("black", open=True)
        rig.source.kill()
        rig.only("no_features", open=True)
        rig.source.start()
        rig.only("no_features", open=False)
        for number in (signal.SIGTERM, signal.SIGKILL):
            seen_s = rig.only("black", open=True)["duration_s"]
            rig.restart_dest(number)
            assert rig.only("black", ending="agent_stopped")["duration_s"] >= seen_s
        rig.only("black", open=True)
        rig.feed.fault, lasted_s = None, time.monotonic() - began_s
        black = rig.only("black", ending="mended")
        assert (black["id"], black["referenced"]) == (first["id"], True)
        assert black["duration_s"] == pytest.approx(lasted_s, abs=1)
        assert [post.json["type"] for post in rig.hook.posts if post.json["data"]["kind"] == "black"] == ["fault.began"]

    def test_history_shows_degraded_seconds(self, rig):
        rig.settle(7)  # for the link's usual to be learnt
        rig.feed.fault = "noisy"
        rig.only("degraded", open=True)
        rig.feed.fault = None
        samples = rig.dest.http.get("/v1/links/lab/history").json()["samples"]
        assert any("degraded" in each["faults"] and "degraded_picture" in each["warnings"] for each in samples)


def test_another_feed_with_timestamps_of_its_own_is_other_content(tmp_path):
    with Rig(tmp_path, lambda show: UdpFeed(show, 0.4)) as rig:
        rig.settle(3)
        rig.feed.fault, rig.feed.stamp_offset_s, began_s = "other", 5000, time.monotonic()
        rig.only("other_content", open=True)
        rig.feed.fault, rig.feed.stamp_offset_s, lasted_s = None, 0, time.monotonic() - began_s
        assert rig.only("other_content", ending="mended")["duration_s"] == pytest.approx(lasted_s, abs=1.5)


def test_a_point_follows_another_agent_over_tls_and_tells_for_itself_once_that_is_gone(tmp_path):
    authority, pem = trustme.CA(), tmp_path / "tls.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    with ExitStack() as stack:
        show, hook = Show(QCIF), stack.enter_context(Hook())
        studio, *feeds = (stack.enter_context(PipeFeed(tmp_path / f"{at}.y4m", show, at)) for at in (0, 0.2, 1.5))

        def start(name, feed, keys, *flags):
            (folder := tmp_path / name).mkdir()
            (folder / "links.toml").write_text(
                f'[[links]]\nname = "{name}"\ninput = "{feed.location}"\nsource = "studio"\n{keys}'
            )
            return stack.enter_context(
                DestProcess(folder, "--config", folder / "links.toml", "--webhook", hook.url, *flags)
            )

        first = start("a", feeds[0], "", "--tls-cert", pem, "--tls-key", pem, "--read-token", TOKEN)
        last = start("b", feeds[1], f'after = "{first.url}/v1/links/a"\nafter_token = "{TOKEN}"\nafter_ca = "{ca}"')
        flags = "--link", "studio", "--to", first.url, "--to", last.url, "--tls-ca", ca
        stack.enter_context(AgentProcess(tmp_path / "source.log", "source", studio.location, *flags))

        def airs(fault):
            for feed in feeds:
                feed.fault, feed.fault_from_s = fault, time.monotonic()

        hop = wait_for(lambda: (hop := last.result("b")["hop"]) and hop["delay_ms"] and hop, every_s=0.1)
        assert (hop["after"], hop["delay_ms"]) == ("a", pytest.approx(1300, abs=5))
        time.sleep(2)
        airs("black")
        (black,) = wait_for(lambda: [each for each in last.events("b") if each["kind"] == "black"], every_s=0.1)
        assert (black["origin"], black["cause"]) == ("a", hook.wait_for(1).json["data"]["incident"])

        first.kill()
        airs(None)
        last.wait_for_status("locked", "b")
        airs("frozen")
        assert hook.wait_for(2).json["data"]["link"] == "b"
        assert hook.told()[:2] == [("fault.began", "black"), ("fault.began", "frozen")]
        assert "upstream_lost" in [warning["code"] for warning in last.result("b")["warnings"]]
        assert TOKEN not in last.log
