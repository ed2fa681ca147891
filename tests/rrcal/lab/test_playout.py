from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from core.choices import Scan
from core.media.picture import Picture, VideoFormat
from rrcal.lab.playout import Playout
from rrcal.lab.schedule import Schedule

VIDEO = VideoFormat(64, 64, Fraction(10))


def played(start, changes=(), indices=range(12), video=VIDEO, luma=None):
    playout = Playout(Schedule(start, changes))
    y = np.zeros((64, 64), np.uint8) if luma is None else luma
    pictures = (Picture(y, None, None, float(index / video.rate), index, video) for index in indices)
    return [showing for picture in pictures for showing in playout.add(picture)]


@pytest.mark.parametrize(
    ("change", "shown", "last_delay_s"),
    [
        ("0.5:gain=1", [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11], 0.43),
        ("0.5:delay=0.67", [0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8, 9, 10, 11], 0.67),
        ("0.5:skip=0.2", [0, 1, 2, 3, 4, 7, 8, 9, 10, 11], 0.23),
        ("0.5:freeze=0.3", [0, 1, 2, 3, 4, 4, 4, 4, 8, 9, 10, 11], 0.43),
    ],
)
def test_a_change_holds_or_drops_pictures_while_timestamps_stay_regular(change, shown, last_delay_s):
    showings = played({"delay": "0.43"}, [change])
    assert [showing.picture.index for showing in showings] == shown
    assert np.diff([showing.picture.time_s for showing in showings]) == pytest.approx(0.1)
    assert (showings[0].due_s, showings[-1].due_s - 1.1) == pytest.approx((0.43, last_delay_s))


@pytest.mark.parametrize(("rate", "count", "error_s"), [(5, 20, 1e-9), (20, 80, 1e-9), (12, 48, 1 / 24 + 1e-9)])
def test_another_rate_first_shows_each_picture_as_near_the_delay_as_it_can(rate, count, error_s):
    showings = played({"delay": "0.43", "output-rate": str(rate)}, indices=range(40))
    firsts = {showing.picture.index: showing.due_s for showing in reversed(showings)}
    assert len(showings) == count
    assert [due_s - index / 10 for index, due_s in firsts.items()] == pytest.approx([0.43] * len(firsts), abs=error_s)


def test_an_outage_is_not_made_up_for_with_a_flood_of_repeats():
    showings = played({"delay": "0.2"}, indices=[0, 1, 5000, 5001])
    assert [showing.picture.index for showing in showings] == [0, 1, 1, 1, 5000, 5001]


def test_fields_are_shifted_each_by_itself_and_only_the_first_survives_resizing():
    rows = np.arange(64, dtype=np.uint8)[:, None].repeat(64, axis=1)
    woven = rows + 100 * (rows % 2)
    interlaced = {"indices": [0], "video": replace(VIDEO, scan=Scan.BOTTOM_FIRST), "luma": woven}
    (shifted,) = played({"shift": "0,3"}, **interlaced)
    assert np.array_equal(shifted.picture.y[8:60], woven[8:60] - 3)
    (resized,) = played({"output-size": "128x128"}, **interlaced)
    assert resized.format == replace(VIDEO, width=128, height=128)
    assert np.array_equal(resized.picture.y[2:], rows[2:] + 100)


def test_black_replaces_the_picture_for_its_length():
    showings = played({}, ["0.5:black=0.3"], luma=np.full((64, 64), 120, np.uint8))
    assert [showing.picture.y.max() for showing in showings] == [120] * 5 + [16] * 3 + [120] * 4


def test_pulldown_gives_each_frame_three_fields_or_two_by_turns():
    playout = Playout(Schedule({"delay": "0.4", "pulldown": "on"}))
    pictures = (Picture(np.full((64, 64), n, np.uint8), None, None, n / 10, n, VIDEO) for n in range(13))
    showings = [showing for picture in pictures for showing in playout.add(picture)]
    fields = [showing.picture.y[row, 0] for showing in showings for row in (0, 1)]
    assert sorted(np.bincount(fields)[1:11].reshape(5, 2).tolist()) in ([[2, 3]] * 5, [[3, 2]] * 5)
    assert {showing.format for showing in showings} == {replace(VIDEO, rate=Fraction(25, 2), scan=Scan.TOP_FIRST)}
    assert np.diff([showing.due_s for showing in showings]) == pytest.approx(0.08)


def test_a_speed_plays_every_frame_once_at_the_matching_rate_until_the_delay_runs_short():
    showings = played({"delay": "0.6", "speed": "11/10", "output-rate": "11"}, indices=range(80))
    assert [showing.picture.index for showing in showings[:40]] == list(range(40))
    assert np.diff([showing.due_s for showing in showings]) == pytest.approx(1 / 11)
    assert showings[-1].due_s - showings[-1].picture.index / 10 == pytest.approx(0.2, abs=0.1)
