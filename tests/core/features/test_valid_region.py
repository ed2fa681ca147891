import numpy as np

from core.features.layout import layout_of
from core.features.valid_region import frame_region, original_region, processed_region
from core.results.result import Region
from tests.support.footage import CIF, NTSC


def grey(video, left_edge=()):
    luma = np.full((video.height, video.width), 120, np.uint8)
    luma[:, : len(left_edge)] = left_edge
    return luma


def found(video, luma):
    layout = layout_of(video)
    return frame_region(luma, layout.max_valid, overscan=layout.overscan)


def test_with_overscan_black_and_a_gentle_ramp_are_left_out():
    assert found(NTSC, grey(NTSC, [16] * 10 + [60, 110, 115, 118])).left == 14


def test_without_overscan_only_black_and_a_steep_ramp_are_left_out():
    assert found(CIF, grey(CIF, [16, 16, 60, 110, 115, 118])) == Region(top=0, left=3, bottom=288, right=352)


def test_without_overscan_the_border_is_at_most_four_per_cent():
    assert found(CIF, grey(CIF, [16] * 60)).left == 14


def test_the_sources_region_is_the_largest_of_any_frame_and_even():
    dark, lit = (found(NTSC, grey(NTSC, [16] * black)) for black in (100, 12))
    assert (dark.left, lit.left) == (101, 13)
    assert original_region([dark, lit, dark], overscan=True) == Region(top=8, left=14, bottom=482, right=714)


def test_the_processed_region_has_a_safety_margin_only_with_overscan():
    maximum = Region(top=8, left=14, bottom=280, right=340)
    assert processed_region([grey(CIF)], maximum, layout_of(CIF)) == maximum
    wide = Region(top=8, left=14, bottom=482, right=714)
    assert processed_region([grey(NTSC)], wide, layout_of(NTSC)) == Region(top=10, left=20, bottom=480, right=708)
