"""Pictures and their sound, given out in real time by a thread."""

import atexit
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import replace

from core.errors import InputError
from core.media.picture import Picture
from core.media.samples import Samples
from video_io.live.backlog import Backlog
from video_io.live.decoder import Arrival
from video_io.live.error_log import ErrorLog
from video_io.live.receiver import Received

PICTURE_BYTES = 32 << 20
MAX_PICTURES = 32  # the rest of a burst waits as packets
UNCOPIED_PICTURES = 6  # a decoder keeps, for good, as many buffers as were ever out at once
PICTURE_LATE_S = 1.0  # sooner than packets, since a shed packet costs every frame up to the next key frame
EXCUSED_S = 1.5  # more than that, when the reader has been at other work
GATHER_S, GATHER_BYTES = 0.1, 500_000  # small pictures go a few at a time: to wake for each costs as much as its work
CLOSE_S = 0.25
EXIT_S = 5.0
HELD_BLOCKS = 500  # of sound that is played and not taken

_started: "weakref.WeakSet[Playback]" = weakref.WeakSet()


class Playback:
    """Pictures at their own rate. Each arrives exactly when it is due, however long it took to make."""

    def __init__(self, pictures: Iterable[Picture | Samples], name: object, has_sound: bool | None = None) -> None:
        self._stored, self._name, self._has_sound = pictures, name, has_sound
        self._blocks: dict[int, deque[Samples]] = {}  # by stream
        self._blocks_lock = threading.Lock()
        self._taken_s = float("-inf")
        self._sounded_s: dict[int, float] = {}
        self._pictures: Backlog[Arrival] = Backlog(PICTURE_BYTES, PICTURE_LATE_S, GATHER_BYTES, MAX_PICTURES)
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._errors = ErrorLog(str(name))
        self._start_s, self._played_s = 0.0, float("-inf")
        self.failure: str | None = None  # why it ended, if that was not simply the end of the video

    @property
    def problem(self) -> str | None:
        """Why no video is coming, in words with no password in them."""
        return self.failure or (f"{self._name} has ended." if self.ended else None)

    @property
    def ended(self) -> bool:
        """Every picture has been taken, and no more can come."""
        return self._pictures.finished

    @property
    def pictures_wait(self) -> bool:
        """Those of a burst may wait for seconds and not be late."""
        return not self._pictures.empty

    @property
    def backlog_s(self) -> float:
        return self._pictures.late_s

    @property
    def shed_frames(self) -> int:
        return self._pictures.shed

    @property
    def has_sound(self) -> bool | None:
        """Whether it has a sound stream. None while that is unknown, and where its sound is not read."""
        return self._has_sound

    def start(self) -> None:
        self._spawn(self._play, self._pictures)

    def get(self, timeout_s: float) -> Arrival | None:
        if self.ended:  # a caller that polls must not spin
            self._stopping.wait(timeout_s)
        deadline_s = time.monotonic() + timeout_s
        while not (arrival := self._pictures.get(min(deadline_s - time.monotonic(), GATHER_S))):
            if self.ended or time.monotonic() >= deadline_s:
                break
        if arrival:
            self._note_taken(arrival)
        return arrival

    def take_sound(self) -> list[Samples]:
        """What has come of the sound that the pictures taken so far have reached. For the thread that takes them."""
        blocks, ended = [], self.ended
        with self._blocks_lock:
            for held in self._blocks.values():
                while held and (ended or held[0].time_s <= self._taken_s):
                    blocks.append(held.popleft())
        return blocks

    def excusing(self) -> AbstractContextManager[None]:
        """Around work that takes no pictures for a while, after which the reader will catch up."""
        return self._pictures.excusing(EXCUSED_S)

    def close(self) -> None:
        """A thread that is inside a read cannot be woken. It is left to end by itself when the read returns."""
        self._stopping.set()
        self._pictures.close()
        deadline_s = time.monotonic() + CLOSE_S
        for thread in self._threads:
            thread.join(max(0.0, deadline_s - time.monotonic()))

    def settle(self) -> None:
        """Close, and wait for the thread that makes the pictures, which never waits on a sender."""
        self.close()
        self._threads[0].join(EXIT_S)

    def _note_taken(self, arrival: Arrival) -> None:
        self._taken_s = arrival.picture.time_s

    def _items(self) -> Iterable[Picture | Samples]:
        return self._stored

    def _spawn(self, work: Callable[[], None], fills: Backlog[Arrival] | Backlog[Received]) -> None:
        def run() -> None:
            try:
                work()
            except InputError as error:
                self.failure = str(error)
            except Exception as error:
                self.failure = self._errors.note(error)
            finally:
                fills.close()

        self._threads.append(threading.Thread(target=run, name=f"input{work.__name__}", daemon=True))
        self._threads[-1].start()
        _started.add(self)

    def _play(self) -> None:
        """Goes on from the last picture that was played."""
        for picture in self._items():
            if self._stopping.is_set():
                return
            if isinstance(picture, Samples):
                self._offer_sound(picture)
                continue
            if picture.time_s <= self._played_s:
                continue
            self._start_s = self._start_s or time.monotonic()
            due_s = self._start_s + picture.time_s
            if self._stopping.wait(due_s - time.monotonic()):
                return
            self._offer(Arrival(picture, due_s, True, 0), due_s)
            self._played_s = picture.time_s

    def _offer_sound(self, block: Samples) -> None:
        if block.time_s > self._sounded_s.get(block.stream, float("-inf")):
            self._sounded_s[block.stream] = block.time_s
            with self._blocks_lock:
                self._blocks.setdefault(block.stream, deque(maxlen=HELD_BLOCKS)).append(block)

    def _offer(self, arrival: Arrival, due_s: float) -> None:
        picture = arrival.picture
        if self._pictures.count >= UNCOPIED_PICTURES:
            cb, cr = (None if plane is None else plane.copy() for plane in (picture.cb, picture.cr))
            arrival = replace(arrival, picture=replace(picture, y=picture.y.copy(), cb=cb, cr=cr))
        nbytes = sum(plane.nbytes for plane in (picture.y, picture.cb, picture.cr) if plane is not None)
        self._pictures.put(arrival, nbytes, due_s, wait=True)


@atexit.register
def _settle_all() -> None:
    """The interpreter's shutdown ends a thread where it stands, and inside OpenCV that aborts the process."""
    for playback in list(_started):
        playback.settle()
