"""What can go wrong around a link, on real processes. Run with -s to see each one's times."""

import os
import resource
import signal
import time
from contextlib import ExitStack, contextmanager, nullcontext
from datetime import datetime
from functools import partial

import httpx
import pytest

from tests.support.agents import AgentProcess, DestProcess, links_file, running_processes, wait_for
from tests.support.feeds import TS_CLOCK, PipeFeed, Show, TcpFeed, UdpFeed
from tests.support.footage import QCIF
from tests.support.relay import Relay

pytestmark = [pytest.mark.system, pytest.mark.realtime]

DELAY_S = 0.4
RIGHT_MS = 5
SHOWN_WITHIN_S, LOCKED_WITHIN_S = 3, 10
FAULT_S = 4
STEADY_S = 1.5


class Rig(ExitStack):
    """A source agent on a pipe, a relay, and a destination agent on the given feed."""

    def __init__(self, folder, make_feed, with_other_link=False):
        super().__init__()
        self.folder, self.show, self.true_ms = folder, Show(QCIF), DELAY_S * 1000
        self.before = self.enter_context(PipeFeed(folder / "before", self.show))
        self.after = self.enter_context(make_feed(self.show))
        links = self.after.location, "--link", "lab", "--pictures"
        if with_other_link:
            os.mkfifo(folder / "empty")
            links = "--config", links_file(folder, {"lab": self.after.location, "other": folder / "empty"})
        self.dest = self.enter_context(DestProcess(folder, *links, **self._hobble("dest")))
        self.relay = self.enter_context(Relay(self.dest.port))
        arguments = ("source", self.before.location, "--link", "lab", "--to", self.relay.url)
        self.source = self.enter_context(AgentProcess(folder / "source.log", *arguments, **self._hobble("source")))

    def _hobble(self, agent):
        return {"module": "tests.support.hobbled_rrcal", "env": {"HOBBLE": str(self.folder / agent)}}

    def look(self):
        """The status and the warnings' codes. Every look at the link checks its delay."""
        try:
            result = self.dest.http.get("/v1/links/lab", timeout=0.5).json()
        except httpx.TransportError:
            return {"unreachable"}
        if result["delay"]:
            assert result["delay"]["ms"] == pytest.approx(self.true_ms, abs=RIGHT_MS), result
        assert (result["status"] == "locked") == (result["delay"] is not None), result
        return {result["status"], *(warning["code"] for warning in result["warnings"])}

    def watch(self, seconds):
        start_s, seen = time.monotonic(), []
        while time.monotonic() < start_s + seconds:
            signs = self.look()
            seen.append((time.monotonic() - start_s, signs))
            time.sleep(0.05)
        return seen

    def seconds_to_lock(self):
        """Until the start of a lock that lasts."""
        start_s = time.monotonic()
        while True:
            wait_for(lambda: "locked" in self.look())
            locked_s = time.monotonic()
            if all("locked" in signs for _, signs in self.watch(STEADY_S)):
                return locked_s - start_s
            assert locked_s - start_s < 30

    def survive(self, name, fault, shows=None, gap=None, seconds=FAULT_S, blameless=True):
        """`shows` is a status or a warning; without it, the fault may or may not break the lock."""
        self.seconds_to_lock()
        known = self.dest.events()
        with fault:
            seen = self.watch(seconds)
        locked_s = self.seconds_to_lock()
        shown_s = next((at_s for at_s, signs in seen if shows in signs), None)
        unlocked = sum("locked" not in signs for _, signs in seen) / len(seen)
        shown = f"{shows} after {shown_s:.1f} s" if shown_s is not None else f"unlocked {unlocked:.0%} of the time"
        print(f"\nFAULT {name}: {shown}; locked {locked_s:.1f} s after its end")
        assert locked_s <= LOCKED_WITHIN_S
        if shows:
            assert shown_s is not None, seen
            assert shown_s <= SHOWN_WITHIN_S, [(round(at_s, 1), signs) for at_s, signs in seen[::4]]
            assert shows in seen[-1][1]

        def recorded():
            return {event["kind"] for event in self.dest.events() if event not in known}

        if gap:
            wait_for(lambda: gap in recorded(), timeout_s=10)
        if blameless:
            assert not recorded() & {"freeze", "skip", "delay_step", "rate_drop", "other_content"}
        return seen


@contextmanager
def setting(thing, name, value):
    before = getattr(thing, name)
    setattr(thing, name, value)
    try:
        yield
    finally:
        setattr(thing, name, before)


@contextmanager
def between(begin, end=lambda: None):
    begin()
    try:
        yield
    finally:
        end()


def always_locked(seen):
    return all("locked" in signs for _, signs in seen)


