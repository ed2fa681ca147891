"""Sound through real codecs, the commands, feature files and the Python API."""

from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest

import rrcal as api
from core.choices import Method
from core.estimator import Estimator
from core.media.picture import Picture, VideoFormat
from core.standard.scenes import median_of
from tests.support.calibrating import calibrated, codes, messages_of
from tests.support.footage import QCIF, clip_path, footage, retimed
from tests.support.sound_link import SoundLink, blocks, said, stereo, told, with_sound
from tests.support.sounds import clip

VIDEO = VideoFormat(176, 144, Fraction(25))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The output's first sound is the source's, 80 ms late, and its second is another."""
    folder = tmp_path_factory.mktemp("sound")
    source = clip(folder / "source.mov", ("pcm_f32le", 48000, 2), format=VIDEO)
    return source, clip(folder / "output.ts", ("aac", 44100, 2), ("aac", 44100, 1), late_s=0.08, format=VIDEO)


def test_the_command_a_feature_file_and_the_api_agree(rrcal, files, tmp_path):
    found = rrcal("calibrate", *files, "--json").json
    assert (found["sound"]["lip_sync_ms"], found["sound"]["delay_ms"]) == pytest.approx((80, 80), abs=0.1)
    assert [(each["source"], each["inverted"]) for each in found["sound"]["channels"]] == [
        (0, False),
        (1, False),
        (None, None),
    ]
    assert ([each["code"] for each in found["warnings"] if "sync" in each["code"]], found["events"]) == (
        ["lip_sync"],
        [],
    )
    assert rrcal("extract", files[0], "-o", tmp_path / "source.rrf").code == 0
    assert api.calibrate(tmp_path / "source.rrf", files[1]).model_dump(mode="json") == found


@pytest.mark.slow
def test_the_options_set_the_limits_choose_a_stream_and_turn_sound_off(rrcal, files):
    def given(*options):
        found = rrcal("calibrate", *files, "--json", *options).json
        return found["sound"] and found["sound"]["lip_sync_ms"], {each["code"] for each in found["warnings"]}

    figure, warnings = given("--no-sound")
    assert figure is None
    assert given("--lip-sync-late-ms", 90) == (pytest.approx(80, abs=0.1), warnings)
    assert given("--processed-sound-stream", 258)[0] is None
    assert "--lip-sync-early-ms must be" in rrcal("calibrate", *files, "--lip-sync-early-ms", 0).err


def test_the_median_of_several_pairs_has_their_sound():
    sounds = [api.Sound(status="locked", lip_sync_ms=ms, delay_ms=ms, gain_db=-ms) for ms in (30, 10, 20)]
    results = [api.FileResult(status="locked", method="precise", sound=sound) for sound in (*sounds, None)]
    assert median_of(results).sound == sounds[2]


def test_missing_sound_is_a_warning_and_leaves_the_pictures_figures():
    pictures = footage(QCIF, 90)
    result = calibrated(with_sound(pictures, blocks(stereo(3))), retimed(pictures[6:]))
    assert (result.delay.frames, result.sound) == (-6, api.Sound(status=api.SoundStatus.NO_SOUND))
    assert "no_sound" in codes(result)


@pytest.mark.parametrize("behind_s", [-1, 1])
def test_a_live_link_is_measured_with_its_sound_a_second_from_its_pictures(behind_s):
    pictures, estimator, readings = footage(QCIF, 180), Estimator(Method.PRECISE, None, live=True), []
    batches = [message.batch for message, _ in messages_of(with_sound(pictures, blocks(stereo(6)), -behind_s))]
    output = [replace(picture, time_s=picture.time_s + 0.4) for picture in pictures]
    for item in with_sound(output, blocks(stereo(6), start_s=0.375), behind_s):
        if not isinstance(item, Picture):
            estimator.add_sound(item)
            continue
        estimator.add_picture(item)
        while batches and batches[0].end_s <= item.time_s:
            estimator.add_features(batches.pop(0))
        if item.index % 15 == 14:
            readings.append(estimator.update())
    for reading in readings[-4:]:
        assert (reading.result.sound.lip_sync_ms, reading.result.sound.delay_ms) == (-25, 375)
    assert not any(reading.events for reading in readings)


def test_a_films_own_sound_through_aac_raises_nothing(tmp_path):
    film, coded = clip_path("bigbuckbunny"), tmp_path / "coded.mp4"
    with av.open(film) as source, av.open(coded, "w") as output:
        stream = output.add_stream("aac", 48000, layout=source.streams.audio[0].layout.name, bit_rate=128_000)
        frames = list(source.decode(audio=0))
        for frame in (*frames, None):
            output.mux(stream.encode(frame))
    with av.open(coded) as output:
        ends = [np.hstack([frame.to_ndarray() for frame in each]) for each in (frames, output.decode(audio=0))]
    link = SoundLink(blocks(ends[0], 48000), blocks(ends[1], 48000, start_s=0.43))
    result = link.file()
    assert (result.sound.lip_sync_ms, result.sound.gain_db) == pytest.approx((30, 0), abs=0.5)
    assert not told(result) | said(link.live())
