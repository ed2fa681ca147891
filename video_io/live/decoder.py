"""Stamped packets into stamped Pictures on one rising timeline, across connections, losses and jumps."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from core.media.picture import Picture
from core.results.result import Notice
from video_io.decode.decoding import MAX_REORDERING, Decoding
from video_io.decode.interlace import LiveScan
from video_io.decode.pictures import Decoded, PictureMaker
from video_io.decode.timing import Stamp, StampClock, Timeline, clock_of
from video_io.inputs.demuxer import Track
from video_io.inputs.options import InputOptions
from video_io.live.receiver import Received

WATCHED_PACKETS = 64
ENOUGH_STEPS_BACK = 3  # among those; one spoilt timestamp makes one
RATE_FRAMES = 6  # held back at the start and at a change of size, to learn the rate
STRAGGLER_S = 0.5  # a frame from no further back than this is dropped; from further, it is a jump
JUMP_S = 1.0  # timestamps that gain this much on the arrivals in one step have jumped


class ReorderDepth:
    """Damage can make a decoder hold back more frames than its stream needs, for good. That is no delay of the link's.

    For one connection, from its first picture. Depths are in frames.
    """

    def __init__(self, depth: int) -> None:
        self._needed = depth
        self._stamps: deque[int] = deque(maxlen=MAX_REORDERING)
        self._overtaken: deque[int] = deque(maxlen=WATCHED_PACKETS)  # by packet: how many before it are shown later
        self._let_out: deque[Received] = deque(maxlen=MAX_REORDERING + 1)

    def note_packet(self, received: Received) -> None:
        """A deeper decoder is believed as far as the timestamps bear it out, or where there are none."""
        pts, depth = received.packet.pts, received.track.decoder.reorder_depth
        if pts is None or not received.track.timed:
            self._needed = max(self._needed, depth)
            return
        stepped_back = bool(self._stamps) and pts < self._stamps[-1]
        self._overtaken.append(sum(earlier > pts for earlier in self._stamps) if stepped_back else 0)
        self._stamps.append(pts)
        if depth > self._needed and len(self._overtaken) >= ENOUGH_STEPS_BACK:
            self._needed = max(self._needed, min(depth, sorted(self._overtaken)[-ENOUGH_STEPS_BACK]))

    def available_with(self, received: Received) -> Received:
        """Of each frame in turn: the packet that would have let it out of a sound decoder, given the one that did."""
        self._let_out.append(received)
        needless = max(received.track.decoder.reorder_depth - self._needed, 0)
        return self._let_out[max(len(self._let_out) - 1 - needless, 0)]


@dataclass(frozen=True)
class Arrival:
    picture: Picture
    arrived_s: float  # time.monotonic() when the packet that made it available came
    idle_before: bool  # the reader had to wait for it
    epoch: int  # rises when the timeline broke
    uncertainty_s: float = 0.0  # it may have been there to take this much sooner
    stamp_s: float | None = None  # its own timestamp, where that is believed
    oversize: bool = False  # that packet was too long for its container to state its length
    packet_number: int = 0


class LiveDecoder:
    """Raises InputError for video that cannot be measured, and can go on afterwards."""

    def __init__(self, options: InputOptions) -> None:
        self.unread_frames = 0  # packets dropped because those before them had been shed
        self._options = options
        self._timeline = Timeline()
        self._last: Received | None = None
        self._held: list[tuple[Decoded, Received]] = []
        self._decoding: Decoding | None = None
        self._scan: LiveScan | None = None
        self._reading: tuple[StampClock, PictureMaker] | None = None
        self._reordering: ReorderDepth | None = None
        self._size = (0, 0)
        self._needs_key = False
        self._index = self._epoch = 0
        self._placed: Received | None = None

    @property
    def notice(self) -> Notice | None:
        return self._scan.notice if self._scan else None

    def add(self, received: Received) -> Iterator[Arrival]:
        last, self._last = self._last, received
        lost = received.number - (last.number if last else 0) - 1
        self._index += lost
        if self._decoding is None or received.track is not self._decoding.track:
            self._decoding = Decoding(received.track, self._options.scan)
            self._held, self._reading, self._reordering, self._needs_key = [], None, None, bool(lost)
        elif lost:
            received.track.decoder.flush_buffers()
            self._needs_key = True
        if self._needs_key and not received.packet.is_keyframe:
            self.unread_frames += 1
            self._index += 1
            return
        self._needs_key = False
        frames = self._decoding.add(received.packet, received.subtitles)
        if self._reordering:
            self._reordering.note_packet(received)
        yield from self._take(frames, received)

    def start_afresh(self) -> None:
        """Forget all that was learnt of the stream, and keep the timeline."""
        self._decoding = None

    def finish(self) -> Iterator[Arrival]:
        """The frames that were still inside when the input ended."""
        if self._last and self._decoding:
            yield from self._take(self._decoding.finish(), self._last)
            if self._held:
                yield from self._release(self._last.track)

    def _take(self, frames: list[Decoded], received: Received) -> Iterator[Arrival]:
        for decoded in frames:
            if (size := (decoded.frame.width, decoded.frame.height)) != self._size:
                self._held, self._reading, self._size = [], None, size
            self._held.append((decoded, received))
            if self._reading or len(self._held) >= RATE_FRAMES:
                yield from self._release(received.track)

    def _release(self, track: Track) -> Iterator[Arrival]:
        held, self._held = self._held, []
        if self._reading is None:
            stamps, woven = [decoded.stamp for decoded, _ in held], bool(held[0][0].woven)
            clock = clock_of(track, self._options, stamps, woven=woven)
            self._reading = clock, PictureMaker(track, self._options, clock.rate)
            self._scan = None if self._options.scan else LiveScan(str(track.location))
        clock, maker = self._reading
        reordering = self._reordering = self._reordering or ReorderDepth(track.decoder.reorder_depth)
        for decoded, received in held:
            time_s, came = self._place(decoded.stamp, clock, received), reordering.available_with(received)
            self._index += 1
            if time_s is not None:
                picture = maker.make(decoded, time_s, self._index - 1)
                picture = self._scan.judged(picture) if self._scan else picture
                stamp_s = clock.seconds(decoded.stamp)
                timing = came.arrived_s, came.idle_before, self._epoch, came.uncertainty_s
                yield Arrival(picture, *timing, stamp_s, came.oversize, received.number)

    def _place(self, stamp: Stamp, clock: StampClock, received: Received) -> float | None:
        if placed := self._placed:
            step_s, passed_s = self._timeline.step_s(stamp, clock), received.arrived_s - placed.arrived_s
            uncounted = clock.reads is None and received.number > placed.number + RATE_FRAMES
            if received.track is not placed.track or uncounted or not -STRAGGLER_S <= step_s <= passed_s + JUMP_S:
                self._timeline.rejoin(clock, passed_s)
                self._epoch += 1
            elif step_s <= 0:
                return None
        self._placed = received
        return self._timeline.place(stamp, clock)
