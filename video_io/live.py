"""Any input as pictures that arrive in real time."""

import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from core.errors import InputError
from core.picture import Picture
from video_io.backlog import Backlog
from video_io.live_decoder import Arrival, LiveDecoder
from video_io.location import Kind, locate
from video_io.options import InputOptions
from video_io.reader import VideoFile
from video_io.receiver import Received, Receiver
from video_io.request import request_for

__all__ = ["Arrival", "LiveInput", "Playback"]

PACKET_BYTES = 96 << 20
PICTURE_BYTES = 32 << 20
PACKET_OVERHEAD_BYTES = 1024
PACKET_LATE_S = 2.0
PICTURE_LATE_S = 1.0  # sooner, since a shed packet costs every frame up to the next key frame
RETRY_S = 0.5
QUIET_S = 2.0
UNDECODED_S = 5.0  # longer than most waits for a key frame
CLOSE_S = 0.25


class Playback:
    """Pictures at their own rate. Each arrives exactly when it is due, however long it took to make."""

    def __init__(self, pictures: Iterable[Picture], name: str) -> None:
        self._stored, self._name = pictures, name
        self._pictures: Backlog[Arrival] = Backlog(PICTURE_BYTES, PICTURE_LATE_S)
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self._problem: str | None = None
        self.failure: str | None = None  # why it ended, if that was not simply the end of the video

    @property
    def problem(self) -> str | None:
        """Why no video is coming, in words with no password in them."""
        return self.failure or (f"{self._name} has ended." if self.ended else self._problem)

    @property
    def ended(self) -> bool:
        """Every picture has been taken, and no more can come."""
        return self._pictures.finished

    @property
    def backlog_s(self) -> float:
        return self._pictures.late_s

    @property
    def shed_frames(self) -> int:
        return self._pictures.shed

    def start(self) -> None:
        self._spawn(self._play, self._pictures)

    def get(self, timeout_s: float) -> Arrival | None:
        if self.ended:  # a caller that polls must not spin
            self._stopping.wait(timeout_s)
        return self._pictures.get(timeout_s)

    def close(self) -> None:
        """A thread that is inside a read cannot be woken. It is left to end by itself when the read returns."""
        self._stopping.set()
        self._pictures.close()
        deadline_s = time.monotonic() + CLOSE_S
        for thread in self._threads:
            thread.join(max(0.0, deadline_s - time.monotonic()))

    def _spawn(self, work: Callable[[], None], fills: Backlog[Arrival] | Backlog[Received]) -> None:
        def run() -> None:
            try:
                work()
            except InputError as error:
                self.failure = str(error)
            finally:
                fills.close()

        self._threads.append(threading.Thread(target=run, name=f"input{work.__name__}", daemon=True))
        self._threads[-1].start()

    def _play(self) -> None:
        start_s = None
        for picture in self._stored:
            start_s = start_s or time.monotonic()
            due_s = start_s + picture.time_s
            if self._stopping.wait(due_s - time.monotonic()):
                return
            self._offer(Arrival(picture, due_s, True, 0), due_s)

    def _offer(self, arrival: Arrival, due_s: float) -> None:
        picture = arrival.picture
        nbytes = sum(plane.nbytes for plane in (picture.y, picture.cb, picture.cr) if plane is not None)
        self._pictures.put(arrival, nbytes, due_s, wait=True)


class LiveInput(Playback):
    """A file is played; anything else is received in one thread and decoded in another, and reconnects by itself.

    Raises InputError at once for what waiting cannot mend, such as a missing file or an unknown scheme.
    """

    def __init__(self, location: str | Path, options: InputOptions | None = None) -> None:
        options = options or InputOptions()
        self._location = locate(location)
        super().__init__(VideoFile(location, options) if self._location.stored else (), str(self._location))
        self._receiver = Receiver(request_for(self._location, options), options, self._stopping)
        self._decoder = LiveDecoder(options)
        self._packets: Backlog[Received] = Backlog(PACKET_BYTES, PACKET_LATE_S)
        self._heard_s = self._decoded_s = time.monotonic()
        self._problem = None if self._location.stored else f"{self._location} has not sent any video yet."

    @property
    def problem(self) -> str | None:
        if (problem := super().problem) or self._location.stored:
            return problem
        if time.monotonic() - self._heard_s > QUIET_S:
            return f"{self._location} is sending no video."
        return None

    @property
    def backlog_s(self) -> float:
        return max(self._packets.late_s, super().backlog_s)

    @property
    def shed_frames(self) -> int:
        return self._packets.shed + self._decoder.awaiting_key + super().shed_frames

    def start(self) -> None:
        if self._location.stored:
            super().start()
        else:
            self._spawn(self._decode, self._pictures)
            self._spawn(self._receive, self._packets)

    def close(self) -> None:
        self._packets.close()
        super().close()

    def _receive(self) -> None:
        try:
            while not self._stopping.is_set():
                failed = self._receive_connection()
                if self._receiver.finite:
                    self.failure = self._problem if failed else None
                    return
                if failed or self._location.kind is not Kind.PIPE:
                    self._stopping.wait(RETRY_S)
        finally:
            self._receiver.close()

    def _receive_connection(self) -> bool:
        """True if it failed, and False if the sender ended it."""
        try:
            for received in self._receiver.connection():
                if received.arrived_s - self._heard_s > QUIET_S:
                    self._decoded_s = received.arrived_s
                self._heard_s = received.due_s
                self._packets.put(received, received.packet.size + PACKET_OVERHEAD_BYTES, received.due_s)
        except InputError as error:
            self._problem = str(error)
            return True
        self._problem = f"{self._location} has stopped sending."
        return False

    def _decode(self) -> None:
        refusal = None
        while not self._stopping.is_set() and (received := self._packets.get(None)):
            try:
                for arrival in self._decoder.add(received):
                    self._problem, self._decoded_s, refusal = None, received.arrived_s, None
                    self._offer(arrival, received.due_s)
            except InputError as error:
                self._problem = refusal = str(error)
            if received.arrived_s - self._decoded_s > UNDECODED_S:
                self._problem = refusal or f"{self._location} is sending video that cannot be decoded."
        if not self._stopping.is_set():
            self.failure = self.failure or refusal
            for arrival in self._decoder.finish():
                self._offer(arrival, time.monotonic())
