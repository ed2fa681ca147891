import pytest

from core.results.events import LagChange, delay_step
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Delay, FileResult
from core.sound.fit import SoundFit
from core.sound.line import LagLine
from core.sound.record import SoundRecord


@pytest.mark.parametrize("read_s", [0.08, 0.12], ids=["not yet held", "held"])
def test_a_reading_between_a_step_and_its_telling_costs_no_lip_sync(read_s):
    record, steps = SoundRecord(LipSyncLimits()), [LagChange(at_s, 0.04) for at_s in (4, 9, 17)]
    for time_s, lag_s, told in ((6, 0.04, steps[:1]), (12, 0.08, steps[1:2]), (18, read_s, []), (20, 0.12, steps[2:])):
        record.add_picture(LagLine(time_s, lag_s), told)
    for start_s in range(20):
        record.add_fit(SoundFit(start_s, start_s + 1, LagLine(start_s + 0.5, 0), 0.8, None), frozenset())
    events = tuple(delay_step(each.time_s, each.change_s) for each in steps)
    picture = FileResult(status="locked", method="precise", delay=Delay(frames=2, ms=80, confidence=1), events=events)
    figures = record.figures(picture, None, 0.04)
    assert (figures.lip_sync_s, figures.delay_s) == pytest.approx((-0.08, 0))
