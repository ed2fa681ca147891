"""Files that appear whole or not at all, and never take another's place unasked."""

import os
import secrets
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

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
    """Gives a scratch file with the same suffix, which becomes `path` if the block ends well."""
    check_free(path, overwrite, inputs)
    scratch = path.parent / f".rrcal-{secrets.token_hex(4)}{path.suffix}"
    try:
        with _removed_afterwards(scratch):
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            check_free(path, overwrite)  # the work may have taken minutes
            scratch.replace(path)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    except InputError as error:
        raise InputError(str(error).replace(str(scratch), str(path))) from None


@contextmanager
def _removed_afterwards(scratch: Path) -> Iterator[None]:
    scratch.touch(exist_ok=False)
    # Left to itself, SIGTERM ends Python without running `finally`.
    catch = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if catch:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        scratch.unlink(missing_ok=True)
        if catch:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
