import re
import socket

import httpx
import pytest

from core.choices import Method
from core.errors import InputError
from core.results.result import Delay, Result, Status
from rrcal.lab.demo import compare, run_demo
from rrcal.lab.rig import DemoRig, RigFailure
from rrcal.lab.schedule import Faults
from tests.support.agents import AgentProcess, running_processes, wait_for
from tests.support.footage import QCIF, clip_path, footage, write


@pytest.mark.parametrize(("measured_ms", "agrees"), [(404, True), (433, False)])
def test_a_wrong_or_missing_figure_does_not_agree(measured_ms, agrees):
    result = Result(status=Status.LOCKED, method=Method.PRECISE, delay=Delay(frames=12, ms=measured_ms, confidence=1))
    assert [row.agrees for row in compare(Faults(delay=0.4), result)] == [agrees, *[False] * 6]


def test_a_video_too_short_to_loop_is_refused(tmp_path):
    with pytest.raises(InputError, match="too short"):
        run_demo(write(tmp_path / "a.mkv", footage(QCIF, 30)), stay=False)


@pytest.mark.system
def test_a_process_that_dies_is_named_with_its_last_words():
    with (
        DemoRig(["generated"], {"demo": ["--gain=9"]}) as rig,
        pytest.raises(RigFailure, match=r"(?s)link ended.*gain: '9"),
    ):
        rig.start()


@pytest.mark.system
@pytest.mark.realtime
def test_the_demo_locks_follows_the_change_and_catches_the_freeze(tmp_path):
    # A token meant for the user's own agents must not lock the demo out of its own.
    with AgentProcess(tmp_path / "log", "demo", env={"RRCAL_READ_TOKEN": "meant-for-another-agent"}) as demo:
        try:
            assert demo.process.wait(120) == 0
        finally:
            demo.process.terminate()
            demo.process.wait(20)
    delays = [tuple(map(float, pair)) for pair in re.findall(r"delay \(ms\) +(\S+) +(\S+)", demo.log)]
    assert delays == [(applied, pytest.approx(applied, abs=5)) for applied in (400, 700, 700)]
    lip_syncs = [tuple(map(float, pair)) for pair in re.findall(r"lip-sync \(ms\) +(\S+) +(\S+)", demo.log)]
    assert lip_syncs == [(applied, pytest.approx(applied, abs=1)) for applied in (120, -25, -25)]
    assert float(re.search(r"freeze was caught, and measured as (\S+) s", demo.log)[1]) == pytest.approx(1.5, abs=0.1)


@pytest.mark.system
@pytest.mark.realtime
def test_it_takes_a_video_serves_the_dashboard_and_leaves_nothing_running_when_ended(tmp_path):
    with AgentProcess(tmp_path / "log", "demo", clip_path("bikes"), "--stay") as demo:
        try:
            url = demo.wait_for_log(r"Dashboard: (\S+)")[1]
            demo.wait_for_log("status: locked")
            assert "<html" in httpx.get(url, trust_env=False).text
        finally:
            demo.process.terminate()
            demo.process.wait(20)
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", httpx.URL(url).port)) != 0


@pytest.mark.system
def test_a_demo_that_is_killed_leaves_nothing_running_and_nothing_on_disk(tmp_path):
    def children():
        return {pid for pid, (parent, _) in running_processes().items() if parent == demo.process.pid}

    with AgentProcess(tmp_path / "log", "demo", env={"TMPDIR": str(tmp_path)}) as demo:
        wait_for(lambda: len(children()) == 5)
        assert list(tmp_path.glob("rrcal-demo-*"))
        started = children()
        demo.process.kill()
        wait_for(lambda: not started & running_processes().keys())
    assert not list(tmp_path.glob("rrcal-demo-*"))


@pytest.mark.system
@pytest.mark.realtime
def test_the_chain_has_each_hops_own_delay_and_its_freeze_lands_on_the_middle_one(tmp_path):
    with AgentProcess(tmp_path / "log", "demo", "--chain") as demo:
        assert demo.process.wait(120) == 0
    delays = {name: float(ms) for name, ms in re.findall(r"^ +(\w+) +\d+\.\d +(\d+\.\d) ", demo.log, re.MULTILINE)}
    assert delays == pytest.approx({"encoder": 300, "transcoder": 500, "packager": 400}, abs=10)
    assert re.findall(r"(\w+): froze .* origin (\w+); (.*)", demo.log) == [
        ("transcoder", "transcoder", "raises an alert"),
        ("packager", "transcoder", "no second alert"),
    ]
