"""A link that treats its pictures alike throughout has no events, however far from a straight line it is."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from core.choices import Matrix
from tests.support.calibrating import calibrated, codes, events_of, repainted, watched
from tests.support.footage import QCIF, coded, faded, footage, h264, impaired, retimed, through_black

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def reel():
    return footage(QCIF, 300, start=190)


def told(source, output):
    """The kind and time of each event: in files, and live."""
    both = calibrated(source, output).events, events_of(watched(source, output))
    return [[(event.kind, event.time_s) for event in events] for events in both]


def through(table, pictures, **format_changes):
    table = np.rint(table).clip(16, 235).astype(np.uint8)
    return repainted(pictures, lambda y, cb, cr: (cv2.LUT(y, table), cb, cr), **format_changes)


def gamma(power):
    return 16 + 219 * ((np.arange(256).clip(16) - 16) / 219) ** power


def as_pq(pictures):
    """By SMPTE ST 2084, with white at 200 nits."""
    light = (0.02 * ((gamma(2.4) - 16) / 219)) ** (2610 / 16384)
    return through(
        16 + 219 * ((0.8359375 + 18.8515625 * light) / (1 + 18.6875 * light)) ** 78.84375, pictures, hdr=True
    )


@pytest.mark.parametrize("to_sdr", [True, False], ids=["PQ to SDR", "SDR to PQ"])
def test_tone_mapping_is_no_fault(reel, to_sdr):
    dark_first = [*(faded(picture, 0.2) for picture in reel[:190]), *reel[190:]]
    source, output = (as_pq(dark_first), dark_first)[:: 1 if to_sdr else -1]
    output = retimed(coded(output, h264(20)), hdr=not to_sdr)
    assert told(retimed(source[4:]), output) == [[], []]


def test_a_link_that_trails_a_fade_has_not_changed_its_levels(reel):
    source = [faded(each, 1 if n < 200 else 1 - (n - 200) % 31 / 32) for n, each in enumerate(reel)]
    pairs = zip(source, [source[0], *source], strict=False)
    output = [replace(now, y=cv2.addWeighted(now.y, 0.55, before.y, 0.45, 0)) for now, before in pairs]
    assert told(source, output) == [[], []]


@pytest.mark.parametrize("hdr", [False, True], ids=["gamma", "PQ"])
def test_a_change_of_levels_is_told_on_a_curve_too(reel, hdr):
    source, shown = (as_pq(reel), reel) if hdr else (reel, through(gamma(0.75), reel))
    output = retimed([*shown[:115], *impaired(shown[115:240], luma=(0.9, 0))])
    assert told(source, output) == [[("levels_change", pytest.approx(4.3, abs=0.6))]] * 2


def test_a_matrix_that_only_later_colours_show_is_no_change(reel):
    def to_bt601(y, cb, cr):
        blue, red = cb - 128.0, cr - 128.0
        luma = y + cv2.resize(0.09931 * blue + 0.1917 * red, y.shape[::-1])
        planes = luma, 128 + 0.98985 * blue - 0.11065 * red, 128 - 0.07245 * blue + 0.9834 * red
        return [np.rint(plane).clip(1, 254).astype(np.uint8) for plane in planes]

    source = retimed([*impaired(reel[:190], chroma=(0.05, 0)), *reel[190:]], matrix=Matrix.UNKNOWN)
    result = calibrated(source, repainted(source, to_bt601))
    assert (result.events, "colour_matrix" in codes(result)) == ((), True)


def test_one_odd_picture_at_the_start_is_no_change(reel):
    result = calibrated(reel[:150], [*impaired(reel[:10], luma=(0.9, 0)), *reel[10:150]])
    assert (result.events, result.levels.y.gain) == ((), pytest.approx(1, abs=0.002))


def test_black_is_no_fault_on_a_curve_that_clips_what_lies_under_it(reel):
    source = through_black(impaired(reel, luma=(1.2, -40)), 200)
    assert told(source, coded(through(gamma(0.8), source), h264(23))) == [[], []]
