"""Links whose two ends differ, with faults of known size, on real footage."""

from dataclasses import replace
from fractions import Fraction

import cv2
import numpy as np
import pytest

import rrcal
from core.choices import Matrix, Scan
from core.media.picture import VideoFormat
from rrcal.lab.programme import programme
from tests.support.calibrating import calibrated, codes, repainted, resized
from tests.support.footage import CIF, NTSC, QCIF, Coding, coded, footage, h264, impaired, mpeg2, retimed, woven, write


def assert_geometry(result, shift=(0, 0), scale=(1, 1), pixels=0.1, share=0.001):
    found = result.geometry
    assert (found.shift_x, found.shift_y) == pytest.approx(shift, abs=pixels)
    assert (found.scale_x, found.scale_y) == pytest.approx(scale, abs=share)


def assert_level(level, gain=1.0, offset=0.0, within=0.01):
    assert level.gain == pytest.approx(gain, abs=within)
    assert level.offset == pytest.approx(offset, abs=150 * within)


@pytest.fixture(scope="module")
def reel():
    return footage(CIF, 130, start=370)


def late(reel, frames=7):
    """A source, and the same video `frames` later."""
    return retimed(reel[frames:]), retimed(reel[:-frames])


def test_every_figure_is_recovered_through_a_real_codec(reel):
    source, shown = late(reel)
    faults = {"shift": (3.3, -2.6), "scale": (1.021, 0.984), "luma": (0.9, 8), "chroma": (1.1, -2)}
    result = calibrated(source, coded(impaired(shown, **faults), h264(26)))
    assert (result.status, result.delay.frames, result.delay.ms) == ("locked", 7, 233.3)
    assert_geometry(result, faults["shift"], faults["scale"])
    assert_level(result.levels.y, 0.9, 8)
    assert_level(result.levels.cb, 1.1, -2, within=0.04)
    assert_level(result.levels.cr, 1.1, -2, within=0.04)
    assert result.frame_map == (None,) * 7 + tuple(range(116))
    assert result.events == ()


def test_the_result_repeats_and_gain_does_not_move_the_geometry(reel):
    source, shown = late(reel)
    plain, again, dim = (
        calibrated(source, impaired(shown, shift=(1.4, 0.7), luma=luma)) for luma in ((1, 0), (1, 0), (0.7, 20))
    )
    assert plain == again
    assert_geometry(dim, (plain.geometry.shift_x, plain.geometry.shift_y), pixels=0.02)


def test_valid_region_leaves_out_what_the_link_shifted_away_or_blanked(reel):
    def blank(y, cb, cr):
        y[:10] = 16

    region = calibrated(reel, repainted(impaired(reel, shift=(6, 0)), blank)).valid_region
    assert (region.top, region.left, region.bottom, region.right) == (10, 0, 288, 346)


@pytest.mark.parametrize(
    ("size", "output"),
    [((1920, 1080), (640, 360)), ((640, 360), (360, 288)), ((320, 180), (1280, 720))],
    ids=["1080p to 360p", "anamorphic", "upscaled"],
)
@pytest.mark.slow
def test_another_size(size, output):
    reel = footage(VideoFormat(*size, Fraction(25)), 66, start=30)
    source, shown = late(reel, 3)
    result = calibrated(source, resized(impaired(shown, shift=(5.5, -3)), *output))
    assert result.delay.frames == 3
    assert_geometry(result, (5.5, -3), pixels=0.25)
    assert_level(result.levels.y)


@pytest.mark.slow
def test_2160p60():
    video = VideoFormat(3840, 2160, Fraction(60))
    small = footage(VideoFormat(640, 360, Fraction(60)), 135, start=30)
    grey = [replace(picture, cb=None, cr=None) for picture in small[5:]]
    source = (
        replace(p, y=cv2.resize(p.y, (3840, 2160)), time_s=n / 60, index=n, format=video) for n, p in enumerate(grey)
    )
    result = calibrated(source, retimed(impaired(small, shift=(1, 0))))
    assert result.delay.frames == 5
    assert_geometry(result, (6, 0), pixels=0.5)
    assert result.levels.cb is None
    assert result.feature_bits_per_second < 25_028