class TestAgentsAndTheirConnection:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory):
        folder = tmp_path_factory.mktemp("pipes")
        with Rig(folder, lambda show: PipeFeed(folder / "after", show, DELAY_S)) as rig:
            yield rig

    def test_source_killed(self, rig):
        rig.survive("source killed", between(rig.source.kill, rig.source.start), "no_features", "no_features")

    def test_destination_killed(self, rig):
        wait_for(lambda: len(rig.dest.http.get("/v1/links/lab/history").json()["samples"]) > 3)
        shown = {}

        def read_and_kill():
            shown.update(samples=rig.dest.http.get("/v1/links/lab/history").json()["samples"], events=rig.dest.events())
            rig.dest.kill()

        rig.survive("destination killed", between(read_and_kill, rig.dest.start), "unreachable", "agent_down", 2)
        assert rig.dest.http.get("/v1/links/lab/history").json()["samples"][: len(shown["samples"])] == shown["samples"]
        assert [event for event in shown["events"] if event not in rig.dest.events()] == []

    @pytest.mark.parametrize("how", ["cut", "swallowing"])
    def test_connection_lost(self, rig, how):
        rig.survive(f"connection {how}", setting(rig.relay, how, True), "no_features", "no_features")

    def test_connection_slowed(self, rig):
        assert always_locked(rig.survive("connection slowed", setting(rig.relay, "outward_delay_s", 0.6)))

    def test_connection_duplicated(self, rig):
        assert always_locked(rig.survive("connection duplicated", setting(rig.relay, "duplicating", True), seconds=3))

    def test_second_source(self, rig):
        @contextmanager
        def rival():
            with PipeFeed(rig.folder / "rival", rig.show, 0.2) as feed:
                arguments = ("source", feed.location, "--link", "lab", "--to", rig.dest.url)
                with AgentProcess(rig.folder / "rival.log", *arguments) as second:
                    second.wait_for_log("HTTP 409. Another source agent")
                    yield

        assert always_locked(rig.survive("second source", rival(), "second_source"))

    @pytest.mark.parametrize(("feed", "status"), [("before", "no_features"), ("after", "no_video")])
    def test_sender_stops(self, rig, feed, status):
        rig.survive(f"sender {feed} the link stops", setting(getattr(rig, feed), "sending", False), status, status)

    @pytest.mark.parametrize("step_s", [-3600, 10**9])
    def test_wall_clock_steps(self, rig, step_s):
        files = [rig.folder / f"{agent}.step" for agent in ("source", "dest")]
        oldest = rig.dest.http.get("/v1/links/lab/history?limit=1").json()["samples"]

        @contextmanager
        def stepped():
            for file in files:
                file.write_text(str(step_s))
            yield
            told_s = datetime.fromisoformat(rig.dest.result()["time"]).timestamp()
            for file in files:
                file.unlink()
            assert told_s == pytest.approx(time.time() + step_s, abs=5)

        # Old rows are removed every ten seconds, and a step of thirty years must take none.
        assert always_locked(rig.survive(f"wall clock {step_s:+} s", stepped(), seconds=2 if step_s < 0 else 11))
        assert oldest[0] in rig.dest.http.get("/v1/links/lab/history").json()["samples"]

    @pytest.mark.parametrize("agent", ["source", "dest"])
    def test_agent_too_slow(self, rig, agent):
        slow = rig.folder / f"{agent}.slow"
        rig.survive(f"{agent} too slow", between(slow.touch, slow.unlink), "overload", "overload", seconds=6)
        assert rig.dest.result()[agent]["shed_frames"] > 0

    def test_destination_paused(self, rig):
        signals = (partial(rig.dest.process.send_signal, number) for number in (signal.SIGSTOP, signal.SIGCONT))
        known = rig.dest.events()
        rig.survive("destination paused", between(*signals), "unreachable", "overload")
        assert "no_features" not in [event["kind"] for event in rig.dest.events()[len(known) :]]

    def test_disk_full(self, rig):
        def limit_files(size):
            return lambda: resource.prlimit(rig.dest.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

        @contextmanager
        def full():
            with between(limit_files(0), limit_files(resource.RLIM_INFINITY)):
                yield
                assert "rrcal_history_writable 0.0" in rig.dest.http.get("/metrics").text
                with setting(rig.after, "sending", False):  # an event, whose pictures cannot be stored
                    wait_for(lambda: "no_video" in rig.look())
                    assert rig.dest.http.get("/v1/links/lab/picture").status_code == 404
                wait_for(lambda: {"locked", "pictures_failed"} <= rig.look())
                assert rig.dest.http.get("/v1/links/lab/picture").content.startswith(b"\xff\xd8")

        assert always_locked(rig.survive("disk full", full(), "history_failed"))
        wait_for(lambda: "history_failed" not in rig.look())

    def test_sigterm(self, rig):
        rig.seconds_to_lock()
        with rig.dest.http.stream("GET", "/v1/links/lab/stream"), setting(rig.relay, "swallowing", True):
            for name, agent in (("source", rig.source), ("destination", rig.dest)):
                start_s = time.monotonic()
                agent.process.send_signal(signal.SIGTERM)
                assert agent.process.wait(2) == 0
                print(f"\nFAULT SIGTERM: the {name} ended after {time.monotonic() - start_s:.1f} s")
                assert "Traceback" not in agent.log
        assert not (rig.folder / "history.sqlite-wal").exists()


class TestOneLinkAmongSeveral:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory):
        folder = tmp_path_factory.mktemp("several")
        with Rig(folder, lambda show: PipeFeed(folder / "after", show, DELAY_S), with_other_link=True) as rig:
            yield rig

    def test_its_process_crashes(self, rig):
        crash = between(lambda: os.kill(rig.dest.link_processes()["lab"], signal.SIGKILL))
        rig.survive("link's process killed", crash, "internal_error", "agent_down", seconds=0.3)
        assert "Link lab: measuring failed, and starts again. Its process ended: Killed." in rig.dest.log

    def test_another_link_hangs_and_crashes(self, rig):
        other = rig.dest.link_processes()["other"]
        signals = (partial(os.kill, other, number) for number in (signal.SIGSTOP, signal.SIGKILL))
        assert always_locked(rig.survive("another link hangs", between(*signals), seconds=2))
        wait_for(lambda: rig.dest.link_processes().get("other", other) != other)
        events = partial(rig.dest.http.get, "/v1/links/other/events")
        down = wait_for(lambda: [each for each in events().json()["events"] if each["kind"] == "agent_down"])
        assert [each["duration_s"] >= 2 for each in down] == [True]

    def test_links_outlive_the_process_that_forked_them(self, rig):
        (server,), links = rig.dest.children(), rig.dest.link_processes()
        kill = between(partial(os.kill, server, signal.SIGKILL))
        assert always_locked(rig.survive("fork server killed", kill, seconds=0.5))
        for pid in links.values():
            os.kill(pid, signal.SIGKILL)
        wait_for(lambda: rig.dest.link_processes().keys() == links.keys())

    @pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
    def test_no_process_outlives_the_agent(self, rig, number):
        rig.seconds_to_lock()
        workers = set(rig.dest.link_processes().values())
        assert len(workers) == 2
        workers |= set(rig.dest.children())
        rig.dest.process.send_signal(number)
        assert rig.dest.process.wait(2) == (0 if number == signal.SIGTERM else -number)
        wait_for(lambda: not workers & running_processes().keys(), timeout_s=5)
        assert "Traceback" not in rig.dest.log
        if number == signal.SIGKILL:
            rig.dest.start()


