from fractions import Fraction

import numpy as np
import pytest

from core.features.psnr_pixels import PLACES, STRIDE, psnr_pixel_numbers, psnr_pixel_places, take_psnr_pixels
from core.media.picture import Picture, VideoFormat
from core.media.raster import Raster
from core.precise.warp import AxisWarp, Warp

VIDEO = VideoFormat(160, 80, Fraction(30))
NOISE = np.random.default_rng(1).integers(0, 256, (VIDEO.height, VIDEO.width), np.uint8)


def moved(pixels):
    return Warp(x=AxisWarp(shift=pixels / VIDEO.width)).aim(VIDEO)


@pytest.mark.parametrize("error", [0, 0.15, -0.15])
def test_a_shift_of_whole_pixels_reads_the_pixels_themselves_and_nothing_beyond_the_edge(error):
    seen = moved(7 + error).read_psnr_pixels(Raster.of(np.roll(NOISE, 7, axis=1)), is_field=False)
    rows, columns = psnr_pixel_places(VIDEO)
    np.testing.assert_array_equal(seen, np.where(columns + 7 < VIDEO.width, NOISE[rows, columns], np.nan))


def test_a_shift_of_half_a_pixel_reads_between_them():
    ramp = np.tile(2 * np.arange(VIDEO.width) % 256, (VIDEO.height, 1)).astype(np.uint8)
    columns = np.array([90, 10, 50])
    assert moved(0.5).read(Raster.of(ramp), np.array([70, 3, 20]), columns, is_field=False).tolist() == [181, 21, 101]


@pytest.mark.parametrize("frame", [0, PLACES // STRIDE], ids=["first", "where the list comes round"])
def test_both_ends_read_the_same_spots(frame):
    sent = take_psnr_pixels(Picture(NOISE, None, None, 0.0, frame, VIDEO), frame)
    seen = moved(0).read_psnr_pixels(Raster.of(NOISE), is_field=False)
    assert seen[psnr_pixel_numbers(frame, 20)].tolist() == sent.tolist()
