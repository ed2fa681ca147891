"""Lip-sync and the sound's delay, against known truth."""

from dataclasses import replace

import numpy as np
import pytest

from core.errors import InputError
from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import EventKind, SoundStatus
from tests.support.sound_link import (
    RATE,
    SoundLink,
    blocks,
    delayed,
    resampled,
    said,
    sounds,
    spliced,
    stereo,
    told,
    voice,
)


def lips(readings, since_s, until_s=np.inf):
    return [sound.lip_sync_ms for sound in sounds(readings, since_s, until_s)]


def all_near(figures, true, slack=0.2):
    return bool(figures) and all(figure == pytest.approx(true, abs=slack) for figure in figures)


@pytest.mark.parametrize(("source_rate", "output_rate"), [(96_000, 8000), (44_100, 11_025), (47_952, 48_000)])
def test_lip_sync_is_found_between_the_samples_of_any_two_rates(source_rate, output_rate):
    source = blocks(resampled(stereo(4), source_rate), source_rate, start_s=-0.0123, length_s=0.0213)
    output = blocks(resampled(stereo(4) / 2, output_rate), output_rate, start_s=-0.0123 + 0.43117)
    result = SoundLink(source, output).file()
    assert (result.sound.lip_sync_ms, result.sound.delay_ms) == pytest.approx((31.17, 431.17), abs=0.05)
    assert result.sound.gain_db == pytest.approx(-6.02, abs=0.1)
    assert not told(result)


@pytest.mark.parametrize("late_s", [-5, 5])
def test_sound_five_seconds_out_is_found_and_is_no_loss(late_s):
    link = SoundLink(stereo(16), delayed(stereo(16), 0.4 + late_s))
    readings, result = link.live(), link.file()
    assert all_near([*lips(readings, 11), result.sound.lip_sync_ms], 1000 * late_s)
    assert said(readings) == told(result) == {"lip_sync"}


@pytest.mark.parametrize(("late_ms", "warned"), [(-41, "earlier"), (-39, None), (59, None), (61, "later")])
def test_the_default_limits_are_those_of_ebu_r37(late_ms, warned):
    warnings = SoundLink(stereo(3), delayed(stereo(3), 0.4 + late_ms / 1000)).file().warnings
    assert [warned in notice.message for notice in warnings] == [True] * bool(warned)


def test_the_limits_can_be_set():
    link = SoundLink(stereo(4), delayed(stereo(4), 0.43), limits=LipSyncLimits(late_ms=20))
    assert said(link.live()) == {"lip_sync"}
    with pytest.raises(InputError, match="--lip-sync-early-ms"):
        LipSyncLimits(early_ms=-40)


@pytest.mark.parametrize("change_ms", [-55, 8, 25])
def test_a_step_is_followed_within_four_seconds_and_told_once(change_ms):
    output = spliced(delayed(stereo(16), 0.43), delayed(stereo(16), 0.43 + change_ms / 1000), 9)
    link = SoundLink(stereo(16), output)
    readings, result = link.live(), link.file()
    assert all_near([*lips(readings, 3, 9), result.sound.lip_sync_ms], 30)
    assert all_near(lips(readings, 13), 30 + change_ms)
    for events in (result.events, [event for _, reading in readings for event in reading.events]):
        (step,) = events
        assert (step.kind, step.time_s, step.duration_s) == (EventKind.LIP_SYNC_STEP, pytest.approx(9, abs=0.6), 0)
        assert f"{abs(change_ms)} ms {'later' if change_ms > 0 else 'earlier'}" in step.message


def test_a_link_that_delays_both_by_more_shows_no_change_of_lip_sync():
    output = spliced(delayed(stereo(18), 0.43), delayed(stereo(18), 0.83), 8)
    link = SoundLink(stereo(18), output, lambda time_s: 0.4 if time_s < 8.5 else 0.8)
    readings, result = link.live(), link.file()
    assert all_near([figure for figure in lips(readings, 3) if figure is not None], 30)
    assert all_near([*lips(readings, 12), result.sound.lip_sync_ms], 30)
    assert not said(readings)
    assert told(result) == {EventKind.DELAY_STEP}


def test_a_picture_lag_that_strays_by_part_of_a_frame_gives_no_figure():
    readings = SoundLink(stereo(7), delayed(stereo(7), 0.43), lambda time_s: 0.417 if time_s == 5 else 0.4).live()
    assert lips(readings, 4.5, 5.5) == [pytest.approx(30, abs=0.2), None, pytest.approx(30, abs=0.2)]


def test_a_step_of_the_picture_alone_is_a_step_of_lip_sync():
    readings = SoundLink(stereo(14), delayed(stereo(14), 0.43), lambda time_s: 0.4 if time_s < 6 else 0.44).live()
    assert all_near(lips(readings, 10), -10)
    assert said(readings) == {EventKind.LIP_SYNC_STEP}


@pytest.mark.parametrize("ppm", [-200, 200, 1000])
@pytest.mark.parametrize("in_samples", [True, False])
def test_drift_is_followed_and_is_no_step(ppm, in_samples):
    source, speed = stereo(15), 1 + ppm * 1e-6
    if in_samples:
        output = blocks(resampled(source, RATE * speed), start_s=0.4)
    else:
        output = [replace(block, time_s=0.4 + block.time_s * speed) for block in blocks(source)]
    readings = SoundLink(source, output).live()
    errors = [reading.result.sound.lip_sync_ms - ppm / 1000 * (at_s - 0.4) for at_s, reading in readings if at_s > 6]
    assert all_near(errors, 0, slack=abs(ppm) / 400)  # a figure is up to 2.5 s old
    assert not said(readings)


def test_timestamps_rounded_to_milliseconds_move_nothing():
    output = [replace(b, time_s=round(b.time_s, 3)) for b in blocks(stereo(6), start_s=0.43, length_s=0.0232)]
    assert all_near(lips(SoundLink(stereo(6), output).live(), 3), 30)


def test_a_still_picture_gives_the_delay_and_no_lip_sync():
    link = SoundLink(stereo(16), delayed(stereo(16), 9.1), picture_lag_s=None)
    readings, result = link.live(), link.file()
    for sound in (*sounds(readings, 13), result.sound):
        assert (sound.status, sound.lip_sync_ms) == (SoundStatus.LOCKED, None)
        assert sound.delay_ms == pytest.approx(9100, abs=0.2)


def test_a_louder_voice_over_changes_nothing_but_the_gain():
    result = SoundLink(stereo(8), delayed(stereo(8), 0.43) + 2 * voice(7)[: 8 * RATE]).file()
    assert result.sound.lip_sync_ms == pytest.approx(30, abs=0.2)
    assert not told(result)


def test_a_change_of_rate_and_layout_at_either_end_is_followed():
    whole = stereo(12)
    source = blocks(whole[:, : 4 * RATE]) + blocks(resampled(whole[:, 4 * RATE :], 16_000), 16_000, 4)
    output = blocks(whole[:, : 7 * RATE], start_s=0.43) + blocks(whole[:1, 7 * RATE :], start_s=7.43)
    readings = SoundLink(source, output).live()
    assert all_near(lips(readings, 3), 30)
    assert [len(sounds(readings, at_s)[0].channels) for at_s in (6, 12)] == [2, 1]
    assert said(readings) == {"channels_differ"}