class TestTcpSender:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory):
        with Rig(tmp_path_factory.mktemp("tcp"), lambda show: TcpFeed(show, DELAY_S, sending=False)) as rig:
            yield rig

    def test_sender_never_starts(self, rig):
        rig.after.sending = False
        wait_for(lambda: "no_video" in rig.look())
        assert all("no_video" in signs for _, signs in rig.watch(3))
        rig.after.sending = True
        locked_s = rig.seconds_to_lock()
        print(f"\nFAULT sender never starts: no_video throughout; locked {locked_s:.1f} s after its end")
        assert locked_s <= LOCKED_WITHIN_S
        wait_for(lambda: "no_video" in [event["kind"] for event in rig.dest.events()])

    @pytest.mark.parametrize(("switch", "value"), [("silent", True), ("sending", False)], ids=["midway", "at once"])
    def test_sender_accepts_and_stays_silent(self, rig, switch, value):
        rig.after.sending = True
        rig.survive(f"sender silent ({switch})", setting(rig.after, switch, value), "no_video", "no_video", seconds=6)


class TestTransportStream:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory):
        with Rig(tmp_path_factory.mktemp("udp"), lambda show: UdpFeed(show, DELAY_S)) as rig:
            # A transport stream's frame is known to be whole only when a later one begins.
            late_frames = (rig.dest.wait_for_status("locked")["delay"]["ms"] / 1000 - DELAY_S) / QCIF.frame_s
            assert round(late_frames) in (1, 2)
            rig.true_ms = (DELAY_S + round(late_frames) * QCIF.frame_s) * 1000
            yield rig

    @pytest.mark.parametrize("harm", ["lost_share", "corrupt_share"])
    def test_damaged_packets(self, rig, harm):
        rig.survive(f"{harm} 10 %", setting(rig.after, harm, 0.1), seconds=5, blameless=False)

    def test_all_packets_lost(self, rig):
        rig.survive("all packets lost", setting(rig.after, "lost_share", 1), "no_video", "no_video", blameless=False)

    @pytest.mark.parametrize("offset_s", [5000, 100], ids=["forwards", "backwards"])
    def test_timestamps_jump(self, rig, offset_s):
        jump = between(lambda: setattr(rig.after, "stamp_offset_s", offset_s))
        rig.survive(f"timestamps jump to {offset_s}", jump, seconds=1, blameless=False)

    def test_timestamps_wrap(self, rig):
        wrap_s = time.monotonic() + 8
        rig.after.stamp_offset_s = round(2**33 / TS_CLOCK - (wrap_s - rig.show.start_s - DELAY_S))
        rig.watch(1)
        rig.seconds_to_lock()
        rig.watch(wrap_s - 1 - STEADY_S - time.monotonic())
        assert time.monotonic() + STEADY_S < wrap_s
        rig.survive("timestamps wrap", nullcontext(), seconds=2, blameless=False)

    def test_size_changes(self, rig):
        change = between(lambda: setattr(rig.after, "size", (352, 288)))
        rig.survive("size changes", change, seconds=1, blameless=False)
        assert rig.dest.result()["dest"]["video"]["width"] == 352
