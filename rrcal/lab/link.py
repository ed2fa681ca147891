"""A real-time relay through a real encoder, with known faults.

Each picture is impaired and coded as soon as it comes, and its bytes then wait until they are due. So the time that
coding takes is inside the chosen delay, and a long delay holds only coded video. Sound is coded as it comes too,
and leaves with the pictures whose timestamps it has.
"""

import io
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from core.choices import Codec
from core.errors import InputError
from core.media.picture import VideoFormat
from core.timing.arrival import ENVELOPE_S, FLUSH_S
from rrcal.lab.multiplex import Multiplex
from rrcal.lab.outlets import Outlet
from rrcal.lab.playout import Playout, Showing
from rrcal.lab.schedule import Schedule
from rrcal.lab.sound_playout import SoundPlayout
from video_io.encode.sound import SoundEncoder
from video_io.encode.video import Coding, VideoWriter, h264, mpeg2
from video_io.inputs.limits import check_rate, check_size
from video_io.live.backlog import Backlog
from video_io.live.input import Arrival, Playback

log = logging.getLogger(__name__)

# FFmpeg's demuxer finds the end of a picture at the next packet, and its parser at the one after that.
RECEIVER_HOLDS_FRAMES = 2
POLL_S = 0.1
WAITING_BYTES = 1 << 30
GIVE_UP_S = 2.0
LATE_S = 0.003
LATE_FRAMES = 30  # in a row, before it is worth a warning
QUANTISERS = {Codec.H264: (23, 1, 51), Codec.MPEG2: (5, 1, 31)}  # usual, least and most

SETTLING_S = 1.0  # of arrivals; until then, the newest may be the only ones that did not wait in a burst


