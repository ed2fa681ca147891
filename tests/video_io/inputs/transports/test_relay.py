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
def test_a_waiting_program_ends_with_an_agent_that_is_killed(tmp_path):
    arguments = f"srt://127.0.0.1:{free_port()}?mode=listener", "--link", "a", "--to", f"http://127.0.0.1:{free_port()}"
    with AgentProcess(tmp_path / "log", "source", *arguments) as agent:
        (relay,) = wait_for(lambda: relays_of(agent.process.pid))
        wait_for(lambda: "tether" not in Path(f"/proc/{relay}/cmdline").read_text())
    wait_for(lambda: relay not in running_processes())


@pytest.mark.system
@pytest.mark.parametrize(
    ("query", "words"), [("connect_timeout=200", "no sender accepts"), ("mode=odd", "ffmpeg cannot")]
)
def test_a_failure_of_the_program_is_shown_without_the_passphrase(query, words):
    with receiving(f"srt://127.0.0.1:{free_port()}?{query}&passphrase={SECRET}") as video:
        assert "ses-ame" not in problem_with(video, words)