@pytest.mark.parametrize("scale", [(1, 0.75), (0.75, 1)], ids=["letterbox", "pillarbox"])
def test_bars_added(reel, scale):
    source, shown = late(reel)
    result = calibrated(source, coded(impaired(shown, scale=scale), h264(24)))
    assert result.delay.frames == 7
    assert_geometry(result, scale=scale, pixels=0.15)
    assert_level(result.levels.y)
    assert "added_bars" in codes(result)


@pytest.mark.parametrize("scale", [(1, 0.75), (0.75, 1)], ids=["letterbox", "pillarbox"])
def test_bars_removed(reel, scale):
    source, shown = late(reel)
    result = calibrated(impaired(source, scale=scale), coded(shown, h264(24)))
    assert result.delay.frames == 7
    assert_geometry(result, scale=(1 / scale[0], 1 / scale[1]), pixels=0.15, share=0.002)
    assert_level(result.levels.y)
    assert (result.valid_region.left, result.valid_region.top) == pytest.approx(
        (176 * (1 - scale[0]), 144 * (1 - scale[1])), abs=2
    )
    assert "added_bars" not in codes(result)


def test_bars_at_both_ends_are_no_fault(reel):
    boxed = impaired(reel, scale=(1, 0.75))
    result = calibrated(boxed, boxed)
    assert (result.valid_region.top, result.valid_region.bottom) == (36, 252)
    assert "added_bars" not in codes(result)


@pytest.mark.parametrize("delay", [8, 9])
def test_half_the_rate(delay):
    reel = retimed(footage(QCIF, 250), rate=Fraction(60000, 1001))
    result = calibrated(retimed(reel[delay:]), coded(retimed(reel[::2], rate=Fraction(30000, 1001)), h264(22)))
    assert result.delay.frames == delay
    assert result.frame_map[5:100] == tuple(2 * n - delay for n in range(5, 100))
    assert_geometry(result)
    assert result.events == ()


@pytest.mark.parametrize("rates", [(Fraction(25), Fraction(30000, 1001)), (Fraction(30000, 1001), Fraction(25))])
def test_rate_conversion_by_the_nearest_frame(rates):
    reel = retimed(footage(QCIF, 150), rate=rates[0])
    shown = [round(n * rates[0] / rates[1]) for n in range(120)]
    result = calibrated(retimed(reel[10:]), coded(retimed((reel[n] for n in shown), rate=rates[1]), h264(22)))
    assert result.delay.frames == pytest.approx(10, abs=0.15)
    errors = np.abs(np.array(result.frame_map[15:]) + 10 - shown[15:])
    assert errors.max() <= 1  # either of two advances is free, and slow motion cannot always say which
    assert errors.mean() < 0.05
    assert result.events == ()


def test_a_variable_rate_at_both_ends_is_no_fault():
    reel = footage(QCIF, 160)
    kept = [p for p in reel if p.index % 7 != 3 and not 60 < p.index < 66]
    source = [replace(p, index=n, time_s=p.time_s - kept[6].time_s) for n, p in enumerate(kept[6:])]
    result = calibrated(source, [replace(p, index=n) for n, p in enumerate(kept)])
    assert result.delay.frames == 7
    assert result.frame_map[6:] == tuple(range(len(source)))
    assert result.events == ()


@pytest.mark.parametrize("step", [1, 2], ids=["to 59.94p", "to 29.97p"])
@pytest.mark.slow
def test_interlaced_to_progressive(step):
    instants = retimed(footage(CIF, 230), rate=Fraction(60000, 1001))
    output = retimed(impaired(instants[::step], shift=(2, 1.5)), rate=Fraction(60000, 1001) / step)
    result = calibrated(woven(instants[8:], Scan.TOP_FIRST), coded(output, h264(22)))
    assert result.delay.frames == 4
    assert_geometry(result, (2, 1.5), pixels=0.2)
    assert result.events == ()


@pytest.mark.slow
def test_an_odd_line_shift_reframes():
    instants = footage(replace(NTSC, scan=Scan.PROGRESSIVE, rate=NTSC.rate * 2), 170)
    output = woven(impaired(instants, shift=(0, 3)), NTSC.scan)
    result = calibrated(woven(instants[5:], NTSC.scan), coded(output, mpeg2(6)))
    assert result.delay.frames == 2.5
    assert_geometry(result, (0, 3))
    assert codes(result) >= {"reframed"}


