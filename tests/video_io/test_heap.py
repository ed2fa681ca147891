import os
import platform
import subprocess
import sys

import pytest

from tests.support.agents import ROOT
from tests.support.usage import resident_mb
from video_io.heap import give_back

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
from tests.support.usage import anonymous_mb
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
