"""Sound that runs at another speed than the pictures."""

import numpy as np
import pytest

from core.results.lip_sync_limits import LipSyncLimits
from core.sound.drift import DriftWatch
from core.sound.line import LagLine
from tests.support.sound_link import RATE, SoundLink, blocks, resampled, said, stereo, told

FRAME_S = 0.04


@pytest.mark.parametrize("length", [1.02, 0.99, 1.003, 48 / 44.1])
def test_the_right_sound_at_the_wrong_speed_is_named_with_its_rate(length):
    link = SoundLink(stereo(14), blocks(resampled(stereo(14), RATE * length)[:, : 13 * RATE], start_s=0.4))
    readings, rate = link.live(), 1 - 1 / length
    for result in (link.file(), readings[-1][1].result):
        assert result.sound.drift_ppm == pytest.approx(1e6 * rate, rel=0.02)
        (words,) = (notice.message for notice in result.warnings if notice.code == "sound_drifts")
        assert f"% {'slower' if length > 1 else 'faster'} than the pictures" in words
    assert said(readings) | told(link.file()) <= {"sound_drifts", "lip_sync"}


def first_named_ms(sound_lag_s, picture_lag_s=lambda _: 0.0, seconds=5000):
    watch, noise = DriftWatch(LipSyncLimits()), np.random.default_rng(1).normal(0, 1e-4, 2 * seconds).tolist()
    for time_s, error_s in zip(np.arange(0, seconds, 0.5).tolist(), noise, strict=True):
        watch.add(LagLine(time_s, sound_lag_s(time_s) + error_s), LagLine(time_s, picture_lag_s(time_s)), FRAME_S)
        if watch.rate:
            return 1000 * (sound_lag_s(time_s) - picture_lag_s(time_s)), watch.rate
    return None


@pytest.mark.parametrize("ppm", [-1000, -20, 20, 100, 400])
@pytest.mark.parametrize("from_ms", [-25, 0, 45])
def test_a_slow_drift_is_named_before_it_passes_a_limit(ppm, from_ms):
    lip_sync_ms, rate = first_named_ms(lambda time_s: from_ms / 1000 + ppm * 1e-6 * time_s)
    assert -40 < lip_sync_ms < 60
    assert 1e6 * rate == pytest.approx(ppm, rel=0.15)


def test_steps_and_a_frame_synchroniser_are_no_drift():
    assert first_named_ms(lambda time_s: 0.03 * (time_s > 100) + 0.028 * (time_s > 130), seconds=600) is None
    assert first_named_ms(lambda time_s: 60e-6 * time_s, lambda time_s: 60e-6 * time_s // FRAME_S * FRAME_S) is None
