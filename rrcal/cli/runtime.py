"""Settings of the whole process, which a command may make and a library may not."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
KEPT_FREE_BYTES, LARGEST_REUSED_BYTES = 128 << 20, 32 << 20


def use_one_thread_for_arithmetic() -> None:
    """The matrices and pictures are small, so these libraries' threads only spin. Call it before they load."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")


def hand_over_promptly() -> None:
    """Threads that stamp arrivals wait this long for the interpreter; Python's default is 5 ms."""
    sys.setswitchinterval(0.001)


def reuse_freed_memory() -> None:
    """glibc gives large arrays back to the kernel at once, and faulting them in again takes a tenth of a short run."""
    from video_io.heap import set_malloc_option

    set_malloc_option(M_TRIM_THRESHOLD, KEPT_FREE_BYTES)
    set_malloc_option(M_MMAP_THRESHOLD, LARGEST_REUSED_BYTES)


@contextmanager
def loading_modules() -> Iterator[None]:
    """What imports make lasts to the end, so the collector need not look at it, then or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
