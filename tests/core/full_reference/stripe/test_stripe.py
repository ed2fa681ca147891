import hashlib
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from core.choices import Scan
from core.errors import InputError
from core.full_reference.stripe.pattern import StripeLayout, stripe_colours, striped
from core.full_reference.stripe.sighting import find_stripes
from core.full_reference.stripe.verification import verify
from core.results.result import Region, Status
from tests.support.footage import CIF, NTSC, QCIF, coded, footage, h264, impaired, retimed, shown, woven

FORMAT = replace(CIF, height=160, rate=Fraction(6))


@cache
def source():
    return list(striped(footage(FORMAT, 18), FORMAT))


@cache
def source_stripes():
    return find_stripes(source(), FORMAT)


def verified(processed):
    return verify(source_stripes(), find_stripes(processed, FORMAT), FORMAT)


def codes(verification):
    return [notice.code for notice in verification.failures]


def test_the_design_has_the_notes_window_and_never_changes():
    layout = StripeLayout.of(NTSC)
    assert layout.window == Region(left=122, top=76, right=378, bottom=140)
    assert hashlib.sha256(stripe_colours(layout, 5).tobytes()).hexdigest()[:16] == "e894e37e13718a70"


def test_only_the_first_and_last_second_are_touched():
    pairs = zip(source(), footage(FORMAT, 18), strict=True)
    assert [not np.array_equal(a.y, b.y) for a, b in pairs] == [True] * 6 + [False] * 6 + [True] * 6


def test_a_video_that_cannot_hold_the_stripes_is_refused():
    with pytest.raises(InputError, match="two seconds, 12 frames"):
        list(striped(footage(FORMAT, 11), FORMAT))
    with pytest.raises(InputError, match="at least 176x144"):
        StripeLayout.of(replace(QCIF, width=160))


def test_a_clean_link_passes():
    result = verified(coded(source(), h264(28)))
    assert (result.passed, result.frame_offset, result.dropped_frames) == (True, 0, 0)


@pytest.mark.parametrize("sixteenths", range(17))
def test_shift_is_recovered_to_a_sixteenth_after_h264(sixteenths):
    shift = (3 + sixteenths / 16, -2 - sixteenths / 16)
    result = verified(coded(impaired(source(), shift=shift), h264(23)))
    assert (result.y.shift_x, result.y.shift_y) == pytest.approx(shift, abs=1 / 16)
    for chroma in (result.cb, result.cr):  # a sixteenth of their own samples
        assert (chroma.shift_x, chroma.shift_y) == pytest.approx(shift, abs=2 / 16)
    assert codes(result) == ["shift"] * 3


def test_each_channel_is_measured_on_its_own():
    moved = impaired(source(), shift=(4, 0), chroma=(1.2, -3))
    levelled = impaired(source(), luma=(0.9, 8))
    result = verified(coded([replace(a, cr=b.cr) for a, b in zip(levelled, moved, strict=True)], h264(23)))
    channels = (result.y, result.cb, result.cr)
    assert [each.shift_x for each in channels] == pytest.approx([0, 0, 4], abs=1 / 16)
    assert [each.gain for each in channels] == pytest.approx([0.9, 1, 1.2], abs=0.015)
    assert [each.offset for each in channels] == pytest.approx([8, 0, -3], abs=1)
    assert [notice.message.split()[0] for notice in result.failures] == ["Y", "Cr", "Cr"]


@pytest.mark.parametrize(
    ("frames", "offset", "dropped", "failures"),
    [
        ([8, 8, 8, *range(18)], 3, 0, ["frame_offset"]),
        ([0, 0, *range(18)], 2, 0, ["frame_offset"]),
        (range(2, 18), -2, 0, ["frame_offset"]),
        ([*range(8), *range(10, 18)], 0, 2, ["dropped_frames"]),
        ([*range(9), *range(8, 18)], 0, -1, ["dropped_frames"]),
        ([*range(14), *range(15, 18)], 0, 0, ["uneven_stripe"]),
        ([0, 1, 2, 2, 4, 5, *range(6, 18)], 0, 0, ["uneven_stripe"]),
        (range(11), 0, None, ["stripe_missing"]),
        (range(7, 18), None, None, ["stripe_missing"]),
    ],
)
def test_frames_are_counted(frames, offset, dropped, failures):
    result = verified(shown(source(), frames))
    assert (result.frame_offset, result.dropped_frames, codes(result)) == (offset, dropped, failures)


def test_reframing_is_half_a_frame_and_one_line():
    format = replace(FORMAT, scan=Scan.TOP_FIRST)
    fields = retimed([source()[at // 2] for at in (16, *range(36))], rate=Fraction(12))
    processed = woven(impaired(fields, shift=(0, 1)), format.scan)
    result = verify(find_stripes(source(), format), find_stripes(processed, format), format)
    assert (result.frame_offset, result.dropped_frames, result.y.shift_y) == (0.5, 0, 1)


@pytest.mark.parametrize("scale", [(1.01, 1), (1, 1.02)])
def test_a_scaled_picture_fails_without_a_shift(scale):
    result = verified(impaired(source(), scale=scale))
    assert (codes(result), result.y) == (["scaled"], None)


def test_lost_colour_fails():
    result = verified(impaired(source(), chroma=(0, 0)))
    assert (codes(result), result.cb, result.cr) == (["channel_missing"] * 2, None, None)


def test_video_without_a_stripe_gives_no_figure():
    result = verified(footage(FORMAT, 18))
    assert (result.status, result.passed, result.frame_offset, result.y) == (Status.MISMATCH, False, None, None)
