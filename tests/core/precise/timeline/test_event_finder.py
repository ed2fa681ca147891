from fractions import Fraction

import pytest

from core.media.picture import VideoFormat
from core.precise.timeline.events import EventFinder
from core.precise.timeline.steps import Shown, Step, Tally

VIDEO = VideoFormat(640, 360, Fraction(25))


def told(rows):
    """Each row is a source frame that is played, or how else it is shown. Gives kind, first row and length in rows."""
    finder, events, line, frame = EventFinder(), [], -1, None
    for at, row in enumerate(rows):
        playing = isinstance(row, int)
        stepped = playing and (row != line + 1 or rows[at - 1] is Shown.HELD)
        line, frame = (row, row) if playing else (line + 1, frame)
        shown = Shown.FRESH if playing else row
        step = Step(at / 25, shown, at, 0, frame / 25, frame, line_s=line / 25, stepped=stepped)
        events += finder.add(step, VIDEO, VIDEO)
    events += finder.finish(len(rows) / 25)
    found = [(event.kind, round(event.time_s * 25), round(event.duration_s * 25)) for event in events]
    return found + [("lag", round(each.time_s * 25), round(each.change_s * 25)) for each in finder.take_lag_changes()]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([*range(40)], []),
        ([*range(10), *[Shown.HELD] * 3, *range(13, 40)], [("freeze", 10, 3), ("skip", 13, 3)]),
        ([*range(10), *[Shown.HELD] * 3, *range(10, 40)], [("freeze", 10, 3), ("lag", 13, 3)]),
        ([*range(10), *range(15, 40)], [("skip", 10, 5), ("lag", 10, -5)]),
        ([*range(10), *[Shown.BLACK] * 10, *range(20, 40)], [("black", 10, 10)]),
        ([*range(10), *[Shown.OTHER] * 10, *range(18, 40)], [("other_content", 10, 10), ("lag", 20, 2)]),
        ([*range(10), *[Shown.OTHER] * 2, *range(12, 40)], []),
        ([*range(10), *[Shown.UNKNOWN] * 10, *range(20, 40)], []),
        ([*range(10), *[Shown.HELD] * 20], [("freeze", 10, 20)]),
        ([*(Shown.HELD if n % 2 and 10 < n < 30 else n for n in range(60))], [("rate_drop", 11, 19)]),
    ],
)
def test_steps_become_events(rows, expected):
    assert told(rows) == expected


def tally_of(margin, speed=1.0):
    tally = Tally()
    for at in range(50):
        tally.add(Step(at / 25, Shown.FRESH, at, 0, at / 25 * speed - 0.4, speed=speed, margins=(margin, 1.0)))
    return tally


def test_a_delay_needs_a_margin_on_both_sides():
    assert tally_of(1.0).delay(0, 0, VIDEO).frames == pytest.approx(10)
    assert tally_of(0.01).delay(0, 0, VIDEO) is None


def test_a_drifting_delay_is_of_the_time_asked_for_and_no_mean():
    assert [tally_of(1.0, 1.04).delay(time_s, 0, VIDEO).ms for time_s in (0, 2)] == pytest.approx([400, 320])
