"""Events' pictures as plain files, whose names say all that is known of them.

They are not in the history's database, which would need free space even to delete them.
"""

import hashlib
import logging
import os
import queue
import re
import shutil
import threading
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from errno import ENOSPC
from pathlib import Path
from typing import NamedTuple, get_args

from dest_agent.data_folder import make_private
from dest_agent.models import IncidentKind
from dest_agent.pictures.snapshots import EventPictures, Moment, Snapshots, StoredPicture
from dest_agent.retention import DeletionLog, Expired, from_ms, to_ms

log = logging.getLogger(__name__)

FOLDER_NAME = "pictures"
WAITING_JOBS = 128
MB = 1_000_000
RESERVE_BYTES = 100 * MB  # of the disk, left for the history and all else
BLOCK_BYTES = 4096
_KINDS = {kind.value: kind for kinds in get_args(IncidentKind) for kind in kinds}
_NAME = re.compile(rf"([0-9a-f]{{16}})-([0-9]{{1,14}})-([a-z_]+)-({'|'.join(Moment)})-([0-9]{{1,14}})\.(jpg|part)")


class _Event(NamedTuple):
    time_ms: int
    kind: str


class _File(NamedTuple):
    moment: str
    time_ms: int
    size: int  # on the disk


class PictureFolder:
    """One thread changes it, and any may read. Changes raise OSError. No lock is held while the disk works."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._links: defaultdict[str, dict[_Event, list[_File]]] = defaultdict(dict)
        self._bytes: Counter[str] = Counter()
        self._lock = threading.Lock()
        self.aged, self.crowded = DeletionLog("past --pictures-retention-days"), DeletionLog("for --pictures-max-mb")

    def scan(self) -> None:
        """Take in what an earlier run left. Files of other names are not ours, and are left alone."""
        if not self.path.is_dir():
            return
        make_private(self.path, _NAME)
        for path in self.path.iterdir():
            if named := _NAME.fullmatch(path.name):
                key, event_ms, kind, moment, time_ms, suffix = named.groups()
                if suffix == "part":
                    path.unlink()
                else:
                    file = _File(moment, int(time_ms), _on_disk(path.stat().st_size))
                    self._enter(key, _Event(int(event_ms), kind), file)

    def add(self, link: str, taken: Snapshots, cap_bytes: int) -> None:
        key, event = _key(link), _Event(to_ms(taken.event.time), taken.event.kind.value)
        held = {file.moment for file in self._links.get(key, {}).get(event, ())}
        if not (stills := {moment: still for moment, still in taken.stills.items() if moment not in held}):
            return
        size = sum(_on_disk(len(still.jpeg)) for still in stills.values())
        self.path.mkdir(mode=0o700, exist_ok=True)
        self._check_room(size)
        self.shrink(cap_bytes - size)
        for moment, still in stills.items():
            file = _File(moment.value, to_ms(still.time), _on_disk(len(still.jpeg)))
            _write(self._path(key, event, file), still.jpeg)
            self._enter(key, event, file)

    def _check_room(self, size: int) -> None:
        if shutil.disk_usage(self.path).free - size < RESERVE_BYTES:
            raise OSError(ENOSPC, f"the disk has under {RESERVE_BYTES // MB} MB free")

    def shrink(self, cap_bytes: int) -> None:
        """The link that holds most gives up its oldest, so that one that flaps does not push out the others'."""
        while self._bytes.total() > max(cap_bytes, 0):
            ((key, _),) = self._bytes.most_common(1)
            self.crowded.add(pictures=self._remove(key, min(self._links[key])))

    def expire(self, expired: Expired) -> None:
        """An event's pictures go together, once all of them are old."""
        old = [
            (key, event)
            for key, events in list(self._links.items())
            for event, files in events.items()
            if all(file.time_ms in expired for file in files)
        ]
        self.aged.add(pictures=sum(self._remove(key, event) for key, event in old))

    def events(self, link: str, start: datetime | None, end: datetime | None, limit: int) -> list[EventPictures]:
        """Newest first: those that began before `end`, and began or have a picture at `start` or later."""
        with self._lock:
            held = list(self._links.get(_key(link), {}).items())
        start_ms, end_ms = to_ms(start) if start else -1, to_ms(end) if end else float("inf")
        listed: list[EventPictures] = []
        for event, files in sorted(held, reverse=True):
            if len(listed) == limit:
                break
            last_ms = max(event.time_ms, *(file.time_ms for file in files))
            if event.kind in _KINDS and event.time_ms < end_ms and last_ms >= start_ms:
                pictures = tuple(
                    StoredPicture(id=_id(event, file), moment=Moment(file.moment), time=from_ms(file.time_ms))
                    for file in sorted(files, key=lambda file: file.time_ms)
                )
                listed.append(EventPictures(time=from_ms(event.time_ms), kind=_KINDS[event.kind], pictures=pictures))
        return listed

    def read(self, link: str, picture_id: str) -> bytes | None:
        """The id only picks from the index, and never becomes part of a path."""
        key = _key(link)
        if named := re.fullmatch(r"([0-9]{1,14})-([a-z_]+)-[a-z]+", picture_id):
            event = _Event(int(named[1]), named[2])
            for file in self._links.get(key, {}).get(event, ()):
                if _id(event, file) == picture_id:
                    with suppress(OSError):
                        return self._path(key, event, file).read_bytes()
        return None

    def _path(self, key: str, event: _Event, file: _File) -> Path:
        return self.path / f"{key}-{_id(event, file)}-{file.time_ms}.jpg"

    def _enter(self, key: str, event: _Event, file: _File) -> None:
        with self._lock:
            self._links[key][event] = [*self._links[key].get(event, ()), file]
        self._bytes[key] += file.size

    def _remove(self, key: str, event: _Event) -> int:
        for file in self._links[key][event]:
            self._path(key, event, file).unlink(missing_ok=True)
        with self._lock:
            files = self._links[key].pop(event)
        self._bytes[key] -= sum(file.size for file in files)
        return len(files)


