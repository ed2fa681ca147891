"""Keeps an agent's resident memory at what it is using.

glibc keeps what an update, a search or a closed input has freed, and a search's arrays are large.
"""

import ctypes
import gc
import sys

M_ARENA_MAX = -8  # of glibc's mallopt

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_trim, set_malloc_option = (getattr(_libc, name, lambda *_: 0) for name in ("malloc_trim", "mallopt"))


def share_among_threads() -> None:
    """Call it before they start. glibc never trims the end of a thread's own heap, where an input's buffers lay."""
    set_malloc_option(M_ARENA_MAX, 1)


def set_aside() -> None:
    """Keep the modules' own objects out of later collections, which hold up the threads that stamp arrivals."""
    gc.freeze()


def give_back() -> None:
    """After each piece of work."""
    _trim(ctypes.c_size_t(0))
