"""When pictures reach an agent: the lower envelope of arrival time against presentation time.

A frame can be stamped late, by a start-up burst, jitter or the agent's own backlog. So the least value of arrival minus
presentation time over a few seconds is the true one, provided that it is holding still. Only a stream's last frames
can be stamped early: when it ends, the demuxer and the decoder give out all that they were holding.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from statistics import fmean, median

KEEP_S = 20.0
ENVELOPE_S = 3.0  # short enough that a video clock 300 ppm off costs under a millisecond
BLOCK_S = 0.25
BLOCK_FRAMES = 3
STEADY_S = 0.004  # the floors of two blocks agree within this, or within twice the jitter
BUSY_S = 0.01  # a busy machine can stamp every frame this late for a second or two
STALL_S = 0.025  # a last frame later than this may be the start of a stall
FLUSH_S = 0.05  # frames that came within this of the newest may be the last of their stream
SOONER, LEAST_LATE = 1 / 3, 10  # jitter does not put a frame this share of a period under the floor of so many others

PAUSE_S = 0.3
BURST_SPEED = 1.3  # times real time
LONGEST_CADENCE_S = 12.0
NOTABLE_UNCERTAINTY_S = 0.1


@dataclass(frozen=True)
class Envelope:
    offset_s: float  # arrival minus presentation time
    jitter_s: float  # mean lateness above the envelope
    uncertainty_s: float = 0.0  # how far out the offset may be, for video that comes in segments


@dataclass(slots=True)
class _TimedFrame:
    time_s: float
    offset_s: float
    counted: bool  # the reader waited just before or just after it, so it had not been lying in a buffer
    oversize: bool

    @property
    def arrived_s(self) -> float:
        return self.time_s + self.offset_s


@dataclass
class _UnbrokenFrames:
    """Frames that came with no pause between them."""

    first_time_s: float
    first_arrived_s: float
    last_time_s: float
    last_arrived_s: float
    floor_s: float
    uncertainty_s: float  # of the frame that set the floor


@dataclass(frozen=True)
class _Burst:
    cadence_s: float
    floor_s: float
    uncertainty_s: float


class ArrivalEnvelope:
    """Follows one unbroken timeline, whether it is paced frame by frame or comes in segments, as HLS does."""

    def __init__(self) -> None:
        self._frames: deque[_TimedFrame] = deque()
        self._run: _UnbrokenFrames | None = None
        self._bursts: deque[_Burst] = deque(maxlen=3)
        self._uncertainty_s = 0.0  # of the newest frame

    @property
    def cadence_s(self) -> float:
        """The time from one burst to the next; 0 for video that comes frame by frame."""
        # One burst is only a hiccup that was caught up.
        return self._longest_burst_s() if len(self._bursts) > 1 else 0.0

    def add(
        self, time_s: float, arrived_s: float, idle_before: bool, uncertainty_s: float = 0.0, oversize: bool = False
    ) -> None:
        """The frame may have been there to take `uncertainty_s` before it is said to have arrived.

        An `oversize` one was too long for its container to say where it ends, which shows only when the next begins.
        Where most are, they are stamped a frame late, and only the odd small one touches the envelope.
        """
        if idle_before and self._frames:
            self._frames[-1].counted = True
        self._frames.append(_TimedFrame(time_s, arrived_s - time_s, idle_before, oversize))
        while self._frames[0].time_s < time_s - KEEP_S:
            self._frames.popleft()
        self._uncertainty_s = uncertainty_s
        self._follow_bursts(time_s, arrived_s, idle_before, uncertainty_s)

    def over(self, start_s: float, end_s: float) -> Envelope | None:
        """The envelope that held from one presentation time to another; None if it moved or cannot be seen."""
        if self.cadence_s:
            return self._of_bursts()
        envelope = self._of_paced_frames(start_s, end_s) if self._uncertainty_s < math.inf else None
        return envelope and replace(envelope, uncertainty_s=self._uncertainty_s)

    def touched(self, offset_s: float, within_s: float) -> bool:
        """Whether this is the least offset of the frames that came in the last so many seconds."""
        if not self._frames:
            return False
        since_s = self._frames[-1].arrived_s - within_s
        least_s = min(frame.offset_s for frame in self._frames if frame.arrived_s >= since_s)
        return abs(least_s - offset_s) <= BUSY_S

    def _follow_bursts(self, time_s: float, arrived_s: float, idle_before: bool, uncertainty_s: float) -> None:
        run = self._run
        if run is None or (idle_before and arrived_s - run.last_arrived_s >= PAUSE_S):
            if run is not None:
                self._close(run, arrived_s)
            self._run = _UnbrokenFrames(time_s, arrived_s, time_s, arrived_s, arrived_s - time_s, uncertainty_s)
            return
        run.last_time_s, run.last_arrived_s = time_s, arrived_s
        run.floor_s, run.uncertainty_s = min((run.floor_s, run.uncertainty_s), (arrived_s - time_s, uncertainty_s))
        if arrived_s - run.first_arrived_s > self._longest_burst_s():
            self._bursts.clear()

    def _longest_burst_s(self) -> float:
        return max((burst.cadence_s for burst in self._bursts), default=0.0)

    def _close(self, run: _UnbrokenFrames, next_arrived_s: float) -> None:
        video_s = run.last_time_s - run.first_time_s
        if video_s < max(PAUSE_S, BURST_SPEED * (run.last_arrived_s - run.first_arrived_s)):
            self._bursts.clear()
            return
        cadence_s = min(video_s, next_arrived_s - run.first_arrived_s, LONGEST_CADENCE_S)
        self._bursts.append(_Burst(cadence_s, run.floor_s, run.uncertainty_s))

    def _of_bursts(self) -> Envelope | None:
        """The envelope touches the last frame of each segment, which waited least."""
        newest_s = self._bursts[-1].floor_s
        alike = [burst for burst in self._bursts if abs(burst.floor_s - newest_s) <= self.cadence_s / 2]
        timed = [burst for burst in alike if burst.uncertainty_s < math.inf]
        if (
            len(alike) < 2
            or not timed
            or self._run is None
            or not -0.5 <= (self._run.floor_s - newest_s) / self.cadence_s <= 2
        ):
            return None
        best = min(timed, key=lambda burst: burst.floor_s)
        surely_later_s = max(burst.floor_s - burst.uncertainty_s for burst in timed) - best.floor_s
        return Envelope(best.floor_s, self.cadence_s / 2, max(best.uncertainty_s, surely_later_s))

    def _of_paced_frames(self, start_s: float, end_s: float) -> Envelope | None:
        period_s = self._frame_period_s()
        block_s = max(BLOCK_S, BLOCK_FRAMES * period_s)
        past = [frame for frame in self._frames if frame.time_s <= end_s]
        counted = [frame for frame in past if frame.counted and frame.time_s >= start_s - 2 * block_s]
        if not counted or counted[-1].time_s - counted[0].time_s < 1.5 * block_s:
            return None
        head = [frame.offset_s for frame in counted if frame.time_s <= counted[0].time_s + block_s]
        tail = [frame.offset_s for frame in counted if frame.time_s >= counted[-1].time_s - block_s]
        recent = [frame for frame in past if frame.counted and frame.time_s >= end_s - ENVELOPE_S]
        mostly_late = 2 * sum(frame.oversize for frame in recent) > len(recent)
        # A block that straddles a step looks jittery, so the calmer one says what to expect.
        spread_s = min(_spread_s(block, period_s / 2 if mostly_late else math.inf) for block in (head, tail))
        tolerance_s = max(STEADY_S, 2 * spread_s)
        swing_s = min(max(block) - min(block) for block in (head, tail))
        floor_s, usual_s, last_s = min(tail), median(tail), past[-1].offset_s
        same_floor = abs(min(head) - floor_s) <= tolerance_s and last_s - floor_s <= STALL_S + swing_s
        same_middle = max(abs(median(head) - usual_s), abs(last_s - usual_s)) <= tolerance_s
        if not (same_floor or (mostly_late and same_middle)):
            return None
        settled_s = self._frames[-1].arrived_s - FLUSH_S
        offsets_s = [frame.offset_s for frame in recent if frame.arrived_s < settled_s]
        lowest_s = floor_s - max(tolerance_s, BUSY_S)  # anything lower is from before a stall
        touches_s = [offset_s for offset_s in offsets_s if offset_s >= lowest_s]
        if mostly_late:
            touches_s += [each for each in _after_usual(offsets_s, usual_s, tolerance_s) if each >= lowest_s - period_s]
        floor_s = min(touches_s, default=floor_s)
        if mostly_late and (late_s := _late_floor_s(recent, settled_s, block_s, max(tolerance_s, BUSY_S))) is not None:
            # The few small frames may all have been held up. They need only show that the rest are a frame late.
            floor_s = min(floor_s, late_s - period_s) if floor_s < late_s - SOONER * period_s else floor_s
        return Envelope(floor_s, max(0.0, fmean(frame.offset_s for frame in counted) - floor_s))

    def _frame_period_s(self) -> float:
        gaps = [later.time_s - earlier.time_s for later, earlier in pairwise(islice(reversed(self._frames), 9))]
        return median(gaps) if gaps else 0.0


def _spread_s(offsets_s: list[float], widest_s: float) -> float:
    """How far below the middle they reach, leaving out any that are further than `widest_s`."""
    middle_s = median(offsets_s)
    return max(0.0, *(middle_s - offset_s for offset_s in offsets_s if middle_s - offset_s <= widest_s))


def _late_floor_s(frames: list[_TimedFrame], until_s: float, block_s: float, stall_s: float) -> float | None:
    """The least offset of the oversize ones. A parser gives out each frame with the next, so both must be so."""
    late = [each for each, after in pairwise(frames) if each.oversize and after.oversize and each.arrived_s < until_s]
    if len(late) < LEAST_LATE:
        return None
    newest_s = min(frame.offset_s for frame in late if frame.time_s >= late[-1].time_s - block_s)
    return min(frame.offset_s for frame in late if frame.offset_s >= newest_s - stall_s)


def _after_usual(offsets_s: list[float], usual_s: float, tolerance_s: float) -> Iterator[float]:
    """Those that follow frames at the usual level, and so are not from before a stall."""
    for index in range(BLOCK_FRAMES, len(offsets_s)):
        if abs(median(offsets_s[index - BLOCK_FRAMES : index]) - usual_s) <= tolerance_s:
            yield offsets_s[index]
