"""A live input's sound packets into Samples, in the thread that takes the pictures."""

from dataclasses import replace

from core.media.samples import Samples
from core.results.result import Notice
from video_io.live.decoder import Arrival
from video_io.live.error_log import ErrorLog
from video_io.live.sound_receiver import SoundQueue
from video_io.sound.decoding import SoundDecoding
from video_io.sound.placing import SoundPlacer


class LiveSound:
    def __init__(self, name: str, queue: SoundQueue) -> None:
        self._name, self._queue = name, queue
        self._placer = SoundPlacer(across_jumps=False)
        self._decoding: SoundDecoding | None = None
        self._shift_s = 0.0
        self._epoch: int | None = None
        self._counted = False  # the pictures' timestamps are not used, so nothing ties the sound to them
        self._errors = ErrorLog(f"the sound of {name}")
        self._failure: str | None = None
        self._fruitless = False

    @property
    def present(self) -> bool | None:
        present = self._queue.present
        return None if present and (self._counted or self.notice) else present

    @property
    def notice(self) -> Notice | None:
        words = self._queue.problem or self._queue.failure or self._failure
        undecodable = self._fruitless or (self._decoding and self._decoding.undecodable)
        if not words and self._queue.present and undecodable:
            words = f"{self._name} has sound that cannot be decoded."
        return Notice(code="sound_unreadable", message=words) if words else None

    def add_picture(self, arrival: Arrival) -> None:
        jumped, self._epoch = arrival.epoch != self._epoch, arrival.epoch
        self._counted = arrival.stamp_s is None and (jumped or self._counted)
        self._placer.add_picture(arrival.picture.time_s, arrival.stamp_s, jumped=jumped)

    def take(self, *, final: bool) -> list[Samples]:
        self._fruitless = self._queue.fruitless  # only here, since sound that waits for a busy agent is not at fault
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
            self._failure, self._fruitless = None, False
            self._queue.note_decoded()
