from itertools import islice

import numpy as np

from rrcal.lab.programme import RATE, soundtrack


def made(seconds, seed):
    return np.hstack([block.values for block in islice(soundtrack(seed), 30 * seconds)])


def test_a_seed_repeats_it_and_no_seed_does_not():
    assert np.array_equal(made(1, 1), made(1, 1))
    assert not np.array_equal(made(1, None), made(1, None))


def test_a_second_of_it_is_like_no_other_second_of_either_channel():
    left, right = made(20, 3)[:, ::4]
    second, size = left[: RATE // 4], 1 << 18

    def likeness(channel):
        products = np.fft.irfft(np.fft.rfft(channel, size) * np.fft.rfft(second, size).conj())
        return np.abs(products) / (second @ second)

    assert likeness(left)[RATE // 4 // 200 : -RATE // 4 // 200].max() < 0.2  # beyond 5 ms of itself
    assert likeness(right).max() < 0.2


def test_it_fills_the_measured_band_is_never_silent_and_leaves_room_for_gain():
    sound = made(10, 5)
    power, hertz = np.abs(np.fft.rfft(sound)) ** 2, np.fft.rfftfreq(sound.shape[1], 1 / RATE)
    for low, high in ((400, 800), (800, 1400), (1400, 2250)):
        assert power[:, (low <= hertz) & (hertz < high)].sum() > 0.1 * power.sum()
    assert sound.reshape(2, -1, RATE // 30).std(axis=2).min() > 10 ** (-48 / 20)
    assert np.abs(sound).max() < 0.5
