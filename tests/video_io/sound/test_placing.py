"""Sound and pictures whose timestamps jump, together or apart, and interleaved either way."""

import numpy as np
import pytest

from core.media.samples import Samples
from video_io.sound.placing import SoundPlacer

RATE, SECONDS = 1000, 12


def placed(picture_jump_s, sound_jump_s, sound_behind_s=0.0, stray_s=0.0, across_jumps=True):
    """Each sample's value is its true time. Both jump at 5 s. Gives the true times, and those they were given."""
    placer, blocks = SoundPlacer(across_jumps=across_jumps), []
    pictures = [(index / 25, index / 25, False) for index in range(25 * SECONDS)]
    sounds = [(index / 5 + sound_behind_s, index / 5, True) for index in range(5 * SECONDS)]
    for _, true_s, is_sound in sorted(pictures + sounds):
        stamp_s = 100 + true_s + (sound_jump_s if is_sound else picture_jump_s) * (true_s >= 5)
        if is_sound:
            values = (true_s + np.arange(RATE // 5) / RATE).astype(np.float32)[None]
            placer.add_sound(Samples(values, RATE, stamp_s + stray_s * (true_s == 5), ("FC",)))
        else:
            placer.add_picture(true_s, stamp_s, jumped=true_s == 5 and picture_jump_s != 0)
        blocks += placer.take()
    blocks += placer.take(final=True)
    times_s = np.concatenate([block.time_s + np.arange(block.values.shape[1]) / RATE for block in blocks])
    assert (np.diff(times_s) > 0).all()
    return np.concatenate([block.values[0] for block in blocks]), times_s


@pytest.mark.parametrize("behind_s", [-1, 0, 1])
@pytest.mark.parametrize("jump_s", [0, -0.12, -0.6, -3, -90, 1.5, 20, 5000])
def test_a_jump_of_both_moves_and_loses_nothing(jump_s, behind_s):
    true_s, times_s = placed(jump_s, jump_s, behind_s)
    assert np.abs(times_s - (np.arange(SECONDS * RATE) / RATE)).max() < 1e-5
    assert np.abs(true_s - times_s).max() < 1e-5


@pytest.mark.parametrize("behind_s", [-1, 1])
@pytest.mark.parametrize(("picture_jump_s", "sound_jump_s"), [(0, 0.08), (0, -0.08), (-0.12, 0), (1.5, 0)])
def test_a_jump_of_one_alone_is_a_step_in_lip_sync(picture_jump_s, sound_jump_s, behind_s):
    true_s, times_s = placed(picture_jump_s, sound_jump_s, behind_s)
    late_s = times_s - true_s
    assert np.abs(late_s[true_s < 4.999]).max() < 1e-5
    assert np.abs(late_s[true_s > 5.001] - (sound_jump_s - picture_jump_s)).max() < 1e-5
    assert true_s[-1] > SECONDS - 0.01


@pytest.mark.parametrize("stray_s", [-4000, -2, 3, 4000])
def test_one_wild_timestamp_costs_only_its_own_block(stray_s):
    true_s, times_s = placed(0, 0, stray_s=stray_s)
    assert np.abs(true_s - times_s).max() < 1e-5
    assert len(true_s) == (SECONDS - 0.2) * RATE


def test_live_sound_from_before_a_jump_is_not_given_after_it():
    true_s, times_s = placed(-90, -90, sound_behind_s=1, across_jumps=False)
    assert np.abs(true_s - times_s).max() < 1e-5
    assert not ((true_s > 4.21) & (true_s < 4.99)).any()
    assert len(true_s) == (SECONDS - 0.8) * RATE
