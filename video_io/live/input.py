"""Any input as pictures that arrive in real time."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from core.errors import InputError
from core.media.picture import Picture
from core.media.samples import Samples
from core.results.result import Notice
from video_io.files.reader import VideoFile
from video_io.inputs.demuxer import held_bytes
from video_io.inputs.location import Kind, locate
from video_io.inputs.options import InputOptions
from video_io.inputs.request import request_for
from video_io.live.backlog import Backlog
from video_io.live.decoder import Arrival, LiveDecoder
from video_io.live.error_log import ErrorLog
from video_io.live.playback import EXCUSED_S, Playback
from video_io.live.receiver import PacketReceiver, Received
from video_io.live.sound_receiver import SoundQueue
from video_io.sound.decoding import SoundDecoding
from video_io.sound.placing import SoundPlacer

__all__ = ["Arrival", "LiveInput", "Playback"]

PACKET_BYTES = 96 << 20
PACKET_LATE_S = 2.0
RETRY_S = 0.5
QUIET_S = 2.0
KEY_WAIT = 150  # packets; few live encoders go longer without a key frame
PICTURE_CREDIT = 3  # packets; a frame may come as two fields
FILE_TRIES = 3  # in one place; a file that fails there so often always will


class LiveInput(Playback):
    """A file is played; anything else is received in one thread and decoded in another, and reconnects by itself.

    Raises InputError at once for what waiting cannot mend, such as a missing file or an unknown scheme.
    """

    def __init__(self, location: str | Path, options: InputOptions | None = None, *, with_sound: bool = False) -> None:
        options = options or InputOptions()
        options = options if with_sound else replace(options, sound_stream=None, no_sound=True)
        self._location = locate(location)
        self._file = VideoFile(location, options) if self._location.stored else None
        super().__init__((), self._location)
        self._receiver = PacketReceiver(request_for(self._location, options), options, self._stopping, self._caught_up)
        self._decoder = LiveDecoder(options)
        self._sound = None if self._file or options.no_sound else LiveSound(str(self._location), self._receiver.sound)
        self._packets: Backlog[Received] = Backlog(PACKET_BYTES, PACKET_LATE_S)
        self._heard_s = time.monotonic()
        # Each thread has its own, since the decoder may still be at work on a connection that has ended.
        self._receiving_problem: str | None = f"{self._location} has not sent any video yet."
        self._decoding_problem: str | None = None
        self._undecoded = 0

    @property
    def problem(self) -> str | None:
        if (ending := super().problem) or self._location.stored:
            return ending or self._decoding_problem
        quiet = f"{self._location} is sending no video." if time.monotonic() - self._heard_s > QUIET_S else None
        return self._receiver.problem or self._receiving_problem or quiet or self._decoding_problem

    @property
    def notices(self) -> tuple[Notice, ...]:
        """What is amiss with an input that gives video all the same."""
        if self._file:
            return tuple(self._file.warnings)
        notices = self._receiver.notice, self._decoder.notice, self._sound.notice if self._sound else None
        return tuple(filter(None, notices))

    @property
    def has_sound(self) -> bool | None:
        return self._file.has_sound if self._file else self._sound.present if self._sound else None

    @property
    def lost_datagrams(self) -> int:
        """Those that this machine dropped."""
        return self._receiver.lost_datagrams

    @property
    def backlog_s(self) -> float:
        return max(self._packets.late_s, super().backlog_s)

    @property
    def shed_frames(self) -> int:
        return self._packets.shed + self._decoder.unread_frames + super().shed_frames

    def start(self) -> None:
        if self._location.stored:
            super().start()
        else:
            self._spawn(self._decode, self._pictures)
            self._spawn(self._receive, self._packets)

    def take_sound(self) -> list[Samples]:
        return self._sound.take(final=self.ended) if self._sound else super().take_sound()

    @contextmanager
    def excusing(self) -> Iterator[None]:
        # Few large pictures fit in their queue, so the rest wait as packets.
        with super().excusing(), self._packets.excusing(EXCUSED_S):
            yield

    def close(self) -> None:
        self._packets.close()
        super().close()

    def _caught_up(self) -> bool:
        return self._packets.empty and self._pictures.empty

    def _note_taken(self, arrival: Arrival) -> None:
        super()._note_taken(arrival)
        if self._sound:
            self._sound.add_picture(arrival)

    def _items(self) -> Iterable[Picture | Samples]:
        return self._file.with_sound() if self._file else ()

    def _play(self) -> None:
        failed_at: Counter[float] = Counter()
        while True:
            try:
                return super()._play()
            except InputError:
                raise
            except Exception as error:
                failed_at[self._played_s] += 1
                if failed_at[self._played_s] >= FILE_TRIES:
                    raise
                self._decoding_problem = self._errors.note(error)
                self._stopping.wait(RETRY_S)

    def _offer(self, arrival: Arrival, due_s: float) -> None:
        self._decoding_problem = None
        if self._location.scheme not in (None, "udp", "rtp", "tcp"):  # in these the port tells inputs apart
            self._location.picture_size = f"{arrival.picture.format.width}x{arrival.picture.format.height}"
        super()._offer(arrival, due_s)

    def _receive(self) -> None:
        with closing(self._receiver):
            while not self._stopping.is_set():
                tried_s = time.monotonic()
                try:
                    failure, finite = self._receive_connection(), self._receiver.finite
                except Exception as error:
                    failure, finite = self._errors.note(error), False
                self._receiving_problem = failure or f"{self._location} has stopped sending."
                if finite:
                    self.failure = failure
                    return
                if self._location.kind is not Kind.PIPE:
                    self._stopping.wait(tried_s + RETRY_S - time.monotonic())
                elif failure:  # a writer learns that the pipe is closed only when it next writes
                    self._stopping.wait(RETRY_S)

    def _receive_connection(self) -> str | None:
        """Why it failed, or None if the sender ended it."""
        try:
            for received in self._receiver.connection():
                self._heard_s, self._receiving_problem = received.due_s, None
                self._packets.put(received, held_bytes(received.packet), received.due_s)
        except InputError as error:
            return str(error)
        return None

    def _decode(self) -> None:
        while not self._stopping.is_set() and (received := self._packets.get(None)):
            self._decode_packet(received)
        if not self._stopping.is_set():
            self.failure = self.failure or self._decoding_problem
            for arrival in self._decoder.finish():
                self._offer(arrival, time.monotonic())

    def _decode_packet(self, received: Received) -> None:
        self._undecoded += 1
        try:
            for arrival in self._decoder.add(received):
                # Not back to zero: a decoder fed the wrong codec still makes a picture now and then.
                self._undecoded = max(0, self._undecoded - PICTURE_CREDIT)
                self._offer(arrival, received.due_s)
        except InputError as error:
            self._undecoded, self._decoding_problem = 0, str(error)
        except Exception as error:
            self._decoding_problem = self._errors.note(error)
            self._decoder.start_afresh()
        if self._undecoded >= KEY_WAIT:
            self._undecoded, self._decoding_problem = 0, f"{self._location} is sending video that cannot be decoded."
            self._receiver.give_up(received.track)


class LiveSound:
    """Sound packets into Samples, in the thread that takes the pictures."""

    def __init__(self, name: str, queue: SoundQueue) -> None:
        self._name, self._queue = name, queue
        self._placer = SoundPlacer(across_jumps=False)
        self._decoding: SoundDecoding | None = None
        self._shift_s = 0.0
        self._epoch: int | None = None
        self._counted = False  # the pictures' timestamps are not used, so nothing ties the sound to them
        self._errors = ErrorLog(f"the sound of {name}")
        self._failure: str | None = None
        self._undecodable = False

    @property
    def present(self) -> bool | None:
        present = self._queue.present
        return None if present and (self._counted or self.notice) else present

    @property
    def notice(self) -> Notice | None:
        words = self._queue.problem or self._queue.failure or self._failure
        undecodable = self._undecodable or (self._decoding and self._decoding.undecodable)
        if not words and self._queue.present and undecodable:
            words = f"{self._name} has sound that cannot be decoded."
        return Notice(code="sound_unreadable", message=words) if words else None

    def add_picture(self, arrival: Arrival) -> None:
        jumped, self._epoch = arrival.epoch != self._epoch, arrival.epoch
        self._counted = arrival.stamp_s is None and (jumped or self._counted)
        self._placer.add_picture(arrival.picture.time_s, arrival.stamp_s, jumped=jumped)

    def take(self, *, final: bool) -> list[Samples]:
        # Only here, since sound that waits for a busy agent is not at fault.
        self._undecodable = self._queue.undecodable
        try:
            for packet, track, shift_s in self._queue.take():
                if self._decoding is None or self._decoding.track is not track:
                    self._finish()
                    self._decoding = SoundDecoding(track)
                self._shift_s = shift_s
                self._hear(self._decoding.add(packet))
            if final:
                self._finish()
            return self._placer.take(final=final)
        except Exception as error:
            self._decoding, self._failure = None, self._errors.note(error)
            return []

    def _finish(self) -> None:
        if self._decoding:
            self._hear(self._decoding.add(None))
        self._decoding = None

    def _hear(self, blocks: list[Samples]) -> None:
        for block in blocks:
            self._placer.add_sound(replace(block, time_s=block.time_s + self._shift_s))
            self._failure, self._undecodable = None, False
            self._queue.note_decoded()
