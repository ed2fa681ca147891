"""Any input as pictures that arrive in real time."""

import threading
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
from video_io.live.breaks import Breaks
from video_io.live.decoder import Arrival, LiveDecoder
from video_io.live.error_log import ErrorLog
from video_io.live.playback import EXCUSED_S, Playback
from video_io.live.receiver import PacketReceiver, Received
from video_io.live.sound_receiver import SoundQueue
from video_io.sound.streams import SoundStreams, undecoded_words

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
        self._breaks = Breaks(self._receiver.cues)
        self._packets: Backlog[Received] = Backlog(PACKET_BYTES, PACKET_LATE_S)
        self._heard_s = time.monotonic()
        # Each thread has its own, since the decoder may still be at work on a connection that has ended.
        self._receiving_problem: str | None = f"{self._location} has not sent any video yet."
        self._decoding_problem: str | None = None
        self._undecoded = 0
        self._decoder_turn, self._thread_decodes = threading.Lock(), threading.Event()
        self._thread_decodes.set()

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
    def breaks(self) -> tuple[tuple[float, float], ...]:
        """The start and end of each signalled break, in presentation time. For the thread that takes the pictures."""
        return self._breaks.spans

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

    def get(self, timeout_s: float) -> Arrival | None:
        if not self._thread_decodes.is_set():
            self._thread_decodes.set()
        return super().get(timeout_s)

    def gathered(self, until_s: float) -> Iterator[Arrival]:
        """The pictures that have come, without waiting for more. Until the next `get`, the caller does the decoding.

        Waking two threads for each small picture costs more than its decoding. No packet is begun after `until_s`.
        """
        self._thread_decodes.clear()
        while time.monotonic() < until_s and (arrivals := self._next_gathered()) is not None:
            for arrival in arrivals:
                self._note_taken(arrival)
                yield arrival

    def take_sound(self) -> list[Samples]:
        return self._sound.take(final=self.ended) if self._sound else super().take_sound()

    @contextmanager
    def excusing(self) -> Iterator[None]:
        # Few large pictures fit in their queue, so the rest wait as packets.
        with super().excusing(), self._packets.excusing(EXCUSED_S):
            yield

    def close(self) -> None:
        self._packets.close()
        self._thread_decodes.set()
        super().close()

    def _caught_up(self) -> bool:
        return self._packets.empty and self._pictures.empty

    def _note_taken(self, arrival: Arrival) -> None:
        super()._note_taken(arrival)
        self._breaks.add(arrival)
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
        self._note_decoded(arrival)
        super()._offer(arrival, due_s)

    def _note_decoded(self, arrival: Arrival) -> None:
        self._decoding_problem = None
        if self._location.scheme not in (None, "udp", "rtp", "tcp"):  # in these the port tells inputs apart
            self._location.picture_size = f"{arrival.picture.format.width}x{arrival.picture.format.height}"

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
        while self._packets.wait() and self._thread_decodes.wait() and not self._stopping.is_set():
            with self._decoder_turn:
                if received := self._packets.get(0):
                    for arrival in self._decoded(received):
                        super()._offer(arrival, received.due_s)
        if not self._stopping.is_set():
            self.failure = self.failure or self._decoding_problem
            with self._decoder_turn:
                for arrival in self._decoder.finish():
                    self._offer(arrival, time.monotonic())

    def _next_gathered(self) -> list[Arrival] | None:
        """None if nothing waits, or the thread is still at a packet."""
        turn = self._decoder_turn.acquire(blocking=False)
        try:
            if not self._pictures.empty and (arrival := self._pictures.get(0)):
                return [arrival]
            return [*self._decoded(received)] if turn and (received := self._packets.get(0)) else None
        finally:
            if turn:
                self._decoder_turn.release()

    def _decoded(self, received: Received) -> Iterator[Arrival]:
        self._undecoded += 1
        try:
            for arrival in self._decoder.add(received):
                # Not back to zero: a decoder fed the wrong codec still makes a picture now and then.
                self._undecoded = max(0, self._undecoded - PICTURE_CREDIT)
                self._note_decoded(arrival)
                yield arrival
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
        self._streams = SoundStreams(across_jumps=False)
        self._epoch: int | None = None
        self._counted = False  # the pictures' timestamps are not used, so nothing ties the sound to them
        self._errors = ErrorLog(f"the sound of {name}")
        self._failure: str | None = None
        self._undecodable: set[int] = set()  # places

    @property
    def present(self) -> bool | None:
        """One stream that cannot be read does not stop the others being measured."""
        queue = self._queue
        unread = self._failure or len(self._undecodable | queue.failures.keys()) >= queue.count
        return None if queue.present and (self._counted or unread) else queue.present

    @property
    def notice(self) -> Notice | None:
        queue, places = self._queue, sorted(self._undecodable)
        words = queue.problem or next(iter(queue.failures.values()), self._failure)
        if not words and queue.present and places:
            words = f"{self._name} {undecoded_words(places, some=len(places) < queue.count)}"
        return Notice(code="sound_unreadable", message=words) if words else None

    def add_picture(self, arrival: Arrival) -> None:
        jumped, self._epoch = arrival.epoch != self._epoch, arrival.epoch
        self._counted = arrival.stamp_s is None and (jumped or self._counted)
        self._streams.add_picture(arrival.picture.time_s, arrival.stamp_s, jumped=jumped)

    def take(self, *, final: bool) -> list[Samples]:
        # Only here, since sound that waits for a busy agent is not at fault.
        undecodable = self._queue.undecodable
        try:
            for packet, track, shift_s in self._queue.take():
                if self._streams.add_packet(packet, track, shift_s):
                    self._failure = None
                    undecodable.discard(track.place)
                    self._queue.note_decoded(track.place)
            undecodable |= {decoding.track.place for decoding in self._streams.decodings if decoding.undecodable}
            self._undecodable = {place for place in undecodable if place < self._queue.count}
            if final:
                self._streams.end()
                self._streams.forget_decoders()
            return self._streams.take(final=final)
        except Exception as error:
            self._streams.forget_decoders()
            self._failure = self._errors.note(error)
            return []
