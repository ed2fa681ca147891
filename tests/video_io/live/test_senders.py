"""Each protocol against a real sender on loopback."""

import time

import numpy as np
import pytest

from core.timing.arrival import ArrivalEnvelope
from tests.support.agents import wait_for
from tests.support.chain import free_port
from tests.support.feeds import Show, UdpFeed
from tests.support.footage import QCIF
from tests.support.receiving import problem_with, receiving, take
from tests.support.senders import assert_true_to_the_clip, camera, ffmpeg
from tests.support.web import served

pytestmark = [pytest.mark.system, pytest.mark.realtime]

SRT = "srt://127.0.0.1:{port}?passphrase=open-sesame"
RIST = "secret=open-sesame&aes-type=128&buffer=200"
SENDERS = {
    "udp": ("udp://127.0.0.1:{port}", "-f mpegts udp://127.0.0.1:{port}?pkt_size=1316"),
    "rtp": ("rtp://127.0.0.1:{port}", "-f rtp_mpegts rtp://127.0.0.1:{port}"),
    "tcp": ("tcp://127.0.0.1:{port}", "-f mpegts tcp://127.0.0.1:{port}?listen=1"),
    "rtmp": ("rtmp://127.0.0.1:{port}/live/key", "-f flv -listen 1 rtmp://127.0.0.1:{port}/live/key"),
    "http": ("http://127.0.0.1:{port}/live.ts", "-f mpegts -listen 1 http://127.0.0.1:{port}/live.ts"),
    "http, fragmented MP4": (
        "http://127.0.0.1:{port}/live",
        "-f mp4 -movflags frag_keyframe -listen 1 http://127.0.0.1:{port}/live",
    ),
    "srt caller": (f"{SRT}&latency=50000", f"-f mpegts {SRT}&mode=listener"),
    "srt listener": (f"{SRT}&mode=listener", f"-f mpegts {SRT}&connect_timeout=20000"),
    "rist": (f"rist://@127.0.0.1:{{port}}?{RIST}", f"-f mpegts rist://127.0.0.1:{{port}}?{RIST}"),
}


@pytest.mark.parametrize("protocol", SENDERS)
def test_a_sender_is_read_and_read_again_after_a_restart(protocol, clip, frame_numbers):
    port = free_port()
    url, output = (text.format(port=port) for text in SENDERS[protocol])
    with receiving(url) as video:
        with ffmpeg(clip, *output.split()):
            first = take(video, 45)
        wait_for(lambda: video.get(0.05) is None and video.problem)
        with ffmpeg(clip, *output.split()):
            take(video, until=lambda arrival: arrival.epoch > first[-1].epoch and arrival.idle_before)
            second = take(video, 45)[15:]  # a decoder that lives on through the restart needs a key frame
    assert_true_to_the_clip(first, frame_numbers)
    assert_true_to_the_clip(second, frame_numbers)
    assert second[0].picture.time_s > first[-1].picture.time_s


@pytest.mark.parametrize("change", ["-streamid 0:600 -streamid 1:601", "-c:v mpeg2video -q:v 5"])
def test_a_udp_sender_replaced_without_a_pause_by_one_with_other_pids_or_another_codec(change, clip):
    url = f"udp://127.0.0.1:{free_port()}"
    output = ["-f", "mpegts", f"{url}?pkt_size=1316"]
    with receiving(url) as video:
        with ffmpeg(clip, *output):
            epoch = take(video, 45)[-1].epoch
        with ffmpeg(clip, *change.split(), *output):
            take(video, until=lambda arrival: arrival.epoch > epoch)
            wait_for(lambda: np.allclose(np.diff([arrival.picture.time_s for arrival in take(video, 30)]), 1 / 30))


def test_rtp_described_by_an_sdp_file(clip, frame_numbers, tmp_path):
    sdp = tmp_path / "stream.sdp"
    with ffmpeg(
        clip, "-an", "-bsf:v", "h264_mp4toannexb", "-sdp_file", sdp, "-f", "rtp", f"rtp://127.0.0.1:{free_port()}"
    ):
        wait_for(lambda: sdp.exists() and "rtpmap" in sdp.read_text())
        with receiving(sdp) as video:
            assert_true_to_the_clip(take(video, 75)[30:], frame_numbers)


def test_hls_comes_in_bursts_and_none_of_it_is_shed(clip, frame_numbers, tmp_path):
    with served(tmp_path) as url, receiving(f"{url}/live.m3u8") as video:
        problem_with(video, "404")
        with ffmpeg(clip, "-f", "hls", "-hls_time", "2", tmp_path / "live.m3u8"):
            arrivals = take(video, 240)
        assert video.shed_frames == 0
    assert_true_to_the_clip(arrivals, frame_numbers)
    envelope = ArrivalEnvelope()
    for arrival in arrivals:
        envelope.add(arrival.picture.time_s, arrival.arrived_s, arrival.idle_before)
    assert envelope.cadence_s > 0.5


def test_rtsp_with_a_password(clip, frame_numbers):
    with camera(clip) as port:
        with receiving(f"rtsp://viewer:wr0ng@127.0.0.1:{port}/camera") as video:
            assert "wr0ng" not in problem_with(video, "401")
        with receiving(f"rtsp://viewer:s3cret@127.0.0.1:{port}/camera") as video:
            assert_true_to_the_clip(take(video, 60)[15:], frame_numbers)


def test_frames_left_in_the_demuxer_when_a_sender_stops_do_not_arrive_later():
    with UdpFeed(Show(QCIF)) as feed, receiving(feed.location) as video:
        take(video, 20)
        feed.lost_share, stopped_s = 1, time.monotonic()
        problem_with(video, "sending no video")
        left = list(iter(lambda: video.get(0.2), None))
    assert [arrival for arrival in left if arrival.arrived_s > stopped_s + 1] == []


def test_audio_without_video_is_not_mistaken_for_a_live_picture(clip):
    url = f"udp://127.0.0.1:{free_port()}"
    with receiving(url) as video, ffmpeg(clip, "-vn", "-f", "mpegts", f"{url}?pkt_size=1316"):
        problem_with(video, "audio but no video")
