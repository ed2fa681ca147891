"""`make lab-test`: the compose lab, run for real. Its name keeps it out of other runs, which need no Docker."""

import time
from dataclasses import dataclass

import httpx
import pytest
import yaml

from dest_agent.incidents.causes import RECOVERY_S, STEP_EDGE_S
from tests.support.agents import ROOT, wait_for
from tests.support.compose import SERVICES, running_lab
from tests.support.image import LackError

DOCKERFILE = ROOT / "deploy/Dockerfile"
DELAY_TOLERANCE_MS = 10


@dataclass(frozen=True)
class Applied:
    delay_ms: float
    shift: tuple[float, float]
    scale: float
    gain: float
    offset: float
    lip_sync_ms: float

    @property
    def flags(self):
        delay, shift = self.delay_ms / 1000, "{},{}".format(*self.shift)
        picture = f"--delay {delay} --shift={shift} --scale {self.scale} --gain {self.gain} --offset={self.offset}"
        return f"{picture} --lip-sync={self.lip_sync_ms / 1000}"


DEFAULT = Applied(400, (4, -2), 1.02, 0.9, 6, 80)  # how the schedule in docker-compose.yml begins
CHOSEN = Applied(900, (-3, 5), 0.98, 1.05, -8, -25)
TRANSCODER_MS = 600


@pytest.fixture(scope="module")
def built_lab():
    try:
        with running_lab() as lab:
            yield lab
    except LackError as lack:
        pytest.exit(str(lack), returncode=1)


@pytest.fixture
def lab(built_lab):
    yield built_lab
    built_lab.print_logs()


@pytest.fixture(scope="module")
def chosen_faults(built_lab):
    built_lab.compose("up", "--detach", LAB_FAULTS=CHOSEN.flags)


@pytest.fixture
def steady_lab(lab, chosen_faults):
    wait_for(lambda: (now := result(lab)) and now["delay"] and is_right(now["delay"], CHOSEN), every_s=0.2)
    return lab


def get(lab, route="", link="lab", **query):
    # This is plain HTTP. Loading the authorities for each poll would take up to half a core from the lab.
    reply = httpx.get(f"{lab.url}/v1/links/{link}{route}", params=query, trust_env=False, verify=False)
    return reply.raise_for_status().json()


def result(lab):
    try:
        return get(lab)
    except httpx.TransportError:
        return None


def is_right(delay, applied):
    return abs(delay["ms"] - applied.delay_ms) <= DELAY_TOLERANCE_MS


def wait_for_status(lab, status):
    """Whatever is broken meanwhile, the delay must be right or absent."""

    def look():
        now = result(lab)
        assert not (now and now["delay"]) or is_right(now["delay"], CHOSEN), now
        return now and now["status"] == status and now

    return wait_for(look, every_s=0.1)


def check_figures(lab, applied):
    def complete():
        now = result(lab)
        picture = now and now["delay"] and now["geometry"] and now["levels"] and now["traffic"]["bits_per_second"]
        return picture and now["sound"] and now["sound"]["lip_sync_ms"] is not None

    wait_for(complete, timeout_s=45, every_s=0.2)
    time.sleep(5)  # the first figures rest on a second or two of video
    now = get(lab)
    geometry, luma, traffic = now["geometry"], now["levels"]["y"], now["traffic"]
    assert now["status"] == "locked"
    assert is_right(now["delay"], applied), now
    assert (geometry["shift_x"], geometry["shift_y"]) == pytest.approx(applied.shift, abs=0.5)
    assert (geometry["scale_x"], geometry["scale_y"]) == pytest.approx((applied.scale, applied.scale), abs=0.002)
    assert luma["gain"] == pytest.approx(applied.gain, abs=0.01)
    assert luma["offset"] == pytest.approx(applied.offset, abs=1.5)
    assert now["sound"]["lip_sync_ms"] == pytest.approx(applied.lip_sync_ms, abs=1)
    assert ("lip_sync" in [warning["code"] for warning in now["warnings"]]) == (applied is DEFAULT)
    assert traffic["bits_per_second"] <= traffic["budget_bits_per_second"]


def wait_for_event(lab, kind, since):
    wait_for(lambda: kind in [event["kind"] for event in get(lab, "/events", start=since)["events"]], every_s=0.2)


def test_the_lab_measures_its_default_faults(lab):
    check_figures(lab, DEFAULT)


def test_every_container_is_healthy_and_none_is_root(lab):
    for service in SERVICES:
        wait_for(lambda service=service: lab.state(service)["Health"]["Status"] == "healthy", every_s=1)
        assert lab.docker("exec", service, "id", "--user") == "10001"


