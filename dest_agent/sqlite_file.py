"""What the history, the webhooks' queue and the windows have in common: a private, versioned file."""

import logging
import os
import re
import sqlite3
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from core.errors import InputError

log = logging.getLogger(__name__)

SIDE_FILES = ("-wal", "-shm", "-journal")
HIGHEST_PLAUSIBLE_VERSION = 255  # past it the header is spoilt, and the file is no newer release's
_SET_ASIDE = re.compile(r"(history|webhooks|maintenance)\.damaged-[0-9TZ-]+\.sqlite")
_ADVICE = {
    sqlite3.SQLITE_FULL: "Check the free space under --data-dir.",
    sqlite3.SQLITE_IOERR: "Check the disk under --data-dir, which may be full or failing.",
    sqlite3.SQLITE_BUSY: "Another program has the file locked.",
}


class DamageError(sqlite3.DatabaseError):
    """Damage that SQLite itself does not take for such."""


def connect(path: Path) -> sqlite3.Connection:
    """A new file is private, and SQLite gives its side files the same mode."""
    log_path = Path(f"{path}-wal")
    if log_path.exists() and log_path.stat().st_size and not (path.exists() and path.stat().st_size):
        set_aside(path, "only its log is left")  # which SQLite would delete
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
        path.chmod(0o600)
    return sqlite3.connect(path, timeout=1, check_same_thread=False)


def stored_version(connection: sqlite3.Connection, path: Path, newest: int, remedy: str) -> int:
    """0 for a new file. One from a newer rrcal is refused; `remedy` is what the user can do in place of upgrading."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if not 0 <= version <= HIGHEST_PLAUSIBLE_VERSION:
        raise DamageError("its header is spoilt")
    if version > newest:
        raise InputError(
            f"{path} has schema version {version}, and this rrcal knows {newest}. Upgrade rrcal, or {remedy}."
        )
    return version


def code_of(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_damage(error: Exception) -> bool:
    return isinstance(error, DamageError) or code_of(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def advice(error: Exception) -> str:
    if is_damage(error):
        return "The file is damaged."
    return _ADVICE.get(code_of(error), "Check --data-dir, and that this user may write there.")


def set_aside(path: Path, cause: object) -> None:
    """Rename it with its side files. Raises OSError.

    Close its connection afterwards: SQLite then sees that the file has moved, and does not copy the log into it.
    """
    stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (path.with_name(f"{path.stem}.damaged-{stamp}-{number}{path.suffix}") for number in count(1))
    aside = next(name for name in names if not any(Path(f"{name}{end}").exists() for end in ("", *SIDE_FILES)))
    for end in ("", *SIDE_FILES):
        with suppress(FileNotFoundError):
            Path(f"{path}{end}").rename(f"{aside}{end}")
    log.error(
        "%s is damaged (%s). It is kept as %s, and a new one is begun. Measuring goes on.", path, cause, aside.name
    )


def set_aside_if_damaged(path: Path, error: Exception) -> bool:
    """Whether the error was one of damage or of senseless contents, and the file is now out of the way."""
    senseless = isinstance(error, ValueError | TypeError) and not isinstance(error, InputError)
    if senseless or is_damage(error) or code_of(error) == sqlite3.SQLITE_ERROR:
        with suppress(OSError):
            set_aside(path, str(error).splitlines()[0])
            return True
    return False


def set_aside_in(folder: Path) -> list[str]:
    """The names of the damaged files that nobody has yet taken away."""
    return sorted(path.name for path in folder.glob("*.damaged-*") if _SET_ASIDE.fullmatch(path.name))
