import cv2
import numpy as np
import pytest

from core.features.layout import layout_of
from core.features.sampled_frame import SamplingPlan, sampled_features
from core.features.working import WorkingPicture, working_luma
from core.history.source import SampledFrame
from core.media.picture import Picture
from core.precise.geometry.fit import fit_geometry
from core.precise.geometry.pool import pool_fits
from core.precise.geometry.search import search_geometry
from core.precise.sampled_pairs import SampledPair
from tests.support.footage import CIF, impaired

TEXTURE = cv2.resize(np.random.default_rng(0).integers(30, 220, (36, 44), np.uint8), (352, 288), interpolation=2)


def pair(plane, **fault):
    source = Picture(plane, None, None, 0.0, 0, CIF)
    sent, seen = (WorkingPicture.of(each, working_luma(each)) for each in (source, *impaired([source], **fault)))
    features = sampled_features(sent, 0, 0, 1, layout_of(CIF).whole, SamplingPlan(400, 22, 100))
    return SampledPair(SampledFrame(features, CIF, 0.0, 0), [seen], 0.0, exact=True)


def found(pairs):
    return fit_geometry(pairs, search_geometry(pairs).warp, rough=True)


@pytest.mark.parametrize(
    ("shift", "scale"),
    [((0, 0), (1, 1)), ((3.25, -1.5), (1, 1)), ((-6, 2), (1.05, 0.96)), ((4, 0), (-1, 1)), ((0, -3), (1, -1.02))],
)
def test_a_known_warp_is_recovered_whatever_the_gain(shift, scale):
    geometry = found([pair(TEXTURE, shift=shift, scale=scale, luma=(0.8, 12))]).warp.geometry(CIF)
    assert (geometry.shift_x, geometry.shift_y) == pytest.approx(shift, abs=0.05)
    assert (geometry.scale_x, geometry.scale_y) == pytest.approx(scale, abs=0.001)


def test_a_blank_picture_gives_no_geometry():
    assert not pool_fits([found([pair(np.full((288, 352), 90, np.uint8))])], CIF).measured(CIF)
