"""The whole of TR-08-433b on real footage with faults of known size."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.choices import Method, Scan
from core.features.layout import layout_of
from core.results.result import Status
from core.standard.spatial import processed_index
from tests.support.calibrating import calibrated, codes, resized
from tests.support.footage import CIF, NTSC, QCIF, coded, footage, h264, impaired, mpeg2, retimed, shown, woven


def standard(source, processed):
    return calibrated(source, processed, Method.STANDARD)


def test_the_papers_worked_example_for_ntsc():
    layout = layout_of(NTSC)
    border, interior = layout.default_region, layout.interior
    assert (border.height, border.width) == (450, 676)
    assert (interior.top - border.top, interior.left - border.left) == (66, 88)
    assert (interior.height, interior.width) == (318, 500)


def test_a_positive_scale_in_equation_23_means_that_the_picture_shrank():
    ends = np.array([1, 500])
    assert processed_index(ends, 0, 3, 88, 500).tolist() == [91, 590]
    assert processed_index(ends, 100, 0, 88, 500).tolist() == [111, 564]


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "shift", "scale"), [(7, (5, -3), (1, 1)), (-4, (-2, 6), (1.03, 0.98))])
def test_a_progressive_link(delay, shift, scale):
    pictures = footage(CIF, 200)
    faults = {"shift": shift, "scale": scale, "luma": (0.9, 8), "chroma": (1.1, -2)}
    processed = coded(impaired(shown(pictures, range(10 - delay, 190 - delay)), **faults), h264(12))  # keeps the colour
    result = standard(retimed(pictures[10:190]), processed)
    geometry, levels = result.geometry, result.levels
    assert (result.delay.frames, (geometry.shift_x, geometry.shift_y)) == (delay, shift)
    assert (geometry.scale_x, geometry.scale_y) == pytest.approx(scale, abs=0.003)
    assert (levels.y.gain, levels.cb.gain, levels.cr.gain) == pytest.approx((0.9, 1.1, 1.1), abs=0.03)
    assert levels.y.offset == pytest.approx(8, abs=1.5)
    if scale == (1, 1):
        assert result.valid_region.slices == (slice(3, 288), slice(0, 347))


@pytest.mark.parametrize(("scan", "fields", "lines"), [(Scan.BOTTOM_FIRST, 6, 2), (Scan.TOP_FIRST, 5, -3)])
@pytest.mark.slow
def test_an_interlaced_link_is_measured_to_the_field_and_an_odd_line_is_reframing(scan, fields, lines):
    pictures = footage(replace(CIF, rate=Fraction(50)), 260)
    processed = impaired(shown(pictures, range(10 - fields, 260 - fields)), shift=(4, lines))
    result = standard(woven(retimed(pictures[10:]), scan), coded(woven(processed, scan), mpeg2(4)))
    assert (result.delay.frames, result.geometry.shift_x, result.geometry.shift_y) == (fields / 2, 4, lines)
    assert ("reframed" in codes(result)) == bool(lines % 2)
    assert "unconfirmed_delay" not in codes(result)


@pytest.mark.parametrize(("shift_y", "warned"), [(2, True), (0, False)])
def test_a_failed_second_pass_is_told_where_the_paper_needs_one(shift_y, warned):
    """All that moves is a dark strip at the edge, which the second pass crops as a border."""
    still, pictures = footage(QCIF, 120)[40], []
    for level in np.random.default_rng(1).integers(2, 19, 125):
        pictures.append(replace(still, y=still.y.copy()))
        pictures[-1].y[:, :6] = level
    result = standard(retimed(pictures[5:]), impaired(retimed(pictures[:120]), shift=(0, shift_y)))
    assert (result.delay.frames, result.geometry.shift_y) == (5, shift_y)
    assert ("unconfirmed_delay" in codes(result)) == warned


def test_the_seeded_search_repeats():
    source = footage(QCIF, 120)
    processed = coded(impaired(source, shift=(1, 2), scale=(1.021, 0.987)), h264(34))
    first, second = standard(source, processed), standard(source, processed)
    assert first.geometry is not None
    assert first == second


def test_what_the_paper_cannot_measure_gives_a_reason_and_no_figures():
    moving = footage(QCIF, 150)
    still = shown(moving, [0] * 150)
    for source, processed, status, code in [
        (still, still, Status.STILL, "still_source"),
        (moving, still, Status.FROZEN, "frozen_output"),
        (moving, resized(moving, 88, 72), Status.ACQUIRING, "formats_differ"),
        (moving[:50], moving[:50], Status.ACQUIRING, "too_short"),
        (moving[:120], retimed(moving[30:]), Status.ACQUIRING, "edge_of_search"),
    ]:
        result = standard(source, processed)
        assert (result.status, codes(result)) == (status, {code})
        assert (result.delay, result.geometry, result.levels, result.valid_region) == (None,) * 4
