"""When a source's links are told that a second agent is using its name."""

from contextlib import suppress
from types import SimpleNamespace

import pytest

from dest_agent.chain import Source
from dest_agent.link.admission import SecondSource, SourceCall
from protocol.messages import ClockMessage

OLD, NEW = 7, 8


@pytest.mark.parametrize(
    ("callers", "rival_s"),
    [
        ([OLD, NEW, NEW, NEW, NEW, NEW], None),
        ([OLD, NEW, OLD], 2),
        ([OLD, NEW, OLD, NEW, OLD, OLD, OLD], 4),
        ([OLD, NEW, NEW, NEW, OLD, NEW], 5),
    ],
    ids=["a restart", "two at once", "until the second stops", "the first returns after a silence"],
)
def test_there_are_two_only_while_both_call(callers, rival_s):
    source, delivered = Source(), []
    source.runners = (runner := SimpleNamespace(busy=False, rival_s=None, deliver=delivered.append),)
    for at_s, stream_id in enumerate(callers):
        with suppress(SecondSource):
            source.admit(SourceCall([ClockMessage(stream_id, at_s, at_s, None)], at_s, at_s))
    assert delivered[-1].clock.stream_id == callers[-1]
    assert len(delivered) < len(callers)
    assert runner.rival_s == rival_s
