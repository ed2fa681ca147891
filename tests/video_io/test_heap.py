import ctypes
import gc
import os
import platform
import subprocess
import sys
import weakref
from itertools import pairwise

import pytest

from benchmarks.usage import resident_mb
from core.choices import Method
from core.estimator import Estimator
from tests.support.agents import ROOT
from tests.support.feeds import Show, UdpFeed
from tests.support.footage import QCIF
from tests.support.receiving import receiving, sending, take, take_with_sound
from tests.support.sounds import clip
from video_io.heap import COLLECT_S, Heap

on_glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be told")


@on_glibc
def test_memory_that_was_freed_among_living_blocks_goes_back_after_each_piece_of_work():
    blocks = [b"x" * (60_000 + number) for number in range(1000)]
    blocks = blocks[9::10]
    before_mb = resident_mb(os.getpid())
    give_back()
    assert resident_mb(os.getpid()) < before_mb - 30


A_THREADS_BURST = """
import os, sys, threading
from benchmarks.usage import anonymous_mb
from video_io.heap import give_back, share_among_threads

def burst():
    for _ in range(2):  # the first is mapped, and so raises the size from which blocks are
        b"x" * 20_000_000

if sys.argv[1] == "True":
    share_among_threads()
before_mb, thread = anonymous_mb(os.getpid()), threading.Thread(target=burst)
thread.start()
thread.join()
give_back()
print(anonymous_mb(os.getpid()) - before_mb)
"""


@on_glibc
@pytest.mark.parametrize(("shared", "kept_mb"), [(True, 0), (False, 20)])
def test_what_another_thread_has_freed_goes_back_only_from_a_shared_heap(shared, kept_mb):
    printed = subprocess.check_output([sys.executable, "-c", A_THREADS_BURST, str(shared)], cwd=ROOT)
    assert float(printed) == pytest.approx(kept_mb, abs=2)


def test_the_pictures_of_a_broken_timeline_go():
    estimator = Estimator(Method.PRECISE, None, live=True)
    pictures = weakref.ref(estimator._calibrator.video)
    gc.collect()  # which makes them old
    estimator.restart_video()
    Heap(0.0).give_back(COLLECT_S)
    assert pictures() is None


@on_glibc
def test_a_datagram_input_holds_its_whole_ring_from_the_start():
    with UdpFeed(Show(QCIF)) as feed:
        before_mb = resident_mb(os.getpid())
        with receiving(f"{feed.location}&fifo_size={200_000_000 // 188}") as video:
            take(video, 1)
            assert resident_mb(os.getpid()) > before_mb + 150


class Mallinfo(ctypes.Structure):
    _fields_ = [("counts", ctypes.c_size_t * 10)]


def allocated_mb():
    """Whether or not it is resident yet."""
    gc.collect()
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Mallinfo
    counts = mallinfo().counts
    mapped_bytes, heap_bytes = counts[4], counts[7]
    return (mapped_bytes + heap_bytes) / 1e6


@on_glibc
@pytest.mark.parametrize(("video_codec", "sound_codec"), [("libx264", "mp2"), ("mpeg2video", "aac")])
def test_a_thin_transport_stream_keeps_no_probe_buffer_to_fill_and_loses_nothing(tmp_path, video_codec, sound_codec):
    data = clip(tmp_path / "a.ts", (sound_codec, 16_000, 2), seconds=4, video=video_codec).read_bytes()
    before_mb = allocated_mb()
    with sending(data) as url, receiving(url, with_sound=True) as video:
        arrivals, blocks = take_with_sound(video, lambda seen, heard: len(seen) > 90 and heard and heard[-1].end_s > 3)
        pictures = [(arrival.picture.time_s, arrival.picture.damaged) for arrival in arrivals]
        gaps_s = [later.time_s - earlier.end_s for earlier, later in pairwise(blocks)]
        del arrivals, blocks
        # Two PES buffers of 4 MB are hardly touched. The picture's demuxer and the sound's would each keep 5 more.
        assert allocated_mb() < before_mb + 13
    assert pictures == [(pytest.approx(index / 25), False) for index in range(len(pictures))]
    assert gaps_s == pytest.approx([0] * len(gaps_s), abs=1e-4)
