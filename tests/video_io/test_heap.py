import gc
import os
import platform
import weakref

import pytest

from benchmarks.usage import resident_mb
from core.choices import Method
from core.estimator import Estimator
from tests.support.feeds import Show, UdpFeed
from tests.support.footage import QCIF
from tests.support.receiving import receiving, take
from video_io.heap import COLLECT_S, Heap

on_glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be told")


@on_glibc
def test_memory_that_was_freed_among_living_blocks_goes_back_after_each_piece_of_work():
    blocks = [b"x" * (60_000 + number) for number in range(1000)]
    blocks = blocks[9::10]
    before_mb = resident_mb(os.getpid())
    Heap(0.0).give_back(0.1)
    assert resident_mb(os.getpid()) < before_mb - 30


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
