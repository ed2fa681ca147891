"""A source that is decoded once, for however many videos are compared with it."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

import numpy as np

from core.errors import InputError
from core.media.picture import Picture, Plane
from core.media.quantisation import LEVELS
from core.media.samples import Samples
from rrcal.feature_files import wire_bytes
from rrcal.pair import EndFile, check_has_pixels
from rrcal.progress import Progress
from video_io.inputs.options import InputOptions

ROOM_SHARE = 0.5  # of the temporary folder's free space
_NO_PLANE: Plane = np.empty((0, 0), np.uint8)


@dataclass(frozen=True)
class _Entry:
    picture: Picture  # without its planes
    offset: int
    shapes: tuple[tuple[int, ...], ...]


class SpooledSource(EndFile):
    """For the length of a `with` block, its features stay in memory, and its pictures in a file with no name.

    Where the pictures do not fit, each pass decodes the video again, and a warning says so.
    """

    def __init__(self, path: Path, options: InputOptions | None, progress: Progress | None = None) -> None:
        check_has_pixels(path)
        super().__init__("source", path, options)
        self._progress = progress
        self._features: list[bytes] = []
        self._entries: list[_Entry] = []
        self._spool: IO[bytes] | None = None
        self._room_bytes = 0.0

    def __enter__(self) -> Self:
        with suppress(OSError):
            self._room_bytes = ROOM_SHARE * shutil.disk_usage(tempfile.gettempdir()).free
            self._spool = tempfile.TemporaryFile()
        try:
            self._features = list(wire_bytes(self._first_pass()))
        except BaseException:
            self._drop()
            raise
        if self._spool is None:
            words = "does not fit in the temporary folder, so it was decoded for each file. TMPDIR chooses the folder."
            self._warn("source_read_again", words)
        return self

    def __exit__(self, *_: object) -> None:
        self._drop()

    def features(self) -> Iterator[bytes]:
        return iter(self._features)

    def _read(self, *, with_sound: bool, as_stored: bool = False) -> Iterator[Picture | Samples]:
        if self._spool is None or with_sound:
            yield from super()._read(with_sound=with_sound, as_stored=as_stored)
            return
        for entry in self._entries:
            picture = _loaded(entry, self._spool)
            yield picture if as_stored else picture.requantised(LEVELS)

    def _first_pass(self) -> Iterator[Picture | Samples]:
        for item in super()._read(with_sound=bool(self.has_sound), as_stored=True):
            if isinstance(item, Picture):
                self._keep(item)
                item = item.requantised(LEVELS)
                if self._progress:
                    self._progress(item.index + 1, self.frame_count)
            yield item

    def _keep(self, picture: Picture) -> None:
        if self._spool is None:
            return
        offset, to_come = self._spool.tell(), max((self.frame_count or 0) - picture.index, 1)
        if offset + to_come * sum(plane.nbytes for plane in picture.planes) > self._room_bytes:
            self._drop()
            return
        try:
            self._spool.writelines(np.ascontiguousarray(plane).data for plane in picture.planes)
            self._spool.flush()
        except OSError:
            self._drop()
            return
        shapes = tuple(plane.shape for plane in picture.planes)
        self._entries.append(_Entry(replace(picture, y=_NO_PLANE, cb=None, cr=None), offset, shapes))

    def _drop(self) -> None:
        spool, self._spool, self._entries = self._spool, None, []
        with suppress(OSError):  # it tries again to write what it could not
            if spool:
                spool.close()


def _loaded(entry: _Entry, spool: IO[bytes]) -> Picture:
    """Read by offset, since passes in other threads share the file."""
    planes = [np.empty(shape, entry.picture.quantisation.dtype) for shape in entry.shapes]
    with suppress(OSError):
        if os.preadv(spool.fileno(), [each.data for each in planes], entry.offset) == sum(p.nbytes for p in planes):
            cb, cr = planes[1:] or (None, None)
            return replace(entry.picture, y=planes[0], cb=cb, cr=cr)
    raise InputError(f"The source's pictures cannot be read back from {tempfile.gettempdir()}.")
