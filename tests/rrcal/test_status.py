import re

import httpx
import pytest

from core.results.result import Delay, Geometry, Hop, Level, Levels, Notice, Quality, Sound, SoundChannel, Status
from dest_agent.models import LinkList, LiveEvent, LiveResult, StateKind
from rrcal.status import AgentClient, show

PLAIN = LiveResult(
    status="locked",
    method="precise",
    link="lab",
    time="2026-01-05T12:00Z",
    delay=Delay(frames=12, ms=400, confidence=1),
    speed=1,
    geometry=Geometry(),
    levels=Levels(y=Level(gain=1, offset=0)),
)


def shown(capsys, monkeypatch, *links):
    with AgentClient("http://127.0.0.1:1", None, None, None) as client:
        reply = httpx.Response(200, content=LinkList(links=links).model_dump_json())
        monkeypatch.setattr(client, "get", lambda _: reply)
        monkeypatch.setenv("COLUMNS", "80")
        show(client, watch=False, as_json=False)
    return [re.split(r"\s{2,}", line.strip()) for line in capsys.readouterr().out.splitlines()]


def test_speed_quality_and_sound_take_no_room_on_a_link_without_them(capsys, monkeypatch):
    header, _, row = shown(capsys, monkeypatch, PLAIN)
    assert (header[-1], row[2]) == ("scale", "400.0 ms (12 fr)")


def test_speed_quality_and_sound_are_shown_in_80_columns(capsys, monkeypatch):
    channels = (SoundChannel(source=1), SoundChannel(source=0, inverted=True))
    sound = Sound(status="locked", lip_sync_ms=80, delay_ms=480, gain_db=-6, channels=channels)
    fast = PLAIN.model_copy(
        update={"speed": 1.0417, "sound": sound, "quality": Quality(psnr_db=37.4, uncertainty_db=0.3)}
    )
    quiet = PLAIN.model_copy(update={"link": "[b]", "sound": Sound(status="periodic")})
    lines = shown(capsys, monkeypatch, fast, quiet)
    assert [line[-1] for line in (lines[0], *lines[2:5])] == ["PSNR", "37.4 dB", "speed 1.0417", "-"]
    assert lines[-2:] == [
        ["lab", "locked", "+80.0 ms (sound late)", "480.0 ms", "-6.0 dB", "1, 0 inverted"],
        ["[b]", "periodic", "-", "-", "-", "-"],
    ]


def test_a_null_figure_has_its_reason_in_its_place(capsys, monkeypatch):
    withheld = {"levels": "[new]", "quality": "method", "sound": "no_source_sound"}
    lines = shown(capsys, monkeypatch, PLAIN.model_copy(update={"levels": None, "withheld": withheld}))
    assert lines[2][3:5] == ["[new]", '"']
    assert (lines[2][-2][:4], lines[2][-1]) == ("This", '"')
    assert lines[-1] == ["lab", "The source sends no sound"]


@pytest.mark.parametrize(
    ("change", "healthy"),
    [
        ({}, True),
        ({"warnings": (Notice(code="narrow_chroma", message=""),)}, True),
        ({"warnings": (Notice(code="mirrored", message=""),)}, False),
        ({"faults": (StateKind.DEAD_CHANNEL,)}, False),
    ],
)
def test_a_locked_link_that_is_mirrored_or_has_an_open_fault_is_not_healthy(change, healthy, rrcal, monkeypatch):
    reply = httpx.Response(200, content=LinkList(links=(PLAIN, PLAIN.model_copy(update=change))).model_dump_json())
    monkeypatch.setattr(AgentClient, "get", lambda *_: reply)
    ran = rrcal("status", "http://127.0.0.1:1")
    assert (ran.code, "open faults" in ran.out) == (0 if healthy else 1, not healthy)


def with_incidents(*fields):
    usual = {"time": PLAIN.time, "kind": "freeze", "duration_s": 3, "message": "", "open": True, "link": "lab"}
    incidents = tuple(LiveEvent(**usual | each) for each in fields)
    faults = tuple(event.kind for event in incidents)
    return PLAIN.model_copy(update={"status": Status.FROZEN, "incidents": incidents, "faults": faults})


def test_a_chain_shows_what_each_link_follows_and_what_its_hop_adds(capsys, monkeypatch):
    changes = (
        {"link": "a", "source_name": "studio", "hop": Hop(delay_ms=400)},
        {"link": "b", "hop": Hop(after="[a]", delay_ms=320.4)},
        {"link": "c", "hop": Hop(after="b"), "after_agent": "far:1", "withheld": {"hop.delay_ms": "upstream_lost"}},
    )
    assert shown(capsys, monkeypatch, *(PLAIN.model_copy(update=change) for change in changes))[-3:] == [
        ["a", "source studio", "400.0 ms"],
        ["b", "[a]", "320.4 ms"],
        ["c", "b at far:1", "The link before cannot be followed"],
    ]


@pytest.mark.parametrize(
    ("incidents", "words", "code"),
    [
        ([{}], "freeze", 1),
        ([{"origin": "a", "cause": "inc_1"}], "freeze (from a)", 1),
        ([{"kind": "source_black"}], "source_black (from the source)", 1),
        ([{"referenced": False}], "freeze (no reference)", 1),
        ([{"origin": "a", "planned": True}], "freeze (from a, planned)", 0),
        ([{"planned": True}, {"kind": "no_sound"}], "freeze (planned), no_sound", 1),
    ],
)
def test_a_fault_names_its_origin_and_a_planned_one_alone_does_not_fail(incidents, words, code, rrcal, monkeypatch):
    reply = httpx.Response(200, content=LinkList(links=(with_incidents(*incidents),)).model_dump_json())
    monkeypatch.setattr(AgentClient, "get", lambda *_: reply)
    ran = rrcal("status", "http://127.0.0.1:1")
    assert (ran.code, ran.out.splitlines()[-1]) == (code, f"lab: open faults: {words}")
