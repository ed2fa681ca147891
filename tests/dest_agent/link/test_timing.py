import random
from fractions import Fraction
from itertools import dropwhile, pairwise

import pytest

from core.media.picture import VideoFormat
from core.results.reading import Match
from core.timing.arrival import ArrivalEnvelope, Envelope
from dest_agent.link.timing import Batch, DelayTimer

VIDEO = VideoFormat(176, 144, Fraction(25))
DELAY_S = 0.4


class PromptSource:
    def arrival(self, time_s):
        return time_s, Batch(time_s, time_s + 1, VIDEO, Envelope(0.0, 0.0), 0.0)


def readings_ms(times_s, late_s):
    """Of a jittery link whose frames are all `late_s` later from 10 s on. It is read only at `times_s`."""
    timer, here, index = DelayTimer(), ArrivalEnvelope(), 0
    for now_s in times_s:
        while (time_s := index * VIDEO.frame_s) < now_s - DELAY_S:
            here.add(time_s, time_s + DELAY_S + index % 3 * 0.012 + late_s * (time_s >= 10), idle_before=True)
            index += 1
        timed = timer.time(Match(now_s - 1, now_s - 1), PromptSource(), here, now_s)
        yield timed and round(timed.delay_s * 1000)


@pytest.mark.parametrize(
    ("late_s", "after"),
    [(0.007, [400, 400, 407]), (0.015, [None, None, 415]), (0.1, [500, 500, 500])],
    ids=["held", "withheld", "beyond the jitter"],
)
def test_a_step_within_the_jitter_must_last_2_s_however_seldom_it_is_read(late_s, after):
    assert list(readings_ms([*range(2, 11), 15, 16, 17.5], late_s)) == [400] * 9 + after


def test_a_delay_stands_until_the_doubted_step_replaces_it():
    readings = list(readings_ms(range(2, 20), 0.015))
    assert readings[-1] == 415
    assert set(readings) == {400, 415}


def segmented_readings(segment_s, every_s):
    """Of a link whose segments are each published up to 0.1 s late, from its first delay on."""
    timer, here, chance, readings = DelayTimer(), ArrivalEnvelope(), random.Random(1), []
    frames, now_s = round(segment_s / VIDEO.frame_s), segment_s + 1
    published_s = [number * segment_s + DELAY_S + chance.uniform(0, 0.1) for number in range(1, 30)]
    for number, (arrived_s, next_s) in enumerate(pairwise(published_s)):
        for index in range(frames):
            time_s = (number * frames + index) * VIDEO.frame_s
            here.add(time_s, arrived_s, idle_before=index == 0)
        while now_s < next_s:
            readings.append(timer.time(Match(time_s, time_s), PromptSource(), here, now_s))
            now_s += every_s
    return list(dropwhile(lambda timed: timed is None, readings))


@pytest.mark.parametrize("every_s", [0.3, 1.0])
@pytest.mark.parametrize("segment_s", [1, 2, 4, 6])
def test_unevenly_published_segments_leave_no_gap_in_the_delay(segment_s, every_s):
    readings = segmented_readings(segment_s, every_s)
    assert len(readings) * every_s >= 24 * segment_s
    assert None not in readings
    assert all(0 <= timed.delay_s - DELAY_S - VIDEO.frame_s <= 0.1 for timed in readings)
