"""The data folder belongs to one agent at a time, and only its user can read it."""

import fcntl
import logging
import os
import re
import socket
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from core.errors import InputError

log = logging.getLogger(__name__)

LOCK_NAME = "rrcal.lock"
_OURS = re.compile(
    r"(history|webhooks|maintenance)(\.damaged-[0-9TZ-]+)?\.sqlite(-wal|-shm|-journal)?|rrcal\.lock|uptime\.(json|part)"
)
_NO_STRANGERS = ("pictures", "lost+found")


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """The kernel drops the lock however the agent ends, and no program that the agent starts inherits it."""
    with ExitStack() as stack:
        try:
            _make(folder)
            lock = os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
            stack.callback(os.close, lock)
            _take(lock, folder)
            make_private(folder, _OURS, _NO_STRANGERS)
        except OSError as error:
            raise InputError(f"Cannot keep history in {folder}: {error.strerror}. Check --data-dir.") from error
        yield


def make_private(folder: Path, ours: re.Pattern[str], no_strangers: tuple[str, ...] = ()) -> None:
    """Our files, and the folder too unless it has some other use."""
    paths = list(folder.iterdir())
    files = [path for path in paths if ours.fullmatch(path.name)]
    if left_open := [path for path in files if not _set_mode(path, 0o600)]:
        log.warning("Others may be able to read %s, since this user cannot change its mode.", left_open[0])
    strangers = {path.name for path in set(paths) - set(files)}.difference(no_strangers)
    # Either bit says that it was set up to be shared, as a Kubernetes volume with an fsGroup is.
    shared = folder.stat().st_mode & (stat.S_ISGID | stat.S_ISVTX)
    if not (strangers or shared or folder.resolve() in _working_folder()):
        _set_mode(folder, 0o700)


def _make(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)


def _take(lock: int, folder: Path) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.pread(lock, 100, 0).decode(errors="replace").strip()
        raise InputError(
            f"Another destination agent{f' ({holder})' if holder else ''} is using the data folder {folder}. "
            "Stop it, or give this one its own --data-dir."
        ) from None
    with suppress(OSError):  # a full disk is no reason not to measure
        os.ftruncate(lock, 0)
        os.write(lock, f"process {os.getpid()} on {socket.gethostname()}\n".encode())


def _set_mode(path: Path, mode: int) -> bool:
    """Whether it is now private. What is another user's stays as it is, even for root."""
    with suppress(OSError):
        found = path.stat()
        if found.st_uid == os.geteuid() and stat.S_IMODE(found.st_mode) != mode and not path.is_symlink():
            path.chmod(mode)
        return not path.stat().st_mode & 0o077
    return False


def _working_folder() -> list[Path]:
    with suppress(FileNotFoundError):  # it has been removed
        return [Path.cwd()]
    return []
