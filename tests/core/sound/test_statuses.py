"""Sound that gives no figure, and sound that is lost."""

from dataclasses import replace

import numpy as np
import pytest

from core.results.result import EventKind, Sound, SoundStatus
from tests.support.sound_link import RATE, SoundLink, blocks, delayed, said, sounds, spliced, stereo, told, tone

SECONDS = 12
PROGRAMME = stereo(SECONDS)
SILENCE = 0 * PROGRAMME
LOOP = np.tile(stereo(1.5), 8)
REFUSALS = {
    "silence": (SILENCE, SILENCE, SoundStatus.SILENT_SOURCE, set()),
    "silence with no stream": (SILENCE, [], SoundStatus.SILENT_SOURCE, set()),
    "tone": (tone(SECONDS), tone(SECONDS), SoundStatus.PERIODIC, set()),
    "odd tone": (tone(SECONDS, 997.3), delayed(tone(SECONDS, 997.3), 0.43), SoundStatus.PERIODIC, set()),
    "hum": (tone(SECONDS, 50), tone(SECONDS, 50) + stereo(SECONDS, 4) / 1000, SoundStatus.ACQUIRING, set()),
    "loop": (LOOP, np.roll(LOOP, 3440, axis=1), SoundStatus.PERIODIC, set()),
    "no stream": (PROGRAMME, [], SoundStatus.NO_SOUND, {"no_sound"}),
    "mute": (PROGRAMME, SILENCE, SoundStatus.SILENT_OUTPUT, {"silent_output"}),
    "dubbed": (PROGRAMME, stereo(SECONDS, 4), SoundStatus.OTHER_SOUND, {"other_sound"}),
}


def muted(values, start_s, length_s):
    return spliced(spliced(values, 0 * values, start_s), values, start_s + length_s)


@pytest.mark.parametrize("name", REFUSALS)
def test_sound_that_cannot_be_timed_gives_a_status_and_nulls(name):
    source, output, status, warnings = REFUSALS[name]
    link = SoundLink(source, output)
    readings, result = link.live(), link.file()
    assert {result.sound, *sounds(readings, 11)} == {Sound(status=status)}
    assert said(readings) == told(result) - {EventKind.SOUND_LOSS} == warnings
    # A loop is not known for one until it has come round.
    assert all(sound.delay_ms is None for sound in sounds(readings, 4 if name == "loop" else 1))


def test_a_source_with_no_sound_says_nothing_of_sound():
    link = SoundLink([], PROGRAMME)
    assert {link.file().sound, *sounds(link.live())} == {None}


def test_sound_that_begins_and_ends_midway_is_measured_while_it_lasts():
    sound = stereo(6)
    link = SoundLink(blocks(sound, start_s=3), [*blocks(sound, start_s=3.43), *blocks(0 * sound, start_s=9.43)])
    readings, result = link.live(), link.file()
    assert set(sounds(readings, 0, 3)) == set(sounds(readings, 15)) == {None}
    assert [each.lip_sync_ms for each in (*sounds(readings, 6, 9), result.sound)] == pytest.approx([30] * 8, abs=0.2)
    assert not said(readings) | told(result)


@pytest.mark.parametrize("length_s", [0.25, 2.5])
@pytest.mark.parametrize("how", ["zeros", "hiss", "no samples"])
def test_a_loss_is_told_with_its_time_and_length(how, length_s):
    output = muted(delayed(PROGRAMME, 0.43), 5, length_s)
    if how == "hiss":
        output += np.random.default_rng(99).normal(0, 10 ** (-75 / 20), output.shape)
    if how == "no samples":
        output = [block for block in blocks(output, length_s=0.05) if block.values.any()]
    link = SoundLink(PROGRAMME, output)
    readings, result = link.live(), link.file()
    for events in (result.events, [event for _, reading in readings for event in reading.events]):
        (loss,) = events
        assert loss.kind is EventKind.SOUND_LOSS
        assert (loss.time_s, loss.duration_s) == pytest.approx((5, length_s), abs=0.13)
    assert (result.sound.gain_db, result.warnings) == (pytest.approx(0, abs=0.2), ())
    assert ("silent_output" in said(readings)) == (length_s > 1 and how != "no samples")


def test_the_sources_own_pauses_are_no_loss():
    source = muted(muted(muted(PROGRAMME, 3.02, 0.15), 4, 0.5), 5.5, 4.5)
    readings = SoundLink(source, delayed(source, 0.43)).live()
    assert not said(readings)
    assert sounds(readings, 10)[0] == Sound(status=SoundStatus.SILENT_SOURCE)


def test_a_tone_that_drops_out_is_a_loss():
    (loss,) = SoundLink(tone(14), muted(tone(14), 8, 1)).file().events
    assert (loss.time_s, loss.duration_s) == pytest.approx((8, 1), abs=0.13)


def test_a_sudden_fall_of_level_is_a_gain_and_no_loss():
    output = delayed(PROGRAMME, 0.43)
    readings = SoundLink(PROGRAMME, spliced(output, output / 30, 5)).live()
    assert sounds(readings)[-1].gain_db == pytest.approx(-29.5, abs=0.2)
    assert said(readings) == {EventKind.SOUND_GAIN_CHANGE}


def test_a_stream_that_stops_is_no_sound():
    readings = SoundLink(PROGRAMME, blocks(PROGRAMME[:, : 5 * RATE], start_s=0.43)).live()
    assert sounds(readings)[-1] == Sound(status=SoundStatus.NO_SOUND)


def test_wild_samples_and_timestamps_pass():
    output = blocks(delayed(PROGRAMME, 0.43))
    output[20] = replace(output[20], values=np.full((2, 800), np.nan, np.float32))
    output[21] = replace(output[21], values=np.full((2, 800), np.inf, np.float32))
    output[30] = replace(output[30], time_s=-1e6)
    output[40] = replace(output[40], rate=1)
    assert sounds(SoundLink(PROGRAMME, output).live())[-1].lip_sync_ms == pytest.approx(30, abs=0.2)


def test_a_passage_of_bass_that_a_telephone_band_takes_away_is_no_loss():
    passage = tone(SECONDS, 60) / 20 + stereo(SECONDS, 4) / 400
    source = spliced(spliced(PROGRAMME, passage, 5), PROGRAMME, 6)
    output = spliced(spliced(PROGRAMME, stereo(SECONDS, 4) / 400, 5), PROGRAMME, 6)
    assert not told(SoundLink(source, delayed(output, 0.43)).file())
