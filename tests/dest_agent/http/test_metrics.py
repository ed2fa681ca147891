import re
from datetime import UTC, datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Quality, Sound, SoundChannel
from dest_agent.incidents.windows import WindowKeys
from dest_agent.models import LiveEvent
from tests.support.hooks import NOON


def test_sound_and_quality_have_their_units_and_leave_no_series_behind(serve, monkeypatch):
    client = serve()
    runner = client.agent.links["lab"]
    idle = runner.result()

    def scraped(sound, quality=None):
        limits = LipSyncLimits(early_ms=15, late_ms=45)
        result = idle.model_copy(update={"sound": sound, "quality": quality, "lip_sync_limits": limits})
        monkeypatch.setattr(runner, "result", lambda: result)
        samples = [
            one for family in text_string_to_metric_families(client.get("/metrics").text) for one in family.samples
        ]
        return {
            (one.name, *(value for name, value in sorted(one.labels.items()) if name != "link")): one.value
            for one in samples
            if one.name.startswith(("rrcal_sound", "rrcal_lip_sync", "rrcal_psnr", "rrcal_vmaf")) and one.value
        }

    limits = {("rrcal_lip_sync_limit_seconds", "early"): -0.015, ("rrcal_lip_sync_limit_seconds", "late"): 0.045}
    channels = (SoundChannel(source=1, gain_db=20, inverted=True), SoundChannel())
    assert scraped(Sound(status="locked", lip_sync_ms=-80, delay_ms=320, gain_db=-20, channels=channels)) == limits | {
        ("rrcal_sound_status", "locked"): 1,
        ("rrcal_lip_sync_seconds",): -0.08,
        ("rrcal_sound_delay_seconds",): 0.32,
        ("rrcal_sound_gain_ratio",): pytest.approx(0.1),
        ("rrcal_sound_channel_gain_ratio", "0", "1"): -10,
    }
    assert scraped(Sound(status="silent_output")) == limits | {("rrcal_sound_status", "silent_output"): 1}
    assert scraped(None, Quality(psnr_db=37.4, uncertainty_db=0.3, vmaf=81.5, vmaf_uncertainty=5)) == {
        ("rrcal_vmaf_estimate",): 81.5,
        ("rrcal_vmaf_uncertainty",): 5,
        ("rrcal_psnr_decibels",): 37.4,
        ("rrcal_psnr_uncertainty_decibels",): 0.3,
    }
    assert scraped(None) == {}


def test_open_incidents_are_given_by_kind(serve, monkeypatch):
    client = serve()
    runner = client.agent.links["lab"]
    result = runner.result().model_copy(update={"faults": ("mirrored",)})
    monkeypatch.setattr(runner, "result", lambda: result)
    text = client.get("/metrics").text
    assert 'rrcal_open_incidents{kind="mirrored",link="lab"} 1.0' in text
    assert 'rrcal_open_incidents{kind="freeze",link="lab"} 0.0' in text


def test_only_a_links_own_unplanned_incidents_are_alarming(serve, monkeypatch):
    client = serve({"name": "lab", "source": "studio"})
    runner = client.agent.links["lab"]
    excuses = {"freeze": {}, "black": {"cause": "inc_1"}, "mirrored": {"planned": True}, "limit": {"figure": "gain"}}
    incidents = [LiveEvent(time=NOON, kind=kind, duration_s=1, message="", **more) for kind, more in excuses.items()]
    result = runner.result().model_copy(update={"incidents": incidents, "planned": True})
    monkeypatch.setattr(runner, "result", lambda: result)
    assert re.findall(r"(?m)^rrcal_(?:alarming_incidents|planned)(.*) 1.0$", client.get("/metrics").text) == [
        '{kind="freeze",link="lab",source="studio"}',
        '{figure="gain",kind="limit",link="lab",source="studio"}',
        '{link="lab",source="studio"}',
    ]


def test_the_end_of_maintenance_is_given_only_while_every_link_is_in_it(serve):
    client, now = serve({"name": "a"}, {"name": "b"}), datetime.now(UTC)

    def end_s():
        return float(re.search(r"(?m)^rrcal_maintenance_end_timestamp_seconds (.*)", client.get("/metrics").text)[1])

    first = client.agent.maintenance.add(WindowKeys(links="a", length="1h"), now)
    assert end_s() == 0
    client.agent.maintenance.add(WindowKeys(links="b", length="2h"), now)
    assert end_s() == pytest.approx(first.end.timestamp(), abs=0.01)
