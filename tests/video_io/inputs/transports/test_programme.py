import os
import socket
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest

from core.errors import InputError
from tests.support.chain import free_port
from tests.support.footage import QCIF, footage, h264, read, write
from tests.support.multiplex import in_rtp, multiplex, tables
from tests.support.receiving import problem_with, receiving, take
from tests.support.web import served
from video_io.inputs.options import InputOptions
from video_io.inputs.transports.tables import Tables

NEWS, SPORT = 64, 96  # each programme is known by its width


@pytest.fixture(scope="module")
def videos(tmp_path_factory):
    folder, coding = tmp_path_factory.mktemp("videos"), h264(30, g="10", tune="zerolatency")
    pictures = footage(replace(QCIF, height=64), 30)
    return {width: write(folder / "a.ts", pictures, coding, width=width).read_bytes() for width in (NEWS, SPORT)}


@pytest.fixture
def mux(videos):
    return lambda programmes: multiplex({number: (pid, videos[width]) for number, (pid, width) in programmes.items()})


@pytest.fixture
def usual(mux):
    return mux({1: (256, NEWS), 2: (300, SPORT)})


def widths(arrivals):
    return {arrival.picture.format.width for arrival in arrivals}


@contextmanager
def calling(**options):
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        receiving(f"tcp://127.0.0.1:{server.getsockname()[1]}", InputOptions(**options)) as video,
    ):
        yield server, video


@contextmanager
def repeating(port, datagrams):
    done = threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.03):
                for datagram in datagrams():
                    sender.sendto(datagram, ("127.0.0.1", port))

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize(
    ("options", "width"),
    [({"stream": 256}, NEWS), ({"stream": 300}, SPORT), ({"programme": 2}, SPORT), ({"stream": 1}, SPORT)],
    ids=["pid", "other pid", "number", "index"],
)
def test_rtp_gives_the_programme_that_was_asked_for(options, width, usual):
    port, starts = free_port(), iter(range(0, 10**9, 10_000))
    with (
        receiving(f"rtp://127.0.0.1:{port}", InputOptions(**options)) as video,
        repeating(port, lambda: in_rtp(usual, next(starts))),
    ):
        assert widths(take(video, 40)) == {width}


def test_plain_ts_sent_to_an_rtp_input_is_named(usual):
    port = free_port()
    with receiving(f"rtp://127.0.0.1:{port}") as video, repeating(port, lambda: [usual[:188]] * 50):
        problem_with(video, "give udp://")


@pytest.mark.parametrize("options", [{"stream": 300}, {"programme": 2}], ids=["pid", "number"])
def test_a_programme_is_followed_when_every_pid_changes_and_on_the_next_connection(options, mux, usual):
    with calling(**options) as (server, video):
        for data in (usual + mux({2: (500, SPORT), 1: (400, NEWS)}), 2 * mux({1: (500, NEWS), 2: (600, SPORT)})):
            with server.accept()[0] as sender:
                sender.sendall(data)
            assert widths(take(video, 60)) == {SPORT}


def test_a_lone_programme_is_followed_to_another_number_and_other_pids(mux):
    with calling() as (server, video), server.accept()[0] as sender:
        sender.sendall(mux({1: (256, NEWS)}) + 2 * mux({7: (900, SPORT)}))
        assert [arrival.picture.format.width for arrival in take(video, 60)] == [NEWS] * 30 + [SPORT] * 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "several video streams"),
        ({"stream": 1}, "no video stream 1"),
        ({"programme": 3}, "no video in programme 3"),
    ],
)
def test_a_choice_that_is_missing_or_wrong_gets_a_list(options, words, usual):
    with calling(**options) as (server, video), server.accept()[0] as sender:
        sender.sendall(usual)
        assert "256 (h264, programme 1), 300 (h264, programme 2)" in problem_with(video, words)


def test_a_number_serves_in_a_file_on_a_web_server_and_on_a_pipe(usual, tmp_path):
    (tmp_path / "a.ts").write_bytes(usual)
    os.mkfifo(tmp_path / "pipe")
    options = InputOptions(programme=2)
    assert [picture.format.width for picture in read(tmp_path / "a.ts", options)] == [SPORT] * 30
    with served(tmp_path) as url, receiving(f"{url}/a.ts", options) as video:
        assert widths(take(video, 3)) == {SPORT}
    with receiving(tmp_path / "pipe", options) as video:
        (tmp_path / "pipe").write_bytes(b"noise" + usual)
        assert widths(take(video, 30)) == {SPORT}


def test_a_number_is_refused_where_there_are_none(tmp_path):
    with pytest.raises(InputError, match="no numbered programmes"):
        read(write(tmp_path / "a.mkv", footage(QCIF, 3)), InputOptions(programme=1))


def test_no_damaged_byte_in_the_tables_is_believed():
    sound = tables({1: 256, 2: 300})
    for damaged_at in range(len(sound)):
        data, found = bytearray(sound), Tables()
        data[damaged_at] ^= 0x35
        for packet in (bytes(data[at : at + 188]) for at in range(0, len(data), 188)):
            if (pid := int.from_bytes(packet[1:3]) & 0x1FFF) in found.pids:
                found.add(pid, packet)
        assert set(found.streams) <= {(1, 256, 0x1B), (2, 300, 0x1B)}
    assert len(found.streams) == 2  # the last byte is stuffing