@pytest.mark.parametrize("pixel_format", ["yuv420p10le", "yuvj420p"])
@pytest.mark.slow
def test_another_bit_depth_or_range_is_no_gain(reel, tmp_path, pixel_format):
    source = write(tmp_path / "source.mkv", reel)
    output = write(tmp_path / "output.mkv", reel, Coding("libx264", {"crf": "18", "preset": "veryfast"}, pixel_format))
    assert_level(rrcal.calibrate(source, output).levels.y, within=0.005)


def to_bt709(y, cb, cr):
    """From BT.601, by the published coefficients."""
    blue, red = cb - 128.0, cr - 128.0
    luma = y + cv2.resize(-0.11555 * blue - 0.20794 * red, y.shape[::-1])
    planes = luma, 128 + 1.01864 * blue + 0.11462 * red, 128 + 0.07505 * blue + 1.02533 * red
    return [np.rint(plane).clip(1, 254).astype(np.uint8) for plane in planes]


@pytest.mark.parametrize(("tag", "warned"), [(Matrix.BT709, False), (Matrix.BT601, True), (Matrix.UNKNOWN, True)])
def test_a_matrix_conversion_is_undone_and_named_unless_tagged(reel, tag, warned):
    result = calibrated(retimed(reel, matrix=Matrix.BT601), repainted(reel, to_bt709, matrix=tag))
    assert ("colour_matrix" in codes(result)) == warned
    for level in (result.levels.y, result.levels.cb, result.levels.cr):
        assert_level(level)


def test_luma_that_follows_the_colours_is_no_matrix_if_the_colours_are_untouched(reel):
    output = repainted(reel, lambda y, cb, cr: (to_bt709(y, cb, cr)[0], cb, cr))
    assert "colour_matrix" not in codes(calibrated(reel, output))


def test_a_new_tag_without_a_conversion_is_the_wrong_matrix(reel):
    assert "colour_matrix" in codes(calibrated(retimed(reel, matrix=Matrix.BT601), retimed(reel, matrix=Matrix.BT709)))


@pytest.mark.parametrize("delay_s", [95, -95])
@pytest.mark.slow
def test_a_long_delay_in_either_direction(delay_s):
    video = VideoFormat(96, 64, Fraction(10))
    reel = [picture for picture, _ in zip(programme(video, 5), range(1020), strict=False)]
    ends = retimed(reel[950:]), reel
    assert calibrated(*(ends if delay_s > 0 else ends[::-1])).delay.ms == delay_s * 1000


@pytest.mark.slow
def test_heavy_coding_is_no_loss_of_chroma_gain():
    source, shown = late(footage(QCIF, 300, start=200))
    result = calibrated(source, coded(impaired(shown, chroma=(1.1, 0)), h264(32)))
    assert result.levels.cb.gain == pytest.approx(1.1, abs=0.025)
    assert result.withheld["levels.cr"] == "uncertain_levels"  # it spans half as much, where coding can cost 0.04


def captioned(reel):
    def overlay(y, cb, cr):
        y[20:70, 270:330], cb[10:35, 135:165] = 235, 60
        y[225:265] = y[225:265] // 3 + 10
        cv2.putText(y, "BREAKING NEWS", (20, 255), cv2.FONT_HERSHEY_SIMPLEX, 1.2, 235, 3)

    source, shown = late(reel)
    return calibrated(source, coded(repainted(impaired(shown, shift=(2, 0), luma=(0.92, 5)), overlay), h264(28)))


def test_levels_hold_under_a_logo_and_a_caption(reel):
    result = captioned(reel)
    assert result.delay.frames == 7
    assert_geometry(result, (2, 0), pixels=0.2)
    assert_level(result.levels.y, 0.92, 5)
    assert result.events == ()


@pytest.mark.parametrize("start", [0, 130, 260])
@pytest.mark.slow
def test_a_logo_and_a_caption_do_not_move_the_geometry(start):
    assert_geometry(captioned(footage(CIF, 130, start=start)), (2, 0))
