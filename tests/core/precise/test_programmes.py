"""Healthy links are silent on hard sources, and conversions are named once."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.choices import Scan
from tests.support.calibrating import calibrated, codes, events_of, repainted, watched, with_ticker
from tests.support.footage import (
    CIF,
    QCIF,
    coded,
    converted,
    footage,
    h264,
    impaired,
    retimed,
    shown,
    through_black,
    woven,
)

WITHHELD = {"narrow_chroma", "uncertain_levels"}


@pytest.fixture(scope="module")
def reel():
    return retimed(footage(QCIF, 240), rate=Fraction(24))


def assert_named(source, output, *warnings):
    """As a file and live. Gives both results."""
    result, readings = calibrated(source, output), watched(source, output)
    assert (result.events, events_of(readings)) == ((), [])
    results = result, readings[-1][1].result
    assert [(each.status, codes(each) - WITHHELD) for each in results] == [("locked", set(warnings))] * 2
    return results


@pytest.mark.slow
@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    start=st.integers(0, 140),
    advances=st.lists(st.sampled_from([0, 0, 1, 1, 2]), min_size=2, max_size=12).filter(any),
    gaps=st.lists(st.sampled_from([1, 1, 1, 0.4, 0.75, 1.3, 1.5, 2, 4.2]), min_size=1, max_size=12),
)
def test_any_video_against_itself(start, advances, gaps):
    frames = start + np.cumsum(np.resize(advances, 50))
    times_s = np.cumsum([0, *np.resize(gaps, 49)]) / 15
    pictures = retimed(shown(footage(QCIF, 241), frames), rate=Fraction(15))
    video = [replace(picture, time_s=time_s) for picture, time_s in zip(pictures, times_s.tolist(), strict=True)]
    result = calibrated(video, video)
    assert result.delay.ms == pytest.approx(0, abs=0.5)  # the protocol rounds times to the millisecond
    assert (result.events, codes(result) - WITHHELD) == ((), set())
    assert result.speed in (1, None)
    assert (result.geometry.shift_x, result.geometry.shift_y) == pytest.approx((0, 0), abs=0.01)
    assert (result.geometry.scale_x, result.geometry.scale_y) == (1, 1)
    assert (result.levels.y.gain, result.levels.y.offset) == (pytest.approx(1, abs=0.002), pytest.approx(0, abs=0.3))


@pytest.mark.slow
def test_animation_on_twos_under_heavy_coding(reel):
    twos = shown(reel, np.arange(240) // 2 * 2)
    assert {each.delay.frames for each in assert_named(retimed(twos[9:]), coded(twos, h264(32)))} == {9}


@pytest.mark.slow
def test_a_programme_carried_at_twice_its_rate(reel):
    results = assert_named(converted(reel[6:], 48), coded(reel, h264(26)))
    assert {each.delay.ms for each in results} == {250}


@pytest.mark.slow
def test_a_slide_show_locks_on_its_cuts(reel):
    slides = shown(reel, np.repeat([0, 40, 100, 150, 200, 239], [50, 35, 60, 40, 45, 10]))
    assert {each.delay.frames for each in assert_named(retimed(slides[9:]), coded(slides, h264(28)))} == {9}


@pytest.mark.slow
def test_a_title_card_that_grows_slowly_is_no_change_of_geometry():
    reel = footage(CIF, 100)

    def title(y, cb, cr):
        y[:], cb[:], cr[:] = 16, 128, 128
        cv2.putText(y, "THE END", (100, 150), cv2.FONT_HERSHEY_DUPLEX, 1, 200, 1, cv2.LINE_AA)

    card = repainted(reel[:1], title)
    programme = retimed([*reel[:70], *(impaired(card, scale=[1 + n / 2000] * 2)[0] for n in range(150)), *reel[70:]])
    assert_named(retimed(programme[9:]), coded(programme, h264(35)))


@pytest.fixture(scope="module")
def titled():
    """Footage, 4 s of one line of lettering that slides sideways, and more footage."""
    reel = retimed(footage(CIF, 200), rate=Fraction(25))

    def title(y, cb, cr):
        y[:], cb[:], cr[:] = 16, 128, 128
        cv2.putText(y, "ONE LINE OF A TITLE", (30, 151), cv2.FONT_HERSHEY_DUPLEX, 0.75, 60, 2, cv2.LINE_AA)

    card = repainted(reel[:1], title)
    return reel[:110], [impaired(card, shift=(12 * np.sin(n * n / 500), 0))[0] for n in range(100)], reel[110:]


@pytest.mark.slow
@pytest.mark.parametrize("scale", [0.94, 1.06])
@pytest.mark.parametrize("skipped", [False, True], ids=["followed", "found again after a skip"])
def test_lettering_that_comes_out_half_a_pixel_taller_or_shorter_is_no_change_of_geometry(titled, scale, skipped):
    before, cards, after = titled
    source = retimed([*before, *after, *cards, *before[::-1]])
    misshapen = impaired(cards, scale=(1, scale))
    middle = misshapen[5:] if skipped else [*after, *misshapen]
    output = coded(retimed([*[before[0]] * 100, *before, *middle, *before[::-1]]), h264(20))
    readings = watched(source, output)
    for events in (calibrated(source, output).events, events_of(readings)):
        assert "geometry_change" not in [event.kind for event in events]
    scales = [reading.result.geometry.scale_y for _, reading in readings if reading.result.geometry]
    assert scales == pytest.approx([1] * len(scales), abs=0.002)
    assert readings[-1][1].result.geometry


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"shift": (0, 2)}, {"scale": (0.9, 0.9)}], ids=["moved", "squeezed"])
def test_a_title_card_that_is_really_moved_is_two_changes_of_geometry_and_nothing_else(titled, change):
    before, cards, after = titled
    source = retimed([*before[5:], *cards, *after])
    output = coded(retimed([*before, *impaired(cards, **change), *after]), h264(20))
    expected = [("geometry_change", pytest.approx(time_s, abs=0.1)) for time_s in (4.4, 8.4)]
    for events in (calibrated(source, output).events, events_of(watched(source, output))):
        assert [(event.kind, event.time_s) for event in events] == expected


@pytest.mark.slow
@pytest.mark.parametrize("frames", [45, 255], ids=["young pool", "older pool"])
def test_a_first_scene_that_misleads_the_scale_is_outgrown_in_silence(frames):
    reel = retimed(footage(CIF, frames + 135), rate=Fraction(15))
    readings = watched(retimed(reel[9:]), retimed([*impaired(reel[:frames], scale=(1, 0.985)), *reel[frames:]]))
    assert events_of(readings) == []
    assert readings[-1][1].result.geometry.scale_y == pytest.approx(1, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("rows_per_frame", [0.7, 1])
def test_agents_that_start_during_rolling_credits(rows_per_frame):
    reel, page = retimed(footage(CIF, 200), rate=Fraction(25)), np.full((600, 352), 16, np.uint8)
    for line, words in enumerate(["FINAL HARBOUR", "EDITOR", "SOUND MUSIC", "RAIN CAMERA", "EVENING"] * 3):
        cv2.putText(page, words, (70 + 37 * line % 80, 40 + 36 * line), cv2.FONT_HERSHEY_DUPLEX, 0.7, 225, 2)

    def rolled(n):
        return cv2.warpAffine(page, np.float32([[1, 0, 0], [0, 1, -n * rows_per_frame]]), (352, 288))

    programme = retimed([*(replace(reel[0], y=rolled(n)) for n in range(110)), *reel[110:]])
    readings = watched(retimed(programme[12:]), coded(programme, h264(26)))
    assert {reading.result.delay.frames for _, reading in readings if reading.result.delay} == {12}
    assert not any("added_bars" in codes(reading.result) for _, reading in readings)
    assert events_of(readings) == []


@pytest.mark.slow
def test_a_ticker(reel):
    assert_named(retimed(reel[9:]), coded(with_ticker(reel), h264(26)), "overlay")


@pytest.mark.slow
@pytest.mark.parametrize("direction", ["added", "undone", "flagged progressive"])
def test_pulldown(reel, direction):
    film = reel if direction == "undone" else retimed(reel[6:])
    video = woven(converted(reel[6:] if direction == "undone" else reel, 60), Scan.TOP_FIRST)
    video = retimed(video, scan=Scan.PROGRESSIVE) if direction == "flagged progressive" else video
    source, output = (video, film) if direction == "undone" else (film, video)
    for result in assert_named(source, coded(output, h264(22)), "pulldown"):
        assert (result.delay.ms, result.speed) == (pytest.approx(250, abs=21), 1)


@pytest.mark.slow
def test_blended_frames(reel):
    def blend(place):
        (first, second), share = reel[int(place) : int(place) + 2], place % 1
        return replace(first, y=cv2.addWeighted(first.y, 1 - share, second.y, share, 0))

    output = retimed(map(blend, np.arange(0, 238, 24 / 29)), rate=Fraction(29))
    for result in assert_named(retimed(reel[6:]), coded(output, h264(24)), "blended_frames"):
        assert (result.delay.ms, result.speed) == (pytest.approx(250, abs=10), 1)


@pytest.mark.slow
def test_a_deinterlacer_that_mixes_fields_converts_no_rate(reel):
    output = [replace(this, y=cv2.addWeighted(this.y, 0.75, after.y, 0.25, 0)) for this, after in pairwise(reel)]
    assert_named(woven(retimed(reel[6:]), Scan.TOP_FIRST), coded(output, h264(24)))


@pytest.mark.slow
def test_a_fade_that_the_encoder_trails_is_no_blend(reel):
    programme = through_black(shown(reel, [*range(40), *[40] * 50, *range(40, 100)]), 64)
    readings = watched(retimed(programme[6:]), coded(converted(programme, 29), h264(30)))
    assert readings[-1][1].result.status == "locked"
    assert not any("blended_frames" in codes(reading.result) for _, reading in readings)


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "rate"), [(25 / 24, 25), (23 / 24, 23), (1.05, 24), (0.95, 24)])
def test_a_change_of_speed_is_measured_and_the_delay_drifts(reel, speed, rate):
    output = coded(converted(reel[:220], rate, speed), h264(24))
    results = assert_named(retimed(reel[18:]), output, "speed_differs")
    assert [each.speed for each in results] == pytest.approx([speed] * 2, abs=0.002)
    assert results[0].delay.ms == pytest.approx(750 / speed, abs=25)
    assert results[1].delay.ms == pytest.approx(750 + 1000 * (1 - speed) * output[-1].time_s, abs=60)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "code"), [((-1, 1), "mirrored"), ((1, -1), "mirrored"), ((4 / 3, 1), "cropped"), ((1.2, 1.2), "cropped")]
)
def test_a_mirror_or_a_crop(reel, scale, code):
    output = coded(impaired(reel[:120], shift=(2, 0), scale=scale), h264(22))
    for result in assert_named(retimed(reel[9:130]), output, code):
        assert result.geometry.shift_x == pytest.approx(2, abs=0.2)
        assert (result.geometry.scale_x, result.geometry.scale_y) == pytest.approx(scale, abs=0.004)
        assert result.levels.y.gain == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0.8, 1.25])
def test_a_tone_curve_gives_no_gain_and_no_change_between_scenes(reel, gamma):
    def black_corner(y, cb, cr):
        y[20:50, 20:60] = 16

    table = np.uint8(np.rint(16 + 219 * (np.clip(np.arange(256) - 16, 0, 219) / 219) ** gamma))
    reel = through_black(repainted(reel, black_corner), 130)
    output = coded(repainted(reel, lambda y, cb, cr: (table[y], cb, cr)), h264(24))
    results = assert_named(retimed(reel[9:]), output, "nonlinear_levels")
    assert [each.levels and each.levels.y for each in results] == [None, None]


@pytest.mark.parametrize(("ink", "narrow"), [(12, False), (231, True)])
def test_luma_is_called_narrow_only_if_it_is(reel, ink, narrow):
    """Text on a white page: every flat block is of one level."""
    page = np.full((144, 176), 237, np.uint8)

    def typed(index):
        y = page.copy()
        for line in range(3):
            cv2.putText(y, "rrcal and its links", (20 + index % 37, 52 + 14 * line + index // 4), 0, 0.4, ink, 2)
        return replace(reel[index], y=y)

    video = [typed(index) for index in range(72)]
    result = calibrated(video, video)
    assert (result.status, result.levels.y, "narrow_luma" in codes(result)) == ("locked", None, narrow)


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, 190])
def test_a_scene_that_is_bare_for_seconds_takes_its_geometry_from_before(start):
    def bare(y, cb, cr):
        return np.tile(y.mean(axis=0).round().astype(np.uint8), (len(y), 1)), cb, cr

    source = retimed(footage(CIF, 180, start))
    source = source[:45] + repainted(source[45:], bare)
    result = calibrated(source, coded(impaired(source, shift=(6, -12), scale=(1.03, 1.03)), h264(28)))
    assert (result.delay.frames, result.events) == (0, ())
    assert result.geometry.shift_y == pytest.approx(-12, abs=0.5)
    assert result.geometry.scale_y == pytest.approx(1.03, abs=0.002)