class InputClock:
    """The lower envelope of arrival, as a source agent takes it, except that it always has an answer."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, float]] = deque()
        self._epoch = 0

    def add(self, arrival: Arrival) -> float:
        """Arrival minus presentation time, for this picture."""
        if arrival.epoch != self._epoch:
            self._frames.clear()
        self._epoch = arrival.epoch
        self._frames.append((arrival.picture.time_s, arrival.arrived_s))
        while self._frames[0][0] < arrival.picture.time_s - ENVELOPE_S:
            self._frames.popleft()
        settling = arrival.arrived_s - self._frames[0][1] < SETTLING_S
        settled_s = math.inf if settling else arrival.arrived_s - FLUSH_S
        return min(arrived_s - time_s for time_s, arrived_s in self._frames if arrived_s < settled_s)


class _Waiting(NamedTuple):
    send_s: float
    stamp_s: float
    data: bytes


class Coder:
    """Showings as MPEG-TS, with nothing held back: the bytes of each are complete when `code` returns."""

    def __init__(self, codec: Codec, quantiser: int | None) -> None:
        usual, least, most = QUANTISERS[codec]
        self._codec, self._quantiser = codec, usual if quantiser is None else quantiser
        if not least <= self._quantiser <= most:
            raise InputError(f"--quantiser for {codec} is from {least} to {most}.")
        self._coded = io.BytesIO()
        self._writer: tuple[VideoFormat, VideoWriter] | None = None

    def code(self, showing: Showing) -> bytes:
        video = showing.format
        if self._writer is None or (self._writer[0], self._writer[0].tags) != (video, video.tags):
            if self._writer:
                self._writer[1].close()
            self._writer = video, VideoWriter(self._coded, video, self._coding(video), "mpegts")
        self._coded.seek(0)
        self._coded.truncate()
        self._writer[1].write(showing.picture)
        return self._coded.getvalue()

    def _coding(self, video: VideoFormat) -> Coding:
        key_interval = str(max(1, round(video.rate / 2)))  # so that a receiver joins within half a second
        if self._codec is Codec.MPEG2:
            return mpeg2(self._quantiser, g=key_interval, bf="0", flags="+low_delay", threads="1", strict="-1")
        if video.interlaced and video.height % 4:
            raise InputError(f"Interlaced H.264 cannot hold {video.height} lines. Give --codec mpeg2.")
        return h264(self._quantiser, g=key_interval, preset="superfast", tune="zerolatency", threads="1")


class Link:
    """The delay runs from a picture's arrival here to its arrival at an agent that reads the output."""

    def __init__(self, schedule: Schedule, coder: Coder) -> None:
        for _, faults in schedule.steps:
            if faults.output_size:
                check_size(*faults.output_size, "output-size")
            if faults.output_rate:
                check_rate(faults.output_rate, "output-rate")
        self._playout, self._coder = Playout(schedule), coder
        self._sound_playout, self._sound_encoder, self._multiplex = SoundPlayout(schedule), SoundEncoder(), Multiplex()
        self._input_clock = InputClock()
        self._waiting: Backlog[_Waiting] = Backlog(WAITING_BYTES, GIVE_UP_S)
        self._failure: OSError | None = None

    def run(self, feed: Playback, outlet: Outlet, stop: threading.Event) -> None:
        """Until `stop` is set, or the input has ended and all of it has been sent."""
        sender = threading.Thread(target=self._send, args=(outlet, stop), name="link sender", daemon=True)
        sender.start()
        feed.start()
        try:
            self._relay_all(feed, stop)
        finally:
            feed.close()
            self._waiting.close()
            sender.join(POLL_S)  # time to close the outlet, if an error is on its way out
        while sender.is_alive() and not stop.is_set():
            sender.join(POLL_S)
        if self._failure and not isinstance(self._failure, BrokenPipeError):
            raise InputError(f"The output cannot be written: {self._failure.strerror}.")
        if feed.failure:
            raise InputError(feed.failure)

    def _relay_all(self, feed: Playback, stop: threading.Event) -> None:
        video = None
        for arrival in _arrivals(feed, stop):
            video = arrival.picture.format
            self._multiplex.has_sound |= bool(feed.has_sound)
            self._relay(arrival)
            self._relay_sound(feed, video)
        if video:
            self._relay_sound(feed, video)
            self._multiplex.add(self._sound_encoder.finish())

    def _relay_sound(self, feed: Playback, video: VideoFormat) -> None:
        for samples in (each for each in feed.take_sound() if each.stream == 0):
            for piece in self._sound_playout.add(samples, video):
                self._multiplex.add(self._sound_encoder.add(piece))

    def _relay(self, arrival: Arrival) -> None:
        offset_s = self._input_clock.add(arrival)
        for showing in self._playout.add(arrival.picture):
            send_s = offset_s + showing.due_s - RECEIVER_HOLDS_FRAMES * showing.format.frame_s
            data = self._coder.code(showing)
            self._waiting.put(_Waiting(send_s, showing.picture.time_s, data), len(data), max(send_s, time.monotonic()))

    def _send(self, outlet: Outlet, stop: threading.Event) -> None:
        late_frames = 0
        try:
            while waiting := self._waiting.get(None):
                data = self._multiplex.joined(waiting.data, waiting.stamp_s)
                if stop.wait(waiting.send_s - time.monotonic()):
                    return
                late_s = time.monotonic() - waiting.send_s
                outlet.send(data)
                late_frames = late_frames + 1 if late_s > LATE_S else 0
                if late_frames == LATE_FRAMES:
                    log.warning("Video leaves %.0f ms late: the delay is too short for this machine.", late_s * 1000)
            outlet.send(self._multiplex.rest())
        except OSError as error:
            self._failure = error
            stop.set()
        finally:
            outlet.close()


def _arrivals(feed: Playback, stop: threading.Event) -> Iterator[Arrival]:
    problem = None
    while not (stop.is_set() or feed.ended):
        if arrival := feed.get(POLL_S):
            yield arrival
        if feed.problem != problem and not feed.failure:
            problem = feed.problem
            log.info("%s", problem or "Video is arriving.")
