"""Takes one link's pictures and picks those of each incident. Like the link, it has no clock or thread of its own."""

import math
from collections import deque
from dataclasses import dataclass
from datetime import timedelta

import cv2

from core.media.picture import Picture, Plane
from core.results.result import EventKind
from dest_agent.incidents.log import Change
from dest_agent.models import Ending, GapKind, LiveResult
from dest_agent.pictures.snapshots import Moment, Snapshots, Still
from dest_agent.pictures.thumbnail import thumbnail
from video_io.live.input import Arrival

KEPT_FRAMES = 240  # two minutes at the steady rate
CLEAR_S = 0.25  # between an event and its pictures from before and after, since its edges may be a few frames out
ROUNDING_S = 0.002
PATIENCE_S = 10.0  # for a picture from after an event; segmented inputs bring none for seconds
WAITING_EVENTS = 64

STEADY_S = 0.5
PROBE_SIZE = (48, 27)  # the pixels that are looked at in every frame
MOVING_LEVELS = 0.5  # a smaller mean change from the frame before is an encoder's noise
LEAP_LEVELS = 12.0
SUDDEN = 3.0  # times more change than the frame before had, or times less


class Trigger:
    """Which frames are worth a picture: a steady few, and those at which a short fault may begin.

    Each of its three reasons rests after it has fired, so no video gives more than 8 pictures a second.
    """

    _RESTS_S = (STEADY_S, 0.25, 0.5)

    def __init__(self) -> None:
        self._probe: Plane | None = None
        self._change = 0.0
        self._fired_s = [-math.inf] * len(self._RESTS_S)

    def fires(self, picture: Picture) -> bool:
        """To be asked of every frame."""
        probe: Plane = cv2.resize(picture.y, PROBE_SIZE, interpolation=cv2.INTER_NEAREST).view("uint8")
        change = 0.0 if self._probe is None else cv2.norm(probe, self._probe, cv2.NORM_L1) / probe.size
        leapt = change > max(LEAP_LEVELS, SUDDEN * self._change)
        halted = self._change > max(MOVING_LEVELS, SUDDEN * change)
        self._probe, self._change = probe, change
        fires = False
        for reason, (holds, rest_s) in enumerate(zip((True, leapt, halted), self._RESTS_S, strict=True)):
            if holds and picture.time_s - self._fired_s[reason] >= rest_s:
                self._fired_s[reason], fires = picture.time_s, True
        return fires


@dataclass(frozen=True)
class _Frame:
    jpeg: bytes
    arrived_s: float  # on the destination's monotonic clock
    time_s: float  # presentation time


class Camera:
    def __init__(self) -> None:
        self._frames: deque[_Frame] = deque(maxlen=KEPT_FRAMES)
        self._trigger = Trigger()
        self._waiting: deque[tuple[Change, float]] = deque(maxlen=WAITING_EVENTS)

    def add(self, arrival: Arrival) -> None:
        if self._trigger.fires(picture := arrival.picture):
            self._frames.append(_Frame(thumbnail(picture), arrival.arrived_s, picture.time_s))

    def live(self, result: LiveResult, now_s: float) -> Still | None:
        """None while no video comes: the last picture would pass for the present one."""
        if not self._frames or result.dest.video is None:
            return None
        newest = self._frames[-1]
        time = result.time - timedelta(seconds=now_s - newest.arrived_s)
        return Still(newest.jpeg, time.replace(microsecond=time.microsecond // 1000 * 1000))

    def note(self, change: Change, now_s: float) -> None:
        """An incident gets its pictures from before and during when it opens, and the one from after once it mends."""
        if change.new or change.event.ending is Ending.MENDED:
            self._waiting.append((change, now_s))

    def snapshots(self, now_s: float, *, closing: bool = False) -> list[Snapshots]:
        """Of the incidents that have all the pictures that they can have, or have waited long enough."""
        ready = []
        for _ in range(len(self._waiting)):
            change, noted_s = waiting = self._waiting.popleft()
            stills = self._chosen(change)
            lacks_after = change.event.ending is Ending.MENDED and Moment.AFTER not in stills
            if lacks_after and not closing and now_s - noted_s <= PATIENCE_S:
                self._waiting.append(waiting)
            elif stills:
                ready.append(Snapshots(change.event, stills))
        return ready

    def _chosen(self, change: Change) -> dict[Moment, Still]:
        """A moment that no frame lies in gets no picture."""
        event, sighting = change.event, change.sighting
        # Pictures may arrive in bursts, so what the link did is found by their presentation time, as it was measured.
        offset_s = None if sighting.video_s is None else sighting.began_s - sighting.video_s
        timed = {each.arrived_s if offset_s is None else each.time_s + offset_s: each for each in self._frames}
        # A skip's length is video that was lost, and takes no time at the output.
        began_s, ended_s = change.began_s, sighting.began_s if event.kind is EventKind.SKIP else sighting.ended_s
        chosen: dict[Moment, float | None] = {}
        if change.new:
            # The edges of a gap in the video are the pictures on either side.
            within = [at for at in timed if began_s <= at + ROUNDING_S < ended_s and event.kind is not GapKind.NO_VIDEO]
            chosen[Moment.BEFORE] = max((at_s for at_s in timed if at_s <= began_s - CLEAR_S), default=None)
            chosen[Moment.DURING] = min(within, key=lambda at_s: abs(at_s - (began_s + ended_s) / 2), default=None)
        if event.ending is Ending.MENDED:
            chosen[Moment.AFTER] = min((at_s for at_s in timed if at_s >= ended_s + CLEAR_S), default=None)
        return {
            moment: Still(timed[at_s].jpeg, event.time + timedelta(seconds=at_s - began_s))
            for moment, at_s in chosen.items()
            if at_s is not None
        }
