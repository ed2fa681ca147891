"""A real chain: a hop that freezes, and then MediaMTX, whose RTMP and default HLS are two points."""

import json
import socket
import subprocess
import time
from contextlib import ExitStack, suppress

import pytest

from tests.support.agents import ROOT, AgentProcess, DestProcess, wait_for
from tests.support.chain import free_port
from tests.support.hooks import Hook

pytestmark = [pytest.mark.system, pytest.mark.realtime]

MEDIAMTX = ROOT / "build/mediamtx/bin/mediamtx"
FREEZE_AT_S, FREEZE_S = 20, 4
LINKS = """
[[links]]
name = "rtmp"
source = "studio"
input = "rtmp://127.0.0.1:{rtmp}/live"

[[links]]
name = "hls"
source = "studio"
input = "http://127.0.0.1:{hls}/live/index.m3u8"
after = "rtmp"
"""


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


@pytest.fixture
def running():
    with ExitStack() as stack:
        yield stack


def start(running, folder, *command):
    running.callback(running.enter_context(subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)).kill)


@pytest.fixture
def ports(running, tmp_path):
    """Of a MediaMTX that has its defaults, but for where it listens."""
    assert MEDIAMTX.exists(), "run .ci/install-mediamtx"
    ports = {"rtmp": free_port(), "hls": free_port()}
    settings = {f"{name}Address": f"127.0.0.1:{port}" for name, port in ports.items()}
    settings |= dict.fromkeys(("rtsp", "webrtc", "srt", "api", "metrics", "pprof", "playback"), False)
    (tmp_path / "mediamtx.yml").write_text(json.dumps(settings | {"paths": {"live": {}}}))
    start(running, tmp_path, MEDIAMTX, "mediamtx.yml")
    wait_for(lambda: all(map(listens, ports.values())))
    return ports


def test_a_freeze_before_mediamtx_has_the_first_point_as_its_origin_and_is_told_once(running, ports, tmp_path):
    def rrcal(name, *arguments):
        return running.enter_context(AgentProcess(tmp_path / f"{name}.log", *arguments))

    def freezes(link):
        return [each for each in dest.events(link) if each["kind"] == "freeze" and not each["open"]]

    programme, hop_port = f"tcp://127.0.0.1:{free_port()}", free_port()
    rrcal("programme", "link", "generated", programme, "--size=320x180", "--rate=25", "--no-sound")
    (tmp_path / "links.toml").write_text(LINKS.format(**ports))
    hook = running.enter_context(Hook())
    dest = running.enter_context(DestProcess(tmp_path, "--config", tmp_path / "links.toml", "--webhook", hook.url))
    rrcal("source", "source", programme, "--to", dest.url, "--link", "studio")
    hop = f"tcp://127.0.0.1:{hop_port}"
    rrcal("hop", "link", programme, hop, "--delay=0.4", "--gain=0.9", f"--at={FREEZE_AT_S}:freeze={FREEZE_S}")
    wait_for(lambda: listens(hop_port))
    publish = f"-v error -analyzeduration 600000 -i {hop} -c copy -f flv rtmp://127.0.0.1:{ports['rtmp']}/live"
    start(running, tmp_path, "ffmpeg", *publish.split())

    def hop_of_hls():
        found = dest.result("hls")["hop"] or {}
        return None not in (found.get("delay_ms"), found.get("gain")) and found

    added = wait_for(hop_of_hls, every_s=0.2)
    first, whole = dest.result("rtmp"), dest.result("hls")
    assert (first["hop"]["gain"], added["gain"]) == pytest.approx((0.9, 1), abs=0.02)
    assert 0 < added["delay_ms"] == pytest.approx(whole["delay"]["ms"] - first["delay"]["ms"], abs=150)
    steady_s = time.monotonic()

    wait_for(lambda: freezes("hls"), every_s=0.2)
    wait_for(lambda: ("fault.ended", "frozen") in hook.told())  # a second beginning would have come seconds before
    (cause,), (inherited,) = freezes("rtmp"), freezes("hls")
    assert (cause["origin"], inherited["origin"], inherited["cause"]) == ("rtmp", "rtmp", cause["id"])
    assert (cause["duration_s"], inherited["duration_s"]) == pytest.approx((FREEZE_S, FREEZE_S), abs=0.3)
    messages = [post.json for post in hook.posts if post.at_s > steady_s]
    assert [(each["type"], each["data"]["link"], each["data"]["kind"]) for each in messages] == [
        ("fault.began", "rtmp", "frozen"),
        ("fault.ended", "rtmp", "frozen"),
    ]
