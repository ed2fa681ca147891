from dataclasses import replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction

import cv2
import numpy as np
import pytest

from core.choices import Method
from core.media.picture import Picture, VideoFormat
from core.results.result import Status
from dest_agent.incidents.log import Change, Sighting
from dest_agent.models import AgentState, Ending, LiveEvent, LiveResult, Video
from dest_agent.pictures.camera import PATIENCE_S, Camera, Trigger
from video_io.live.input import Arrival

VIDEO = VideoFormat(64, 64, Fraction(25))
BEGINNING = datetime(2026, 1, 5, tzinfo=UTC)
OFFSET_S = 1000.0  # the agent's clock less presentation time
LOCKED = LiveResult(status=Status.LOCKED, method=Method.PRECISE, link="lab", time=BEGINNING)


def flat(level, time_s):
    return Picture(np.full((64, 64), level, np.uint8), None, None, time_s, 0, VIDEO)


def level_of(still):
    return round(16 + cv2.imdecode(np.frombuffer(still.jpeg, np.uint8), cv2.IMREAD_GRAYSCALE).mean() * 219 / 255)


class Output:
    """Flat pictures, whose level says which part of the story each is from."""

    def __init__(self, segment_s=0.0):
        self.camera, self.time_s, self.segment_s = Camera(), 0.0, segment_s
        self.offset_s, self.epoch = OFFSET_S, 0

    @property
    def now_s(self):
        return self.time_s + self.offset_s

    def show(self, level, seconds, frame_s=VIDEO.frame_s):
        for _ in range(round(seconds / frame_s)):
            waits_s = -self.time_s % self.segment_s if self.segment_s else 0.0
            self.camera.add(Arrival(flat(level, self.time_s), self.now_s + waits_s, True, self.epoch))
            self.time_s = round(self.time_s + frame_s, 6)

    def tell(self, kind, began_s, duration_s, ending=Ending.MENDED, new=True):
        time = BEGINNING + timedelta(seconds=began_s)
        event = LiveEvent(time=time, kind=kind, duration_s=duration_s, message="", open=not ending, ending=ending)
        video_s = None if kind == "no_video" else began_s
        sighting = Sighting(event.kind, began_s + OFFSET_S, duration_s, ending=ending, video_s=video_s)
        self.camera.note(Change(event, new, sighting.began_s, sighting), self.now_s)

    def taken(self, later_s=0.0):
        """By moment: the level shown, and when."""
        (taken,) = self.camera.snapshots(self.now_s + later_s)
        return {name: (level_of(each), (each.time - BEGINNING).total_seconds()) for name, each in taken.stills.items()}

    def levels(self, later_s=0.0):
        return {name: level for name, (level, _) in self.taken(later_s).items()}


@pytest.mark.parametrize("segment_s", [0, 4])
@pytest.mark.parametrize("lasts_s", [0.04, 3])
def test_an_event_that_is_told_late_has_its_own_pictures(segment_s, lasts_s):
    output = Output(segment_s)
    output.show(100, 5.2)
    output.show(16, lasts_s)
    output.show(200, 8)
    output.tell("black", 5.2, lasts_s)
    (before, before_s), (during, during_s), (after, after_s) = output.taken().values()
    assert (before, during, after) == (100, 16, 200)
    assert 4.4 < before_s < 5.2 <= round(during_s, 3) < 5.2 + lasts_s < after_s < 6 + lasts_s


def test_an_incident_of_an_hour_has_pictures_when_it_opens_and_one_when_it_mends():
    output = Output()
    output.show(100, 60, frame_s=0.5)
    output.show(16, 3, frame_s=0.5)
    output.tell("freeze", 60, 3, ending=None)
    assert output.taken() == {"before": (100, 59.5), "during": (16, 61.5)}
    output.show(16, 3597, frame_s=1)
    output.show(200, 3, frame_s=0.5)
    output.tell("freeze", 60, 3600, new=False)
    assert output.taken() == {"after": (200, 3660.5)}


def test_a_skip_has_no_during_however_much_it_lost():
    output = Output()
    output.show(100, 3)
    output.show(200, 3)
    output.tell("skip", 3, 2.0)
    assert output.levels() == {"before": 100, "after": 200}


def test_a_gap_in_the_video_waits_for_a_picture_from_the_new_timeline():
    output = Output()
    output.show(100, 3.08)
    output.time_s, output.epoch = 500.0, 1
    output.show(200, 0.04)
    output.tell("no_video", 3.04, 496.96)
    assert output.camera.snapshots(output.now_s) == []
    output.show(200, 1)
    assert output.levels() == {"before": 100, "after": 200}


def test_an_event_after_which_no_picture_comes_keeps_the_others():
    output = Output()
    output.show(100, 3)
    output.show(16, 1)
    output.tell("black", 3, 1)
    assert output.levels(later_s=PATIENCE_S + 1) == {"before": 100, "during": 16}
    assert output.camera.snapshots(output.now_s, closing=True) == []


def test_the_last_picture_is_not_live_once_video_has_stopped():
    output = Output()
    output.show(100, 1)
    flowing = AgentState(video=Video(width=64, height=64, frames_per_second=25, scan="progressive"))
    live = output.camera.live(LOCKED.model_copy(update={"dest": flowing}), output.now_s)
    assert (level_of(live), (BEGINNING - live.time).total_seconds()) == (100, pytest.approx(0.48, abs=0.002))
    assert output.camera.live(LOCKED, output.now_s) is None


def test_a_short_freeze_is_caught_and_no_video_makes_many_pictures(pictures):
    trigger = Trigger()
    shown = [replace(pictures[36], time_s=each.time_s) if 36 < each.index < 40 else each for each in pictures]
    fired = [index for index, each in enumerate(shown) if trigger.fires(each)]
    assert 37 in fired
    assert len(fired) < 12
    trigger = Trigger()
    assert sum(trigger.fires(flat(16 + 200 * (index // 2 % 2), index / 120)) for index in range(1200)) <= 80
