"""Real footage and pure noise, against the figures of TR-08-433b, section 6."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.media.picture import Picture, VideoFormat
from protocol.budget import HTTP_BYTES_PER_SECOND
from protocol.codec import encode
from protocol.feature_fields import to_fields
from source_agent.encoder import FeatureEncoder
from tests.support.footage import CIF, NTSC, PAL, QCIF, footage, retimed

# In bit/s: temporal, spatial, region, gain and the total.
PAPER = {
    "ntsc": (NTSC, 2160, 18368, 64, 2276, 25028),
    "pal": (PAL, 1800, 19428, 64, 2764, 25856),
    "cif": (CIF, 1080, 10496, 64, 3328, 16048),
    "qcif": (QCIF, 1080, 5248, 64, 3808, 11280),
}
SECONDS = 3


def noise(video, count):
    """Nothing predicts it: every line has its own level, and every picture its own contrast."""
    random = np.random.default_rng(1)
    for index in range(count):
        lines = random.integers(0, 118, (video.height, 1), np.uint8) + random.integers(0, 118, video.width, np.uint8)
        luma = (lines >> random.integers(0, 3, dtype=np.uint8)) + 20
        yield Picture(luma, luma[::2, ::2].copy(), luma[1::2, 1::2].copy(), index * video.frame_s, index, video)


def live_messages(pictures, send_ti4=False):
    encoder = FeatureEncoder(2**32 - 1)
    encoder.send_ti4 = send_ti4
    messages = [replace(m, arrival_offset_s=1e7, jitter_s=0.1) for m in map(encoder.add, pictures) if m]
    assert len(messages) == SECONDS
    return messages


def total_bits_per_second(messages):
    return 8 * sum(len(encode(message)) + HTTP_BYTES_PER_SECOND for message in messages) / messages[-1].batch.end_s


@pytest.mark.parametrize("name", PAPER)
def test_each_feature_of_real_footage_keeps_within_its_own_budget(name):
    video, *budgets, total = PAPER[name]
    messages = live_messages(footage(video, SECONDS * round(video.rate)))
    for fields in map(to_fields, messages):  # each lasts a second
        sizes = [8 * len(section) for section in (fields.temporal, *fields.key[1:])]
        assert all(size <= budget for size, budget in zip(sizes, budgets, strict=True)), sizes
    assert total_bits_per_second(messages) <= total


@pytest.mark.parametrize("name", PAPER)
def test_noise_keeps_within_the_total_even_with_ti4(name):
    video, _, spatial, _, gain, total = PAPER[name]
    messages = live_messages(noise(video, SECONDS * round(video.rate)), send_ti4=True)
    for _, spatial_bytes, _, gain_bytes in filter(None, (to_fields(message).key for message in messages)):
        assert 8 * len(spatial_bytes) <= spatial
        assert 8 * len(gain_bytes) <= gain
    assert total_bits_per_second(messages) <= total


@pytest.mark.parametrize("video", [VideoFormat(1280, 720, Fraction(60)), VideoFormat(1920, 1080, Fraction(25))])
def test_a_larger_picture_keeps_within_ntscs_total(video):
    assert total_bits_per_second(live_messages(noise(video, SECONDS * round(video.rate)))) <= PAPER["ntsc"][-1]


def test_a_small_picture_at_a_high_rate_saves_up_for_sampled_frames():
    messages = live_messages(retimed(footage(QCIF, SECONDS * 120), rate=Fraction(120)))
    assert any(message.batch.sampled for message in messages)
    assert total_bits_per_second(messages) <= PAPER["qcif"][-1]