class PictureStore:
    """The folder behind a thread, so that a slow or full disk holds up nothing else. No method waits or raises."""

    def __init__(self, data_dir: Path, max_mb: float) -> None:
        self.folder = PictureFolder(data_dir / FOLDER_NAME)
        self.problem: str | None = None
        self._cap_bytes = round(max_mb * MB)
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue(WAITING_JOBS)
        self._thread = threading.Thread(target=self._work, name="pictures", daemon=True)

    def start(self) -> None:
        self._ask(self.folder.scan)
        self._thread.start()

    def stop(self, timeout_s: float) -> None:
        self._ask(None)
        self._thread.join(timeout_s)

    def add(self, link: str, taken: Snapshots) -> None:
        def store() -> None:
            self.folder.add(link, taken, self._cap_bytes)
            if self.problem:
                log.info("Pictures are being stored again.")
                self.problem = None

        self._ask(store)

    def expire(self, expired: Expired) -> None:
        """The limits also hold for the pictures of links that no longer take any."""

        def tidy() -> None:
            self.folder.expire(expired)
            self.folder.shrink(self._cap_bytes)

        self._ask(tidy)

    def _ask(self, job: Callable[[], None] | None) -> None:
        try:
            self._jobs.put_nowait(job)
        except queue.Full:
            self._report("the disk is too slow")

    def _work(self) -> None:
        while job := self._jobs.get():
            try:
                job()
            except OSError as error:
                self._report(error.strerror)
        self.folder.aged.tell()
        self.folder.crowded.tell()

    def _report(self, cause: str | None) -> None:
        if self.problem is None:
            log.error("Pictures cannot be kept in %s: %s. Measuring goes on.", self.folder.path, cause)
        self.problem = f"The last event's pictures were not stored ({cause}). Check --data-dir."


def _key(link: str) -> str:
    """A link's name is never part of a file's."""
    return hashlib.sha256(link.encode()).hexdigest()[:16]


def _id(event: _Event, file: _File) -> str:
    return f"{event.time_ms}-{event.kind}-{file.moment}"


def _on_disk(size: int) -> int:
    return max(1, -(-size // BLOCK_BYTES)) * BLOCK_BYTES


def _write(path: Path, jpeg: bytes) -> None:
    """Whole or not at all, and for this user's eyes only."""
    scratch = path.with_suffix(".part")
    try:
        with open(scratch, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(jpeg)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
