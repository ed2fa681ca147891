"""Files that appear whole or not at all, and never take another's place unasked."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from core.errors import InputError


def check_free(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that must not be written, so that a command can say so before its long work."""
    if not os.path.lexists(path):
        return
    if not path.is_file():
        raise InputError(f"{path} is there already, and is not a plain file. Choose another name.")
    if any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path} is one of the inputs. Choose another name.")
    if not overwrite:
        raise InputError(f"{path} is there already. Give --overwrite to replace it.")


@contextmanager
def new_file(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Gives the way to a scratch file, which becomes `path` if the block ends well.

    Until then it has no name in any folder, so the kernel frees it however the process ends.
    """
    check_free(path, overwrite, inputs)
    try:
        with _unnamed_file(path.parent) as file:
            scratch = path_to(file)
            try:
                yield scratch
            except InputError as error:
                raise InputError(str(error).replace(f"{scratch} ", f"{path} ")) from None
            os.fsync(file.fileno())
            check_free(path, overwrite)  # the work may have taken minutes
            _name(file, path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None


def path_to(file: IO[bytes]) -> Path:
    """For a library that wants a path, where the file has no name."""
    return Path(f"/dev/fd/{file.fileno()}")


def _unnamed_file(folder: Path) -> IO[bytes]:
    if linkable := getattr(os, "O_TMPFILE", 0):
        with suppress(OSError):  # NFS and FAT have none
            return os.fdopen(os.open(folder, linkable | os.O_RDWR, 0o666), "rb+")
    return tempfile.TemporaryFile(dir=folder)


def _name(file: IO[bytes], path: Path) -> None:
    """Only a rename replaces a file at a stroke. The name before it is in plain sight, should it ever be left."""
    part = path.with_name(f"rrcal-{secrets.token_hex(4)}.part")
    try:
        try:
            os.link(path_to(file), part, src_dir_fd=file.fileno())  # with a descriptor, Python follows the link
        except OSError:
            with part.open("xb") as copy:
                file.seek(0)
                shutil.copyfileobj(file, copy)
                copy.flush()
                os.fsync(copy.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
