from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from core.choices import Scan
from core.full_reference.search.field_search import Comparison, Shift
from core.full_reference.search.filtering import tracked
from core.full_reference.search.survey import survey
from core.results.result import EventKind, Geometry, Region, Status
from tests.support.footage import NTSC, QCIF, coded, footage, h264, impaired, mpeg2, retimed, shown, woven

# Gain, level offset, shift in pixels and shift in field lines.
TABLE_1 = [
    (0.95, -0.2, 0, -8),
    (0.96, -0.9, -7, -8),
    (0.95, -1.4, 3, -9),
    (1.17, 8.3, -7, 1),
    (1.17, 7.7, -8, 1),
    (0.90, -3.8, 4, -8),
    (0.98, 2.6, -7, 1),
    (0.99, 2.0, -7, 1),
    (0.99, 2.2, -7, 1),
]


@cache
def ntsc_fields():
    return footage(replace(NTSC, rate=NTSC.rate * 2, scan=Scan.PROGRESSIVE), 28, start=34)


@cache
def clip():
    return footage(QCIF, 70, start=32)


def search(source, processed, reach_s=0.5, sub_pixel=False):
    format = source[0].format
    return tracked(list(survey(source, processed, format, (-reach_s, reach_s))), format, sub_pixel)


def codes(result):
    return [notice.code for notice in result.warnings]


def test_comparison_function_is_that_of_section_2_2_2():
    output, input = np.random.default_rng(1).integers(0, 256, (2, 40, 50), np.uint8)
    found = Comparison(output, Region(top=5, left=6, bottom=30, right=40)).variance(input, Shift(h=3, v=-2), gain=1.2)
    assert found == pytest.approx(np.var(output[3:28, 9:43] / 1.2 - input[5:30, 6:40]), rel=1e-5)


@pytest.mark.parametrize(("gain", "offset", "across", "field_lines"), TABLE_1)
def test_the_systems_of_table_1(gain, offset, across, field_lines):
    fields = impaired(ntsc_fields()[:16], shift=(across, 2 * field_lines), luma=(gain, offset))
    result = search(woven(ntsc_fields()[4:], NTSC.scan), coded(woven(fields, NTSC.scan), mpeg2(5)))
    assert result.delay.frames == 2
    assert result.geometry == Geometry(shift_x=across, shift_y=2 * field_lines)
    assert result.levels.y.gain == pytest.approx(gain, abs=0.01)
    assert result.levels.y.offset == pytest.approx(offset, abs=1)


def test_reframing_is_half_a_frame_and_an_odd_line():
    processed = woven(impaired(ntsc_fields()[1:17], shift=(2, -3)), NTSC.scan)
    result = search(woven(ntsc_fields()[4:], NTSC.scan), coded(processed, mpeg2(5)))
    assert (result.delay.frames, result.geometry) == (1.5, Geometry(shift_x=2, shift_y=-3))


def test_median_gives_whole_pixels_and_mean_gives_fractions():
    processed = coded(impaired(retimed(clip()[3:45]), shift=(2.3, -1.7)), h264(24))
    assert search(clip(), processed).geometry == Geometry(shift_x=2, shift_y=-2)
    fine = search(clip(), processed, sub_pixel=True)
    assert fine.delay.frames == -3
    assert (fine.geometry.shift_x, fine.geometry.shift_y) == pytest.approx((2.3, -1.7), abs=0.1)


def test_repeated_pictures_are_not_searched_for():
    result = search(clip(), coded(shown(clip(), [(at + 6) // 3 * 3 for at in range(48)]), h264(24)))
    assert (result.delay.frames, result.delay.confidence) == (-6, 1)


def test_a_link_that_is_retuned_at_a_cut_is_tracked_scene_by_scene():
    first, second = clip()[:30], footage(QCIF, 44, clips=["carphone_pristine"])
    processed = [*impaired(first, shift=(2, 0), luma=(0.9, 5)), *impaired(second[4:40], shift=(-3, 1), luma=(1.05, 0))]
    result = search(retimed([*first, *second]), coded(retimed(processed), h264(22)))
    figures = [(s.start_s, s.delay.frames, s.geometry.shift_x, s.geometry.shift_y) for s in result.scenes]
    assert figures == [(0, 0, 2, 0), (1, -4, -3, 1)]
    assert [scene.levels.y.gain for scene in result.scenes] == pytest.approx([0.9, 1.05], abs=0.01)
    changes = {EventKind.DELAY_STEP, EventKind.GEOMETRY_CHANGE, EventKind.LEVELS_CHANGE}
    assert {(event.kind, event.time_s) for event in result.events} == {(kind, 1) for kind in changes}
    assert result.geometry is None
    assert codes(result) == ["variable_delay", "variable_shift"]


def looped():
    return shown(clip(), [at % 10 + 20 for at in range(50)])


def noisy_still():
    rng, still = np.random.default_rng(1), shown(clip(), [5] * 30)
    return [replace(each, y=(each.y - rng.integers(0, 4, each.y.shape)).astype(np.uint8)) for each in still]


@pytest.mark.parametrize(
    ("pair", "status", "code"),
    [
        (lambda: (clip(), impaired(clip()[:30], scale=(1.01, 1))), Status.ACQUIRING, "scaled"),
        (lambda: (clip(), footage(QCIF, 30, clips=["carphone_pristine"])), Status.MISMATCH, "no_match"),
        (lambda: (clip(), impaired(clip()[:30], shift=(12, 0))), Status.MISMATCH, "search_limit"),
        (lambda: (looped(), looped()), Status.ACQUIRING, "ambiguous_delay"),
        (lambda: (shown(clip(), [5] * 30), noisy_still()), Status.STILL, "no_motion"),
    ],
)
def test_no_figure_is_given_where_none_can_be_right(pair, status, code):
    result = search(*pair())
    assert (result.status, codes(result)) == (status, [code])
    assert (result.delay, result.geometry, result.levels, result.scenes) == (None, None, None, ())


def test_half_the_rate_and_a_smaller_picture():
    processed = coded(retimed(clip()[4:64:2], rate=Fraction(15)), h264(20), width=132, height=108)
    assert search(clip(), processed).delay.frames == -4
