"""A match for every frame, and what the link did, from the features alone."""

from dataclasses import replace
from fractions import Fraction
from itertools import islice

import pytest

from core.media.picture import VideoFormat
from rrcal.lab.programme import programme
from tests.support.calibrating import calibrated, codes, events_of, repainted, watched
from tests.support.footage import CIF, QCIF, coded, footage, h264, impaired, retimed, shown

FRAME_S = 1 / 30


@pytest.fixture(scope="module")
def reel():
    return footage(QCIF, 480)


def told(events):
    """Kind, first frame and length in frames."""
    return [(e.kind, round(e.time_s / FRAME_S), round(e.duration_s / FRAME_S)) for e in events]


def statuses(readings, start_s, end_s):
    return {reading.result.status for time_s, reading in readings if start_s <= time_s <= end_s}


def black(pictures):
    return repainted(pictures, lambda y, cb, cr: y.fill(16))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([*range(100), *[99] * 8, *range(108, 240)], [("freeze", 100, 8), ("skip", 108, 8)]),
        ([*range(100), *[99] * 8, *range(100, 232)], [("freeze", 100, 8), ("delay_step", 108, 0)]),
        ([*range(100), *range(106, 246)], [("skip", 100, 6), ("delay_step", 100, 0)]),
        ([*range(100), 99, *range(101, 240)], [("freeze", 100, 1), ("skip", 101, 1)]),
    ],
    ids=["freeze and catch up", "freeze and resume", "skip", "one frame lost"],
)
def test_stalls_are_mapped_and_told_alike_for_files_and_live(reel, frames, expected):
    source, output = retimed(reel[9:300]), coded(shown(reel, frames), h264(24))
    result = calibrated(source, output)
    assert result.frame_map == tuple(n - 9 if n >= 9 else None for n in frames)
    assert told(result.events) == told(events_of(watched(source, output))) == expected


@pytest.mark.slow
def test_a_long_freeze_changes_the_status_and_the_new_delay_is_found(reel):
    frames = [*range(120), *[119] * 150, *range(120, 330)]
    readings = watched(retimed(reel[9:]), coded(shown(reel, frames), h264(24)))
    assert statuses(readings, 6, 9) == {"frozen"}
    assert {reading.result.delay.frames for time_s, reading in readings if time_s > 12} == {159}
    assert told(events_of(readings)) == [("freeze", 120, 150), ("delay_step", 270, 0)]


def test_a_frame_rate_drop_is_one_event(reel):
    frames = [*range(90), *(n // 2 * 2 for n in range(90, 180)), *range(180, 300)]
    (event,) = events_of(watched(retimed(reel[9:]), coded(shown(reel, frames), h264(24))))
    assert event.kind == "rate_drop"
    assert (event.time_s, event.duration_s) == pytest.approx((3, 3), abs=0.15)


@pytest.mark.slow
def test_repeats_that_the_encoder_goes_on_refining_are_still_repeats():
    reel, frames = retimed(footage(QCIF, 500)[::3]), [n // 3 * 3 for n in range(120)]
    result = calibrated(retimed(reel[9:]), coded(shown(reel, frames), h264(35)))
    assert result.delay.frames == 9
    assert [event.kind for event in result.events] == ["rate_drop"]


@pytest.mark.parametrize(("kind", "status"), [("black", "frozen"), ("other_content", "mismatch")])
@pytest.mark.slow
def test_black_and_other_content(reel, kind, status):
    other = black(reel[:90]) if kind == "black" else reel[385:475]
    readings = watched(retimed(reel[9:370]), coded(retimed([*reel[:120], *other, *reel[210:360]]), h264(24)))
    assert statuses(readings, 6, 7) == {status}
    assert statuses(readings, 9, 12) == {"locked"}
    assert told(events_of(readings)) == [(kind, 120, 90)]


@pytest.mark.parametrize("paint", [black, list], ids=["black", "still"])
@pytest.mark.slow
def test_a_still_or_black_source_is_no_fault_of_the_link(reel, paint):
    programme = retimed([*reel[:120], *paint([reel[119]] * 120), *reel[120:270]])
    readings = watched(retimed(programme[9:]), coded(programme, h264(28)))
    assert statuses(readings, 6.5, 7.5) == {"still"}
    assert statuses(readings, 10, 13) == {"locked"}
    assert events_of(readings) == []


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ({"luma": (0.85, 4)}, "levels_change"),
        ({"shift": (2, 0)}, "geometry_change"),
        ({"shift": (20, -14)}, "geometry_change"),
    ],
)
@pytest.mark.slow
def test_a_change_is_followed_within_four_seconds(fault, kind):
    reel = footage(CIF, 360)
    output = coded(retimed([*reel[:160], *impaired(reel[160:], **fault)]), h264(24))
    readings = watched(retimed(reel[9:]), output)
    (event,) = events_of(readings)
    assert (event.kind, event.time_s) == (kind, pytest.approx(160 / 30, abs=1.2))
    for time_s, reading in readings:
        if time_s > 160 / 30 + 4:
            found = reading.result
            assert found.levels.y.gain == pytest.approx(fault.get("luma", (1, 0))[0], abs=0.01)
            assert (found.geometry.shift_x, found.geometry.shift_y) == pytest.approx(
                fault.get("shift", (0, 0)), abs=0.2
            )


@pytest.mark.parametrize("shift", [(0, 5), (8, -6)])
@pytest.mark.slow
def test_a_change_of_geometry_is_followed_in_a_fixed_camera(shift):
    wall, film = footage(CIF, 1, start=200)[0], footage(QCIF, 240, start=260)
    reel = retimed([wall] * len(film))
    for index, (picture, inset) in enumerate(zip(reel, film, strict=True)):
        reel[index] = replace(picture, y=picture.y.copy())
        reel[index].y[120:168, 150:208] = inset.y[::3, 1:-1:3]
    _, reading = watched(reel, coded(retimed([*reel[:110], *impaired(reel[110:], shift=shift)]), h264(26)))[-1]
    assert reading.result.delay.frames == 0
    assert (reading.result.geometry.shift_x, reading.result.geometry.shift_y) == pytest.approx(shift, abs=0.2)


def test_a_file_whose_levels_change_gives_those_that_hold_longest(reel):
    result = calibrated(reel, retimed([*impaired(reel[:120], luma=(0.8, 0)), *reel[120:]]))
    assert result.levels.y.gain == pytest.approx(1, abs=0.005)
    assert "settings_vary" in codes(result)


@pytest.mark.slow
def test_a_minute_of_delay_on_a_simulated_clock():
    reel = list(islice(programme(VideoFormat(96, 64, Fraction(10)), 3), 1300))
    readings = watched(retimed(reel[600:]), retimed(reel[:700]))
    assert not any(reading.result.delay for time_s, reading in readings if time_s < 60)
    assert {reading.result.delay.ms for time_s, reading in readings if time_s > 65} == {60_000}
