import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import video_io.decode.decoding
import video_io.decode.pictures
import video_io.live.input
import video_io.live.playback
import video_io.live.receiver
from core.choices import Codec
from core.errors import InputError
from core.timing.arrival import ArrivalEnvelope
from rrcal.lab.link import Coder
from rrcal.lab.playout import Showing
from tests.support.agents import wait_for
from tests.support.chain import free_port
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import QCIF, Coding, footage, h264, write
from tests.support.forms import WRAP_S, remux, with_late_stream
from tests.support.receiving import problem_with, receiving, take
from tests.support.web import served
from video_io.inputs.options import InputOptions
from video_io.live.input import LiveInput

QUICK_H264 = h264(20, g="10", tune="zerolatency")


@pytest.fixture(scope="module")
def pictures():
    return footage(QCIF, 30)


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe: 100%")
    return tmp_path / "pipe: 100%"


@pytest.fixture
def y4m(pictures, tmp_path):
    return write(tmp_path / "a.y4m", pictures).read_bytes()


@pytest.fixture
def stream(pictures, tmp_path):
    """A second of transport stream, from any timestamp and at any size."""

    def make(start_s=0, **changes):
        return remux(
            tmp_path / "a.ts", [write(tmp_path / "a.mp4", pictures, QUICK_H264, **changes)], start_s
        ).read_bytes()

    return make


@contextmanager
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        yield listener, f"tcp://127.0.0.1:{listener.getsockname()[1]}"


def steps(arrivals):
    return np.rint(np.diff([arrival.picture.time_s for arrival in arrivals]) * 30).tolist()


def test_a_file_is_played_at_its_own_rate_and_ends(pictures, tmp_path):
    with receiving(write(tmp_path / "a.mkv", pictures[:12])) as video:
        arrivals = take(video, 12)
        assert time.monotonic() >= arrivals[-1].arrived_s
        assert [a.arrived_s - arrivals[0].arrived_s for a in arrivals] == pytest.approx([n / 30 for n in range(12)])
        problem_with(video, "has ended")
        assert (video.ended, video.failure, video.get(0)) == (True, None, None)


@pytest.mark.parametrize(("suffix", "oversize"), [("ts", True), ("mkv", False)])
def test_only_a_transport_stream_has_pictures_too_long_to_say_where_they_end(suffix, oversize, pictures, pipe):
    draw = np.random.default_rng(1)
    noisy = [replace(picture, y=draw.integers(16, 236, picture.y.shape, np.uint8)) for picture in pictures[:12]]
    coded = write(pipe.with_name(f"a.{suffix}"), noisy, h264(1, g="1", tune="zerolatency"), width=704, height=576)
    with receiving(pipe) as video:
        pipe.write_bytes(coded.read_bytes())
        assert [arrival.oversize for arrival in take(video, 8)] == [oversize] * 8


def test_a_long_queue_of_pictures_lets_go_of_the_decoders_buffers(pipe, y4m, pictures, monkeypatch):
    monkeypatch.setattr(video_io.live.playback, "PICTURE_LATE_S", 60)
    with receiving(pipe) as video:
        pipe.write_bytes(y4m)
        wait_for(lambda: video._pictures.count == 30)
        taken = [arrival.picture for arrival in take(video, 30)]
    uncopied = video_io.live.playback.UNCOPIED_PICTURES
    for plane in ("y", "cb", "cr"):
        assert [getattr(one, plane).flags.owndata for one in taken] == [False] * uncopied + [True] * (30 - uncopied)
        assert np.array_equal([getattr(one, plane) for one in taken], [getattr(one, plane) for one in pictures])


