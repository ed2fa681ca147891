from itertools import takewhile

import pytest

from rrcal.lab.feed import looped
from tests.support.sounds import clip, lateness_ms, sound_of
from video_io.files.reader import VideoFile


def test_a_loop_keeps_sound_with_its_pictures_though_the_sound_is_longer(tmp_path):
    video = VideoFile(clip(tmp_path / "a.mov", ("pcm_s16le", 8000, 1), seconds=1, late_s=0.5))
    sound = sound_of(takewhile(lambda item: item.time_s < 3, looped(video)))
    assert sum(block.end_s - block.time_s for block in sound) == pytest.approx(1.5)
    for block in sound:
        assert lateness_ms(block) == pytest.approx(1000 * int(block.time_s) + 500, abs=0.01)
