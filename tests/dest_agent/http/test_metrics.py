import pytest
from prometheus_client.parser import text_string_to_metric_families

from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import Quality, Sound, SoundChannel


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
            if one.name.startswith(("rrcal_sound", "rrcal_lip_sync", "rrcal_psnr")) and one.value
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
    assert scraped(None, Quality(psnr_db=37.4, uncertainty_db=0.3)) == {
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
