import os
import signal
import sys
from pathlib import Path

import pytest

from core.errors import InputError
from tests.support.agents import AgentProcess, running_processes, wait_for
from tests.support.chain import free_port
from tests.support.receiving import problem_with, receiving, take
from tests.support.senders import assert_true_to_the_clip, ffmpeg
from video_io.live.input import LiveInput

SECRET = "open@ses-ame"


def relays_of(parent):
    return [pid for pid, (its_parent, last) in running_processes().items() if (its_parent, last) == (parent, "pipe:1")]


@pytest.mark.parametrize(
    ("query", "words"),
    [("passphrase=sesame", "10 to 79 characters"), ("latency=200", "microseconds"), ("latency=0.2s", "microseconds")],
)
def test_settings_that_cannot_be_meant_are_refused_at_once(query, words):
    with pytest.raises(InputError, match=words) as refusal:
        LiveInput(f"srt://127.0.0.1:9000?{query}")
    assert "sesame" not in str(refusal.value)


def test_with_no_program_the_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    with pytest.raises(InputError, match=r"imageio-ffmpeg.*rrcal\[ffmpeg\]"):
        LiveInput("rist://@127.0.0.1:9000")


@pytest.mark.system
@pytest.mark.realtime
def test_the_wheels_program_serves_and_is_started_again_when_it_dies(clip, frame_numbers, monkeypatch, tmp_path):
    port = free_port()
    with ffmpeg(clip, "-f", "mpegts", f"rist://127.0.0.1:{port}?buffer=100"):
        monkeypatch.setenv("PATH", str(tmp_path))
        with receiving(f"rist://@localhost:{port}?buffer=100") as video:
            epoch = take(video, 10)[-1].epoch
            (relay,) = relays_of(os.getpid())
            assert "imageio_ffmpeg" in Path(f"/proc/{relay}/cmdline").read_text()
            os.kill(relay, signal.SIGKILL)
            take(video, until=lambda arrival: arrival.epoch > epoch)
            assert_true_to_the_clip(take(video, 45)[15:], frame_numbers)
    wait_for(lambda: not relays_of(os.getpid()))


@pytest.mark.system
@pytest.mark.realtime
@pytest.mark.parametrize(("ours", "theirs"), [("listener", "caller"), ("caller", "listener")])
def test_a_wrong_passphrase_is_named_and_never_shown(ours, theirs, clip, tmp_path):
    url = f"srt://127.0.0.1:{free_port()}"
    arguments = f"{url}?mode={ours}&passphrase={SECRET}", "--link", "a", "--to", f"http://127.0.0.1:{free_port()}"
    with AgentProcess(tmp_path / "log", "source", *arguments) as agent:
        (_,) = wait_for(lambda: relays_of(agent.process.pid))
        with ffmpeg(clip, "-f", "mpegts", f"{url}?mode={theirs}&passphrase=something-else"):
            agent.wait_for_log("do not have the same passphrase")
    assert "open" not in agent.log
    assert "ses-ame" not in agent.log


@pytest.mark.system
@pytest.mark.realtime
@pytest.mark.parametrize("program", ["system", "wheel"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("srt://127.0.0.1:{}?mode=listener&passphrase={}", "srt://127.0.0.1:{}?passphrase={}"),
        ("rist://@127.0.0.1:{}?aes-type=128&buffer=100&secret={}", "rist://127.0.0.1:{}?aes-type=128&secret={}"),
    ],
)
def test_the_program_has_the_passphrase_and_the_process_list_has_not(program, ours, theirs, clip, monkeypatch):
    port, path = free_port(), os.environ["PATH"]
    monkeypatch.setenv("PATH", path if program == "system" else "")
    with receiving(ours.format(port, "open-ses-ame")) as video:
        (relay,) = wait_for(lambda: relays_of(os.getpid()))
        monkeypatch.setenv("PATH", path)
        wait_for(lambda: f":{port:04X} " in Path("/proc/net/udp").read_text())
        with ffmpeg(clip, "-f", "mpegts", theirs.format(port, "open-ses-ame")):
            take(video, 1)
            assert "ses-ame" not in Path(f"/proc/{relay}/cmdline").read_text()
    wait_for(lambda: not relays_of(os.getpid()))


@pytest.mark.system
def test_an_agent_takes_secrets_off_its_own_command_line(tmp_path):
    url, token = f"srt://127.0.0.1:{free_port()}?mode=listener&passphrase={SECRET}", "ses-ame" * 3
    arguments = url, "--link", "a", "--to", f"http://127.0.0.1:{free_port()}"
    with AgentProcess(
        tmp_path / "log", "source", *arguments, "--feature-token", token, f"--feature-token={token}"
    ) as agent:
        wait_for(lambda: relays_of(agent.process.pid))
        shown = Path(f"/proc/{agent.process.pid}/cmdline").read_text()
    assert ("ses-ame" in shown, "srt://127.0.0.1" in shown) == (False, True)


def test_a_secret_that_rist_would_not_use_is_refused():
    with pytest.raises(InputError, match="no encryption"):
        LiveInput("rist://@127.0.0.1:9000?rist_profile=simple&secret=sesame")


@pytest.mark.system
def test_a_waiting_program_ends_with_an_agent_that_is_killed(tmp_path):
    arguments = f"srt://127.0.0.1:{free_port()}?mode=listener", "--link", "a", "--to", f"http://127.0.0.1:{free_port()}"
    with AgentProcess(tmp_path / "log", "source", *arguments) as agent:
        (relay,) = wait_for(lambda: relays_of(agent.process.pid))
        wait_for(lambda: "child.py" not in Path(f"/proc/{relay}/cmdline").read_text())
    wait_for(lambda: relay not in running_processes())


@pytest.mark.system
@pytest.mark.parametrize(
    ("query", "words"), [("connect_timeout=200", "no sender accepts"), ("mode=odd", "ffmpeg cannot")]
)
def test_a_failure_of_the_program_is_shown_without_the_passphrase(query, words):
    with receiving(f"srt://127.0.0.1:{free_port()}?{query}&passphrase={SECRET}") as video:
        assert "ses-ame" not in problem_with(video, words)