def test_a_pipe_waits_for_a_writer_and_then_for_another(pipe, y4m, pictures):
    with receiving(pipe) as video:
        assert video.get(0.05) is None
        assert "has not sent any video yet" in video.problem
        pipe.write_bytes(y4m)
        first = take(video, 30)
        problem_with(video, "has stopped")
        pipe.write_bytes(y4m)
        second = take(video, 30)
    assert all(np.array_equal(a.picture.y, p.y) for a, p in zip(first + second, pictures * 2, strict=True))
    assert [(a.epoch, a.picture.index) for a in first + second] == [(n // 30, n) for n in range(60)]
    gap_s = second[0].picture.time_s - first[-1].picture.time_s
    assert gap_s == pytest.approx(max(second[0].arrived_s - first[-1].arrived_s, 1 / 30), abs=1 / 30)


@pytest.mark.realtime
def test_a_picture_is_stamped_when_it_comes_and_not_when_it_is_taken(pipe, y4m):
    frame_bytes = 6 + 176 * 144 * 3 // 2
    with receiving(pipe) as video, pipe.open("wb", buffering=0) as writer:
        writer.write(y4m[:-frame_bytes])
        burst = take(video, 29)
        time.sleep(0.1)
        sent_s = time.monotonic()
        writer.write(y4m[-frame_bytes:])
        while not video.backlog_s:
            time.sleep(0.01)
        queued_s = time.monotonic()
        (last,) = take(video, 1)
    assert sent_s < last.arrived_s < queued_s
    assert last.idle_before
    assert sum(arrival.idle_before for arrival in burst) < 15


@pytest.mark.realtime
@pytest.mark.parametrize("codec", list(Codec))
@pytest.mark.parametrize("carrier", ["tcp", "pipe"])
def test_a_sender_that_hangs_up_between_frames_leaves_the_envelope_where_it_was(carrier, codec, pipe):
    coder, jitter_s = Coder(codec, None), np.random.default_rng(1).uniform(0, 0.014, 60)
    frames = [coder.code(Showing(picture, QCIF, 0)) for picture in footage(QCIF, 60)]
    with (
        server() as (listener, url),
        receiving(url if carrier == "tcp" else pipe) as video,
        ThreadPoolExecutor() as pool,
    ):
        taking = pool.submit(take, video, len(frames))
        descriptor = listener.accept()[0].detach() if carrier == "tcp" else os.open(pipe, os.O_WRONLY)
        with os.fdopen(descriptor, "wb", buffering=0) as sender:
            start_s = time.monotonic()
            for index, frame in enumerate(frames):
                time.sleep(max(0, start_s + index / 30 + jitter_s[index] - time.monotonic()))
                sender.write(frame)
            time.sleep(max(0, start_s + len(frames) / 30 - 0.005 - time.monotonic()))
        arrivals = taking.result()
    floor_s = min(arrival.arrived_s - arrival.picture.time_s for arrival in arrivals[:-2])
    envelope, found = ArrivalEnvelope(), []
    for arrival in arrivals:
        envelope.add(arrival.picture.time_s, arrival.arrived_s, arrival.idle_before)
        found += filter(None, [envelope.over(arrival.picture.time_s, arrival.picture.time_s)])
    assert min(one.offset_s for one in found) >= floor_s


def test_raw_video_on_a_pipe(pipe, pictures, tmp_path):
    raw = write(tmp_path / "a.yuv", pictures, Coding("rawvideo", pixel_format="uyvy422"))
    with receiving(pipe, InputOptions("176x144", 30, "uyvy422", scan="bff")) as video:
        pipe.write_bytes(raw.read_bytes())
        last = take(video, 30)[-1].picture
    assert np.array_equal(last.y, pictures[-1].y)
    assert (last.time_s, last.format.scan) == (29 / 30, "bff")


def test_garbage_on_a_pipe_is_named_and_outlived(pipe, y4m):
    with receiving(pipe) as video:
        pipe.write_bytes(b"\xff\x00garbage" * 100)
        problem_with(video, "Invalid data")
        pipe.write_bytes(y4m)
        assert len(take(video, 30)) == 30


@pytest.mark.parametrize(("data", "said"), [("y4m", "30 None"), (b"garbage" * 99, "0 standard input: Invalid data")])
def test_standard_input_ends_for_good(data, said, y4m):
    script = """
from video_io.live.input import LiveInput
video, count = LiveInput("-"), 0
video.start()
while not video.ended:
    count += video.get(0.01) is not None
print(count, video.failure)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], input=y4m if data == "y4m" else data, capture_output=True, timeout=60
    )
    assert run.stdout.decode().startswith(said)


def test_a_sender_may_start_late_stop_and_come_back_at_another_size(stream):
    port = free_port()
    with receiving(f"tcp://127.0.0.1:{port}") as video:
        problem_with(video, "refused")
        with socket.create_server(("127.0.0.1", port)) as listener:
            for epoch, width in enumerate((176, 128)):
                with listener.accept()[0] as sender:
                    sender.sendall(stream(width=width))
                assert {(a.epoch, a.picture.format.width) for a in take(video, 30)} == {(epoch, width)}


def test_it_can_listen_for_one_sender_after_another(stream):
    port, data = free_port(), stream()

    def sent():
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)) as sender:
            return sender.sendall(data) is None

    with receiving(f"tcp://127.0.0.1:{port}?listen=1") as video:
        for epoch in range(2):
            wait_for(sent)
            assert {arrival.epoch for arrival in take(video, 30)} == {epoch}


@pytest.mark.realtime
def test_a_sender_that_accepts_and_stays_silent_is_called_again(stream, monkeypatch):
    monkeypatch.setattr(video_io.live.receiver, "OPEN_S", 0.3)
    data = stream()
    with server() as (listener, url), receiving(url) as video, listener.accept()[0]:
        problem_with(video, "is sending no video")
        with listener.accept()[0] as second:
            second.sendall(data)
        assert len(take(video, 30)) == 30


def test_a_silent_rtsp_server_is_called_silent(monkeypatch):
    monkeypatch.setattr(video_io.live.receiver, "OPEN_S", 0.3)
    with server() as (listener, url), receiving(url.replace("tcp", "rtsp")) as video, listener.accept()[0]:
        problem_with(video, "is silent")


@pytest.mark.parametrize(
    ("starts_s", "epochs"), [((WRAP_S - 1, WRAP_S), 1), ((100, 5000), 2), ((100, 98), 2)], ids=["wrap", "ahead", "back"]
)
def test_time_goes_on_rising_through_a_wrap_or_a_jump(starts_s, epochs, stream):
    data = b"".join(map(stream, starts_s))
    with server() as (listener, url), receiving(url) as video:
        with listener.accept()[0] as sender:
            sender.sendall(data)
        arrivals = take(video, 60)
    assert [a.epoch for a in arrivals] == [0] * 30 + [epochs - 1] * 30
    assert steps(arrivals[:30]) == steps(arrivals[30:]) == [1] * 29
    assert 1 <= steps(arrivals)[29] < 30


def test_the_size_may_change_within_a_connection(stream):
    data = stream(0) + stream(1, width=128, height=96)
    with server() as (listener, url), receiving(url) as video:
        with listener.accept()[0] as sender:
            sender.sendall(data)
        arrivals = take(video, 60)
    assert [a.picture.y.shape for a in arrivals] == [(144, 176)] * 30 + [(96, 128)] * 30
    assert steps(arrivals) == [1] * 59


def test_lost_and_corrupt_packets_leave_later_pictures_at_their_true_times(stream, pictures):
    damaged = np.frombuffer(stream(1), np.uint8).reshape(-1, 188).copy()
    random = np.random.default_rng(3)
    damaged[random.random(len(damaged)) < 0.1, 40:60] = 0x55
    data = stream(0) + damaged[random.random(len(damaged)) > 0.15].tobytes() + stream(2)
    with server() as (listener, url), receiving(url) as video:
        with listener.accept()[0] as sender:
            sender.sendall(data)
        arrivals = take(video, until=lambda arrival: arrival.picture.time_s > 2.95)
    assert min(steps(arrivals)) >= 1
    assert {a.epoch for a in arrivals} == {0}
    assert np.abs(arrivals[-1].picture.y - pictures[-1].y.astype(float)).mean() < 2


def test_a_stream_that_appears_midway_does_not_end_the_input(stream):
    data = with_late_stream(b"".join(map(stream, range(4))))
    with server() as (listener, url), receiving(url) as video:
        for epoch in range(2):
            with listener.accept()[0] as sender:
                sender.sendall(data)
            assert {arrival.epoch for arrival in take(video, 120)} == {epoch}


@pytest.mark.parametrize(
    ("owner", "step"),
    [(video_io.live.receiver, "Received"), (video_io.decode.decoding, "Decoded")],
    ids=["receiving", "decoding"],
)
def test_an_unforeseen_error_is_shown_logged_once_and_outlived(owner, step, stream, monkeypatch, caplog):
    def fail(*_, **__):
        raise KeyError("/live/hunter2")

    data = stream()
    with server() as (listener, url), receiving(url) as video:
        with monkeypatch.context() as broken:
            broken.setattr(owner, step, fail)
            for _ in range(2):
                with listener.accept()[0] as sender:
                    sender.sendall(data)
                    problem_with(video, "failed with KeyError")
        with listener.accept()[0] as sender:
            sender.sendall(data)
        assert len(take(video, 30)) == 30
    assert (caplog.text.count("\nKeyError"), "KeyError: '/live" in caplog.text) == (1, False)


def test_a_file_goes_on_from_where_an_unforeseen_error_stopped_it(pictures, tmp_path, monkeypatch):
    video, failures = LiveInput(write(tmp_path / "a.y4m", pictures[:12])), [KeyError()]
    make = video_io.decode.pictures.PictureMaker.make

    def fail_once(maker, decoded, time_s, index):
        if index == 5 and failures:
            raise failures.pop()
        return make(maker, decoded, time_s, index)

    monkeypatch.setattr(video_io.decode.pictures.PictureMaker, "make", fail_once)
    video.start()
    assert [arrival.picture.index for arrival in take(video, 12)] == list(range(12))
    assert not failures


def test_video_outside_the_limits_is_named(stream):
    data = stream(width=32, height=32)
    with server() as (listener, url), receiving(url) as video, listener.accept()[0] as sender:
        sender.sendall(data)
        problem_with(video, "32x32")
        assert video.get(0) is None


@pytest.mark.system
@pytest.mark.realtime
def test_a_reader_that_falls_behind_loses_frames_and_is_told(pipe, y4m, monkeypatch):
    # Room for ten packets: the decoder holds the first six back to learn the rate, so at least six must reach it.
    monkeypatch.setattr(video_io.live.input, "PACKET_BYTES", 400_000)
    monkeypatch.setattr(video_io.live.playback, "PICTURE_BYTES", 200_000)
    with receiving(pipe) as video:
        pipe.write_bytes(y4m)
        problem_with(video, "stopped")
        arrivals = []
        while arrival := video.get(0.5):
            arrivals.append(arrival)
        assert video.shed_frames >= 10
        assert len(arrivals) + video.shed_frames == 30


def test_packets_that_wait_behind_large_pictures_are_excused_with_them(pipe, y4m, monkeypatch):
    monkeypatch.setattr(video_io.live.playback, "PICTURE_BYTES", 200_000)
    monkeypatch.setattr(video_io.live.input, "PACKET_LATE_S", 0.05)
    for module in (video_io.live.input, video_io.live.playback):
        monkeypatch.setattr(module, "EXCUSED_S", 100)
    header, frames = y4m.split(b"\n", 1)
    with receiving(pipe) as video, video.excusing():
        with pipe.open("wb") as sender:
            sender.write(header + b"\n" + frames[: len(frames) // 2])
            sender.flush()
            wait_for(lambda: video.backlog_s > 0.7)
            sender.write(frames[len(frames) // 2 :])
        problem_with(video, "stopped")
        assert video.shed_frames == 0
        take(video, 30)


@pytest.mark.system
@pytest.mark.realtime
def test_a_burst_that_has_been_taken_excuses_no_later_backlog(pipe, y4m):
    header, frames = y4m.split(b"\n", 1)
    frame = frames[: len(frames) // 30]
    with receiving(pipe) as video, pipe.open("wb") as sender:
        sender.write(header + b"\n" + 8 * frames)
        sender.flush()
        take(video, 8 * 30)
        for _ in range(60):
            time.sleep(1 / 30)
            sender.write(frame)
            sender.flush()
        wait_for(lambda: video.shed_frames, timeout_s=2)


def test_a_file_on_a_web_server_is_played_at_its_own_rate(pictures, tmp_path):
    write(tmp_path / "a.mkv", pictures[:15], QUICK_H264)
    with served(tmp_path) as url, receiving(f"{url}/a.mkv") as video:
        arrivals = take(video, 15)
        problem_with(video, "has ended")
    assert arrivals[-1].arrived_s - arrivals[0].arrived_s == pytest.approx(14 / 30, abs=0.005)


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp", "http"])
def test_passwords_reach_neither_the_problem_nor_any_log(scheme, capfd, caplog):
    with receiving(f"{scheme}://admin:hunter2@127.0.0.1:{free_port()}/cam?token=hunter2") as video:
        said = video.problem + problem_with(video, "refused")
    assert "127.0.0.1" in said
    assert "hunter2" not in said + caplog.text + "".join(capfd.readouterr())


def test_close_does_not_wait_for_a_silent_sender(pipe, y4m):
    with receiving(pipe) as video, pipe.open("wb", buffering=0) as writer:
        writer.write(y4m)
        take(video, 30)
        closing = threading.Thread(target=video.close)
        closing.start()
        closing.join(10)  # the read that is under way never returns while the writer stays
        assert not closing.is_alive()


def test_what_waiting_cannot_mend_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        LiveInput(tmp_path / "nothing.y4m")
    with pytest.raises(InputError, match="ftp:// cannot be read"):
        LiveInput("ftp://127.0.0.1:9000")


def test_a_device_that_captures_nothing_is_named():
    with receiving("/dev/null") as video:
        problem_with(video, "cannot be opened as a capture device")


@pytest.mark.realtime
def test_a_pipe_that_is_joined_midway_is_closed_for_long_enough_that_its_writer_starts_again(tmp_path):
    with PipeFeed(tmp_path / "pipe", Show(replace(QCIF, rate=Fraction(10)))) as feed:
        with feed.location.open("rb") as earlier_reader:
            earlier_reader.read(100)
            video = LiveInput(feed.location)
            video.start()
            time.sleep(0.5)
        with closing(video):
            assert len(take(video, 5)) == 5
