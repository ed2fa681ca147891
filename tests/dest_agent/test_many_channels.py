"""Sixteen channels beside NTSC through both agents as real processes. Run it with -s to see its figures."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from fractions import Fraction
from itertools import islice

import av
import numpy as np
import pytest

from core.media.picture import VideoFormat
from protocol.codec import decode
from protocol.messages import FeatureMessage
from rrcal.lab.programme import programme
from tests.support.agents import AgentProcess, DestProcess, wait_for
from tests.support.chain import FEATURE_TOKEN, free_port
from tests.support.hooks import Hook
from tests.support.relay import Relay
from tests.support.sound_link import resampled, voice
from tests.support.sounds import with_streams

pytestmark = [pytest.mark.system, pytest.mark.realtime]

NTSC, BUDGET = VideoFormat(720, 486, Fraction(30000, 1001)), 25_028
SECONDS, DIES_S, DELAY_S, TOLD_S = 20, 13, 0.4, 5
LANGUAGES = "eng", "eng", "fra", "fra", "deu", "deu", "spa", "spa"


def pictures(path):
    with av.open(str(path), "w") as output:
        stream = output.add_stream("libx264", NTSC.rate, {"preset": "ultrafast", "g": "30", "crf": "26"})
        stream.width, stream.height = NTSC.width, NTSC.height
        for one in islice(programme(NTSC, seed=2), round(SECONDS * NTSC.rate)):
            planes = np.concatenate([plane.ravel() for plane in (one.y, one.cb, one.cr)])
            output.mux(stream.encode(av.VideoFrame.from_ndarray(planes.reshape(-1, NTSC.width), "yuv420p")))
        output.mux(stream.encode(None))
    return path


def datagrams(path, port, late_s):
    """Each with its time: that of the picture that it is sent with."""
    data, frame = path.read_bytes(), -1
    for at in range(0, len(data), 1316):
        frame += sum(data[one + 1 : one + 3] == b"\x41\x00" for one in range(at, at + 1316, 188))
        yield late_s + frame * NTSC.frame_s, port, data[at : at + 1316]


def play(due, began_s, stop):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for due_s, port, data in due:
            if stop.wait(began_s + due_s - time.monotonic()):
                return
            sender.sendto(data, ("127.0.0.1", port))


def bits_per_second(relay):
    """Of all HTTP bytes in both directions, from the first request that has features."""
    requests = [b"POST /v1/" + rest for rest in b"".join(relay.outward).split(b"POST /v1/")[1:-1]]
    messages = [decode(request.partition(b"\r\n\r\n")[2]) for request in requests]
    batches = [[each.batch for each in body if isinstance(each, FeatureMessage)] for body in messages]
    first, replies = next(at for at, own in enumerate(batches) if own), b"".join(relay.back)
    wire_bytes = sum(len(request) + len(replies) / replies.count(b"HTTP/1.1 ") for request in requests[first:])
    sent = [batch for own in batches for batch in own]
    return 8 * wire_bytes / (sent[-1].end_s - sent[0].start_s)


def test_a_dead_channel_13_is_told_within_five_seconds_and_traffic_stays_in_the_budget(tmp_path):
    video = pictures(tmp_path / "pictures.mp4")
    sound = resampled(np.stack([voice(seed)[: SECONDS * 8000] for seed in range(16)]), 48_000)
    near, far = free_port(), free_port()
    due = [*datagrams(with_streams(tmp_path / "in.ts", video, sound, [2] * 8, "mp2", LANGUAGES), near, 0)]
    sound[12, DIES_S * 48_000 :] = 0
    due += datagrams(with_streams(tmp_path / "out.ts", video, sound, [2] * 8, "mp2", LANGUAGES), far, DELAY_S)
    with ExitStack() as running:
        hook, env = running.enter_context(Hook()), {"RRCAL_FEATURE_TOKEN": FEATURE_TOKEN}
        (tmp_path / "links.toml").write_text(
            f'[[links]]\nname = "lab"\ninput = "udp://127.0.0.1:{far}"\n'
            f'[[webhooks]]\nurl = "{hook.url}"\nmute = ["no_video", "no_features"]\n'
        )
        dest = running.enter_context(DestProcess(tmp_path, "--config", tmp_path / "links.toml", env=env))
        relay = running.enter_context(Relay(dest.port))
        arguments = "source", f"udp://127.0.0.1:{near}", "--link", "lab", "--to", relay.url
        running.enter_context(AgentProcess(tmp_path / "source.log", *arguments, env=env))
        wait_for(lambda: dest.result()["source"], timeout_s=60, every_s=0.3)
        stop, began_s = threading.Event(), time.monotonic()
        running.enter_context(ThreadPoolExecutor(1)).submit(play, sorted(due, key=lambda one: one[0]), began_s, stop)
        running.callback(stop.set)
        died_s = began_s + DELAY_S + DIES_S
        time.sleep(died_s - time.monotonic())
        before = dest.result()
        post = hook.wait_for(1)
        rate, told, gauge = (
            bits_per_second(relay),
            hook.told(),
            dest.metric("rrcal_alarming_incidents", kind="dead_channel"),
        )
        wait_for(lambda: "dead_channel" in [event["kind"] for event in dest.events()], 10)
    print(f"\ntold after {post.at_s - died_s:.2f} s; {rate:.0f} bit/s of {BUDGET}; {post.json['text']}")
    assert [channel["source"] for channel in before["sound"]["channels"]] == list(range(16))
    assert told == [("fault.began", "dead_channel")]
    assert "channel 13 of 16 (spa)" in post.json["text"]
    assert gauge == 1
    assert 0 < post.at_s - died_s < TOLD_S
    assert rate <= BUDGET
