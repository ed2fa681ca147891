"""Lost captions through both agents as real processes, over UDP, to a webhook, the metrics and the history."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.dest_agent.test_sound import QCIF, TOKENS, frames_of, play
from tests.support.agents import AgentProcess, DestProcess, wait_for
from tests.support.captions import CEA_608, DVB_DESCRIPTOR, PADDING, captioned, dvb, with_subtitles
from tests.support.chain import free_port
from tests.support.hooks import Hook

pytestmark = [pytest.mark.system, pytest.mark.realtime]

FRAMES = 40 * 15  # it plays on only while a busy machine holds the verdict back


def test_an_encoder_that_sends_only_padding_is_told(tmp_path):
    source = with_subtitles(
        captioned(tmp_path / "in.ts", lambda _: CEA_608, frames=FRAMES, format=QCIF), dvb(), DVB_DESCRIPTOR
    )
    output = captioned(tmp_path / "out.ts", lambda _: PADDING, frames=FRAMES, format=QCIF)
    near, far, stop = free_port(), free_port(), threading.Event()
    with (
        Hook() as hook,
        DestProcess(tmp_path, f"udp://127.0.0.1:{far}", "--link", "lab", "--webhook", hook.url, env=TOKENS) as dest,
        AgentProcess(
            tmp_path / "log", "source", f"udp://127.0.0.1:{near}", "--link", "lab", "--to", dest.url, env=TOKENS
        ),
        ThreadPoolExecutor(1) as player,
    ):
        wait_for(lambda: dest.result()["source"], every_s=0.3)
        player.submit(play, [(near, frames_of(source), 0), (far, frames_of(output), 0.4)], stop)
        try:
            wait_for(lambda: ("fault.began", "captions_lost") in hook.told(), timeout_s=40)
            assert dest.result()["captions"] == {"source": ["cea_608", "dvb_subtitles"], "output": []}
            assert [dest.metric("rrcal_captions", end=end, kind="cea_608") for end in ("source", "output")] == [1, 0]
            wait_for(lambda: "captions_lost" in [event["kind"] for event in dest.events()])
            last = dest.http.get("/v1/links/lab/history?order=desc&limit=1").json()["samples"][0]
            assert (last["source_captions"], last["captions"]) == (["cea_608", "dvb_subtitles"], [])
        finally:
            stop.set()
