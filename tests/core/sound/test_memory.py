import numpy as np
import pytest

from core.media.samples import Samples
from core.sound.memory import OutputSound


@pytest.mark.parametrize(("rate", "block"), [(48_000, 1152), (44_100, 1024), (16_000, 160)])
def test_live_sound_is_flattened_in_larger_batches_to_the_same_result(rate, block):
    noise = np.random.default_rng(1).normal(0, 0.1, (2, 2 * rate)).astype(np.float32)
    live, stored, live_ends_s, stored_ends_s = OutputSound(10, live=True), OutputSound(10), set(), set()
    for start in range(0, noise.shape[1], block):
        samples = Samples(values=noise[:, start : start + block], rate=rate, time_s=start / rate, channels=("FL", "FR"))
        for output, ends_s in ((live, live_ends_s), (stored, stored_ends_s)):
            output.add(samples)
            ends_s.add(output.end_s)
    assert len(stored_ends_s) > 1.5 * len(live_ends_s)
    ours, theirs = live.span(0.1, 1.5), stored.span(0.1, 1.5)
    assert ours.wave.std() > 0.5
    np.testing.assert_allclose(ours.wave, theirs.wave, atol=1e-3)
    np.testing.assert_allclose(ours.power, theirs.power, rtol=1e-4)
