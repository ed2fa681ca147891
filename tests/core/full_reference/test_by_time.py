from dataclasses import replace

import pytest

from core.choices import Scan
from core.full_reference.pairing import by_map, filled_by_time, paired_frames, without_concealment
from core.full_reference.resampling import resized
from core.results.result import Geometry
from tests.support.footage import QCIF, footage

INTERLACED = replace(QCIF, scan=Scan.TOP_FIRST)
_ = None


def filled(matched, ticks=None, source_ticks=range(20), format=QCIF):
    times_s = ([tick * format.instant_s for tick in each] for each in (ticks or range(len(matched)), source_ticks))
    return list(filled_by_time(matched, *times_s, format))


@pytest.mark.parametrize(
    ("matched", "ticks", "expected"),
    [
        pytest.param([3, 4, _, _, 9], [0, 1, 2, 5, 6], [3, 4, 5, 8, 9], id="frames were lost inside the gap"),
        pytest.param([_, _, _, 1, 2], None, [_, _, 0, 1, 2], id="before the source starts"),
        pytest.param([17, 18, _, _], None, [17, 18, 19, _], id="after it ends"),
        pytest.param([0, 1, _, _, _, _, 12], None, [0, 1, 2, 3, 10, 11, 12], id="a skip inside the gap"),
        pytest.param([18, _, _, _, _, 19], None, [18, 19, 19, 19, 19, 19], id="a pause inside the gap"),
        pytest.param([0, 1, 2, 2, _, _, _], None, [0, 1, 2, 2, 4, 5, 6], id="the last match was stale"),
        pytest.param([_, _], None, [_, _], id="nothing to go by"),
    ],
)
def test_a_gap_gets_the_frames_that_were_due(matched, ticks, expected):
    assert filled(matched, ticks) == expected


def test_repeats_that_get_far_worse_are_damage_and_those_that_do_not_are_a_freeze():
    matched = 0, 1, 1, 1, 2, _, 7, 7, 7, 8
    assert without_concealment(matched, (2, 90, 95, 85, 2, 0, 2, 2, 119, 900)) == (0, 1, 1, 1, 2, _, 7, _, _, 8)


def test_the_source_is_taken_by_its_times_too():
    assert filled([0, _, _, _, _, 3], source_ticks=[0, 1, 4, 5]) == [0, 1, 1, 2, 2, 3]


def test_fields_stay_in_turn_through_a_pause():
    assert filled([2, 3, _, _, _, _, 4, 5], format=INTERLACED) == [2, 3, 4, 5, 4, 5, 4, 5]


@pytest.mark.parametrize(
    "fields", [(0, 1, 2, 2, 4, 5), (0, 1, 3, 3, 4, 5), (0, 0, 0, 0, 2, 3), (0, 1, 2, 3, 4, 4), (1, 1, _, _, 4, 5)]
)
def test_fields_that_make_no_source_frame_are_still_paired(fields):
    pictures = footage(INTERLACED, 3)
    pairs = paired_frames(pictures, pictures, INTERLACED, by_map(fields, INTERLACED), Geometry(), resized)
    assert [pair.index for pair in pairs] == [at for at in range(3) if fields[2 * at] is not None]
