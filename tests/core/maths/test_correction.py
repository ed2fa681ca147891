import numpy as np

from core.maths.correction import surviving_region, undo_geometry, undo_level
from core.results.result import Geometry, Level, Region
from tests.support.footage import CIF, footage, impaired


def test_a_whole_pixel_shift_is_undone_exactly_over_the_region_that_survives():
    (source,), geometry = footage(CIF, 1), Geometry(shift_x=5, shift_y=-3)
    region = surviving_region(geometry, CIF)
    assert region == Region(top=3, left=0, bottom=288, right=347)
    restored = undo_geometry(np.roll(source.y, (-3, 5), axis=(0, 1)), geometry, CIF)
    assert (restored[region.slices] == source.y[region.slices]).all()


def test_scaling_and_levels_are_undone():
    (source,), geometry = footage(CIF, 1), Geometry(shift_x=-2.5, scale_x=1.04, scale_y=0.97)
    (processed,) = impaired([source], shift=(-2.5, 0), scale=(1.04, 0.97), luma=(0.85, 12))
    restored = undo_level(undo_geometry(processed.y, geometry, CIF), Level(gain=0.85, offset=12))
    inside = slice(12, -12), slice(12, -12)
    assert np.abs(restored[inside].astype(int) - source.y[inside]).mean() < 0.5
    assert np.abs(processed.y[inside].astype(int) - source.y[inside]).mean() > 5
