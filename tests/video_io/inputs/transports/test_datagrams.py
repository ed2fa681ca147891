"""UDP and RTP as a plant sends them: fast, and to groups."""

import socket
import subprocess
import sys
import time

import pytest

from tests.support.agents import ROOT, wait_for
from tests.support.chain import free_port
from tests.support.receiving import receiving, take
from tests.support.senders import assert_true_to_the_clip, running
from video_io.inputs.options import InputOptions


def test_datagrams_that_the_kernel_drops_are_blamed_on_its_buffer():
    port = free_port()
    with receiving(f"udp://127.0.0.1:{port}?buffer_size=2000") as video, socket.socket(type=socket.SOCK_DGRAM) as out:

        def overrun():
            for _ in range(500):
                out.sendto(b"\x47\x1f\xff\x10".ljust(188) * 7, ("127.0.0.1", port))
            return video.notices

        (notice,) = wait_for(overrun)
    assert (notice.code, "sysctl -w net.core.rmem_max=" in notice.message) == ("receive_buffer", True)
    assert video.lost_datagrams > 0


@pytest.fixture(scope="module")
def multiplex(clip, tmp_path_factory):
    """Six seconds at 50 Mbit/s. The clip is its third programme."""
    path = tmp_path_factory.mktemp("multiplex") / "a.ts"
    programmes = [word for index in range(4) for word in ("-program", f"program_num={index + 1}:st={index}")]
    inputs = ["-ss", "20", "-i", clip, "-i", clip, "-map", "0:v", "-map", "0:v", "-map", "1:v", "-map", "0:v"]
    output = ["-t", "6", "-c", "copy", *programmes, "-muxrate", "50M", path]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, *output], check=True)
    return path


PACED_SENDER = """
import socket, sys, time
from tests.support.multiplex import in_rtp
path, port, scheme = sys.argv[1:]
datagrams = [one if scheme == "rtp" else one[12:] for one in in_rtp(open(path, "rb").read())]
out, start_s = socket.socket(type=socket.SOCK_DGRAM), time.monotonic()
for index, datagram in enumerate(datagrams):
    if index % 20 == 0:
        time.sleep(max(0, start_s + index * 1316 * 8 / 50e6 - time.monotonic()))
    out.sendto(datagram, ("127.0.0.1", int(port)))
"""


@pytest.mark.system
@pytest.mark.realtime
@pytest.mark.parametrize("scheme", ["udp", "rtp"])
def test_a_multiplex_at_50_mbits_loses_nothing_or_the_buffer_is_named(scheme, multiplex, frame_numbers):
    port = free_port()
    with receiving(f"{scheme}://127.0.0.1:{port}", InputOptions(programme=3)) as video:
        time.sleep(0.2)
        with running(sys.executable, "-c", PACED_SENDER, multiplex, port, scheme, cwd=ROOT):
            arrivals = take(video, until=lambda arrival: arrival.picture.time_s > 4 or video.notices)
        if video.lost_datagrams:
            assert [notice.code for notice in video.notices] == ["receive_buffer"]
            return
    assert_true_to_the_clip(arrivals, frame_numbers)
    assert frame_numbers[arrivals[0].picture.y.tobytes()] < 300


# It runs in a network namespace of its own, which reaches nothing. Two senders share a group.
GROUP_MEMBER = """
import socket, subprocess, sys, tempfile, threading, time
from tests.support.footage import QCIF, footage, h264, write
from tests.support.multiplex import in_rtp
from tests.support.receiving import receiving, take

for command in ("link set lo up multicast on", "route add 224.0.0.0/4 dev lo"):
    subprocess.run(["ip", *command.split()], check=True)

def send(address, port, width, skip):
    with tempfile.TemporaryDirectory() as folder:
        data = write(f"{folder}/a.ts", footage(QCIF, 30), h264(30, g="10"), width=width)
        data = open(data, "rb").read()
    out = socket.socket(type=socket.SOCK_DGRAM)
    out.bind((address, 0))
    for turn in range(600):
        for datagram in in_rtp(data, 5000 * turn):
            out.sendto(datagram[skip:], ("239.1.1.1", port))
        time.sleep(0.05)

for scheme, port, skip in (("udp", 5000, 12), ("rtp", 5002, 0)):
    for address, width in (("127.0.0.2", 96), ("127.0.0.3", 128)):
        threading.Thread(target=send, args=(address, port, width, skip), daemon=True).start()
    for address in ("127.0.0.2", "127.0.0.3"):
        with receiving(f"{scheme}://239.1.1.1:{port}?localaddr=127.0.0.1&sources={address}") as video:
            print(*{arrival.picture.format.width for arrival in take(video, 90)}, flush=True)
import os; os._exit(0)
"""


@pytest.mark.system
def test_a_group_is_joined_on_one_interface_and_for_one_source():
    command = ["unshare", "--net", "--map-root-user", sys.executable, "-c", GROUP_MEMBER]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.stdout.splitlines() == ["96", "128", "96", "128"], done.stderr
