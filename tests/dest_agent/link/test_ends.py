"""Each end of a link, fed by hand."""

from fractions import Fraction

import numpy as np
import pytest

from core.features.batch import FeatureBatch
from core.media.picture import Picture, VideoFormat
from core.results.impairments import MISSED, ImpairedSpans
from dest_agent.link.admission import Delivery
from dest_agent.link.ends import InputState, ProcessedEnd, SourceEnd
from protocol.messages import ClockMessage, FeatureMessage
from video_io.live.input import Arrival

VIDEO = VideoFormat(176, 144, Fraction(10))


def delivery(second, received_s):
    times_s = second + np.arange(10) / 10
    batch = FeatureBatch(VIDEO, 10 * second, times_s, times_s, times_s, times_s)
    message = FeatureMessage(1, second, batch, arrival_offset_s=0.0)
    return Delivery(ClockMessage(1, second, received_s, None, 0.0, 0), (message,), None, received_s, 0, 0)


@pytest.mark.parametrize(("received_s", "unseen"), [(2, False), (8, True)])
def test_what_follows_a_batch_that_waited_through_a_silence_was_not_seen(received_s, unseen):
    blind = ImpairedSpans()
    end, blind.lag_s = SourceEnd(10, 0.0, blind), 0.0
    end.add(delivery(0, 1))
    end.add(delivery(1, received_s))
    assert blind.touch(MISSED, 3, 4) == unseen


@pytest.mark.parametrize("waiting", [False, True])
def test_video_is_not_missing_while_pictures_of_a_burst_wait(waiting):
    end = ProcessedEnd(100.0, ImpairedSpans())
    end.check(InputState(pictures_wait=waiting), 104.0)
    assert end.silent(104.0) != waiting


def test_frames_that_were_shed_are_unseen_before_the_next_picture_is_taken():
    end = ProcessedEnd(100.0, blind := ImpairedSpans())
    end.add(Arrival(Picture(np.zeros((144, 176), np.uint8), None, None, 5.0, 50, VIDEO), 105.0, True, 0))
    end.check(InputState(backlog_s=0.2, shed_frames=18), 107.0)
    assert blind.touch(MISSED, 6.9, 6.9)
    assert not blind.touch(MISSED, 8, 9)
