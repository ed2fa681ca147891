"""Loudness against the signals of EBU Tech 3341 and against pyloudnorm, through the wire's bytes."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyloudnorm
import pytest

import rrcal
from core.features.batch import FeatureBatch
from core.features.loudness import LoudnessMeter
from core.loudness import LoudnessWatch
from core.media.picture import VideoFormat
from core.media.samples import Samples
from core.results.reading import Match, Reading
from core.results.result import Delay, FileResult
from protocol.loudness_section import pack_loudness, unpack_loudness
from tests.support.sound_link import resampled, stereo
from tests.support.sounds import clip, hiss

VIDEO = VideoFormat(176, 144, Fraction(25))
NOTHING = FileResult(status="acquiring", method="precise")
STEREO, SURROUND = ("FL", "FR"), ("FL", "FR", "FC", "LFE", "BL", "BR")


def sine(levels_db, seconds=4.0, rate=48000, hertz=1000.0, phase=0.0):
    wave = np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate + phase)
    return np.outer(10 ** (np.array(levels_db) / 20), wave)


def blocks(values, channels=STEREO, rate=48000, **stream):
    size = round(0.213 * rate)
    parts = ((at, values[:, at : at + size].astype(np.float32)) for at in range(0, values.shape[1], size))
    return [Samples(part, rate, at / rate, channels, **stream) for at, part in parts]


def fed(source, output, *, live=False):
    watch, meter = LoudnessWatch(120, live=live), LoudnessMeter()
    for block in sorted(source, key=lambda block: (block.time_s, -block.stream)):
        meter.add(block)
        if block.stream == 0 and (steps := meter.take()):
            times_s, start_us = np.array([block.time_s]), round(block.time_s * 1e6)
            sent = unpack_loudness(pack_loudness(steps, start_us), start_us)
            watch.add_features(FeatureBatch(VIDEO, 0, times_s, times_s, times_s, times_s, loudness=sent))
    for block in sorted(output, key=lambda block: block.time_s):
        watch.add_sound(block)
        watch.update(Reading(NOTHING), block.time_s)
    return watch


def both_ends(sound, name):
    loudness = fed(sound, sound).summary(NOTHING).loudness
    return [getattr(end, name) for end in (loudness.source, loudness.output)]


@pytest.mark.parametrize("rate", [8000, 44100, 48000, 96000])
@pytest.mark.parametrize("name", ["integrated_lufs", "short_term_lufs", "true_peak_dbtp"])
def test_the_line_up_tone_reads_minus_23_at_any_rate(rate, name):
    assert both_ends(blocks(sine([-23, -23], rate=rate), rate=rate), name) == pytest.approx([-23, -23], abs=0.06)


def test_quiet_passages_are_gated_out():
    parts = [sine([level] * 2, seconds, 8000) for level, seconds in ((-72, 5), (-36, 10), (-23, 60), (-36, 10))]
    assert both_ends(blocks(np.hstack(parts), rate=8000), "integrated_lufs") == pytest.approx([-23, -23], abs=0.1)


def test_surrounds_count_for_more_and_the_lfe_for_nothing():
    sound = blocks(sine([-28, -28, -24, -6, -30, -30]), SURROUND)
    assert both_ends(sound, "integrated_lufs") == pytest.approx([-23, -23], abs=0.1)


@pytest.mark.parametrize(("share", "degrees"), [(4, 45), (6, 60), (8, 67.5)])
def test_a_peak_between_samples_is_found(share, degrees):
    sound = blocks(sine([-6, -6], 1, hertz=48000 / share, phase=np.radians(degrees)))
    assert both_ends(sound, "true_peak_dbtp") == pytest.approx([-6, -6], abs=0.1)


def test_it_agrees_with_pyloudnorm_on_programme_sound():
    values = resampled(stereo(12), 44100)
    expected = pyloudnorm.Meter(44100, "DeMan").integrated_loudness(values.T)
    assert both_ends(blocks(values, rate=44100), "integrated_lufs") == pytest.approx([expected] * 2, abs=0.05)


@pytest.mark.parametrize(
    ("tracks", "expected"),
    [
        ([("FC", "")] * 4, -23),
        ([("FC", "en"), ("FC", "fr")], -26),
        ([("FL", ""), ("FR", ""), ("FL", ""), ("FR", "")], -23),
        ([(name, "") for name in SURROUND], -26 + 10 * np.log10(3 + 2 * 1.41)),
    ],
)
def test_mono_tracks_make_one_programme(tracks, expected):
    streams = (blocks(sine([-23]), (name,), stream=at, language=code) for at, (name, code) in enumerate(tracks))
    sound = [block for stream in streams for block in stream]
    assert both_ends(sound, "short_term_lufs") == pytest.approx([expected] * 2, abs=0.06)


def test_of_sixteen_channels_the_first_pair_counts_and_each_has_a_meter():
    sound = blocks(sine([-23, -23, *[-10] * 13, -200], rate=8000), ("",) * 16, 8000)
    loudness = fed([], sound, live=True).update(Reading(NOTHING), 4).result.loudness
    assert (loudness.output.short_term_lufs, loudness.output.integrated_lufs) == (pytest.approx(-23, abs=0.06), None)
    assert [meter.rms_db for meter in loudness.meters] == [-26, -26, *[-13] * 13, None]


def test_live_both_ends_cover_the_same_part_of_the_programme_and_none_goes_stale():
    values = np.hstack([sine([-23] * 2, 36, 8000), sine([-10] * 2, 20, 8000)])
    output = [replace(block, time_s=block.time_s + 20) for block in blocks(values[:, : 35 * 8000] / 2, rate=8000)]
    watch = fed(blocks(values, rate=8000), output, live=True)
    loudness = watch.update(Reading(NOTHING, Match(35, 55)), 55).result.loudness
    assert dict(loudness.source) == pytest.approx(dict.fromkeys(dict(loudness.source), -23), abs=0.1)
    assert dict(loudness.output) == pytest.approx(dict.fromkeys(dict(loudness.output), -29), abs=0.1)
    later = watch.update(Reading(NOTHING), 60).result.loudness
    assert (later.output, later.meters) == (None, ())


def test_live_the_integrated_loudness_forgets_after_ten_minutes():
    loud, usual = (blocks(sine([level] * 2, 40, 8000), rate=8000) for level in (-10, -23))
    watch = fed([], [*loud, *(replace(block, time_s=block.time_s + 610) for block in usual)], live=True)
    assert watch.update(Reading(NOTHING), 650).result.loudness.output.integrated_lufs == pytest.approx(-23, abs=0.1)


def test_an_excerpt_is_held_against_its_own_part_of_the_source():
    values = np.hstack([sine([-10] * 2, 15, 8000), sine([-23] * 2, 5, 8000)])
    watch = fed(blocks(values, rate=8000), blocks(values[:, 15 * 8000 :], rate=8000))
    result = watch.summary(NOTHING.model_copy(update={"delay": Delay(frames=-375, ms=-15000, confidence=1)}))
    assert result.loudness.source.integrated_lufs == pytest.approx(-23, abs=0.1)


def test_files_have_loudness_though_the_sound_is_not_locked(tmp_path):
    source = clip(tmp_path / "source.mov", ("pcm_f32le", 48000, 2))
    result = rrcal.calibrate(source, clip(tmp_path / "mute.mov"))
    values = np.stack([hiss(48000, channel)[: 3 * 48000] for channel in range(2)])
    expected = pyloudnorm.Meter(48000).integrated_loudness(values.T)
    assert result.loudness.source.integrated_lufs == pytest.approx(expected, abs=0.1)
    assert (result.sound.status, result.withheld["loudness.output"]) == ("no_sound", "no_sound")