def test_users_build_on_the_dockerfiles_own_base_and_publish_only_on_loopback(lab):
    config = lab.compose("--profile", "monitoring", "config", BASE_IMAGE="", WHEELS="")
    services = yaml.safe_load(config)["services"]
    assert f"ARG BASE_IMAGE={services['programme']['build']['args']['BASE_IMAGE']}\n" in DOCKERFILE.read_text()
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert ["127.0.0.1" in str(port) for port in ports] == [True] * 3


def test_the_image_can_receive_srt(lab):
    script = """
import os, time
from video_io.live.input import LiveInput
video = LiveInput("srt://127.0.0.1:9000?connect_timeout=200")
video.start()
while "yet" in video.problem:
    time.sleep(0.05)
print(video.problem, flush=True)
os._exit(0)  # as an agent does: the interpreter can crash if it shuts down under an input's threads
"""
    assert "no sender accepts the call" in lab.docker("exec", "dest", "python", "-c", script)


def test_the_image_holds_the_dashboard(lab):
    with httpx.Client(base_url=lab.url, trust_env=False) as web:
        assert "static/main.js" in web.get("/").text
        assert web.get("/static/main.js").status_code == 200


def test_the_lab_measures_chosen_faults(steady_lab):
    check_figures(steady_lab, CHOSEN)


def test_the_second_hop_has_only_its_own_figures(steady_lab):
    def measured():
        hop = get(steady_lab, link="transcoder")["hop"]
        return None not in (hop["delay_ms"], hop["gain"], hop["lip_sync_ms"]) and hop

    hop = wait_for(measured, timeout_s=45, every_s=0.2)
    assert hop["after"] == "lab"
    assert hop["delay_ms"] == pytest.approx(TRANSCODER_MS, abs=DELAY_TOLERANCE_MS)
    assert hop["gain"] == pytest.approx(1, abs=0.02)
    assert hop["lip_sync_ms"] == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("service", "origin"), [("transcoder", "transcoder"), ("link", "lab")])
def test_a_loss_at_the_end_of_the_chain_names_the_hop_that_stopped(steady_lab, service, origin):
    def losses():
        incidents = get(steady_lab, link="transcoder")["incidents"]
        return [each["origin"] for each in incidents if each["kind"] == "no_video" and each["duration_s"] > 5]

    wait_for(lambda: get(steady_lab, link="transcoder")["status"] == "locked", every_s=0.2)
    time.sleep(RECOVERY_S + STEP_EDGE_S)  # any sooner, the loss would be taken for the end of the last outage
    steady_lab.docker("stop", service)
    try:
        assert wait_for(losses, every_s=0.2) == [origin]
    finally:
        steady_lab.docker("start", service)


@pytest.mark.parametrize(
    ("service", "status"), [("link", "no_video"), ("source", "no_features"), ("programme", "no_video")]
)
def test_a_stopped_container_is_reported_and_its_return_locks(steady_lab, service, status):
    since = get(steady_lab)["time"]
    steady_lab.docker("stop", service)
    try:
        assert steady_lab.state(service)["ExitCode"] == 0
        assert wait_for_status(steady_lab, status)["delay"] is None
    finally:
        steady_lab.docker("start", service)
    wait_for_status(steady_lab, "locked")
    wait_for_event(steady_lab, status, since)


@pytest.mark.parametrize(("service", "status"), [("link", "no_video"), ("source", "no_features")])
def test_a_container_that_is_cut_off_is_reported_and_its_return_locks(steady_lab, service, status):
    since = get(steady_lab)["time"]
    steady_lab.cut_off(service)
    try:
        assert wait_for_status(steady_lab, status)["delay"] is None
        wait_for(lambda: steady_lab.state(service)["Health"]["Status"] == "unhealthy", timeout_s=45, every_s=1)
    finally:
        steady_lab.reconnect(service)
    wait_for_status(steady_lab, "locked")
    wait_for_event(steady_lab, status, since)


def test_history_outlives_a_destination_that_is_killed_and_replaced(steady_lab):
    before = get(steady_lab, "/history")["samples"]
    steady_lab.docker("kill", "dest")
    steady_lab.docker("rm", "dest", "--force")
    steady_lab.compose("up", "--detach", "dest")
    wait_for_status(steady_lab, "locked")
    assert any(sample["status"] == "locked" for sample in before)
    assert get(steady_lab, "/history")["samples"][: len(before)] == before
    wait_for_event(steady_lab, "agent_down", before[-1]["time"])
