"""Settings of the whole process, which a command may make and a library may not."""

import ctypes
import gc
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt
KEPT_FREE_BYTES, LARGEST_REUSED_BYTES = 128 << 20, 32 << 20
ARGUMENTS_FIELD = 48  # of /proc/PID/stat, where they start: see proc_pid_stat(5)
SECRET_FLAG = re.compile(rb"--[a-z-]+-(token|secret)")


def use_one_thread_for_arithmetic() -> None:
    """The matrices and pictures are small, so these libraries' threads only spin. Call it before they load."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")


def hand_over_promptly() -> None:
    """Threads that stamp arrivals wait this long for the interpreter; Python's default is 5 ms."""
    sys.setswitchinterval(0.001)


def hide_secret_arguments() -> None:
    """Take URLs' secrets and tokens out of Linux's process list. Python has its own copy of the arguments."""
    from video_io.inputs.location import redact

    if sys.platform != "linux":
        return
    at = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[ARGUMENTS_FIELD - 3])
    before = b""
    for argument in Path("/proc/self/cmdline").read_bytes().split(b"\0"):
        shown = os.fsencode(redact(os.fsdecode(argument))) if b"://" in argument else argument
        flag, equals, _ = argument.partition(b"=")
        if SECRET_FLAG.fullmatch(before):
            shown = b"..."
        elif equals and SECRET_FLAG.fullmatch(flag):
            shown = flag + b"=..."
        ctypes.memmove(at, shown.ljust(len(argument)), len(argument))
        at, before = at + len(argument) + 1, argument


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
