"""Programmes of several sound streams, from real containers to the result."""

from fractions import Fraction

import numpy as np
import pytest

import rrcal as api
from core.errors import InputError
from core.media.picture import VideoFormat
from tests.support.sounds import clip, hiss, spoilt, with_streams

VIDEO = VideoFormat(192, 208, Fraction(25))  # just too large for the smallest budget
SECONDS = 4
SOUND = np.stack([hiss(48_000, channel, SECONDS) for channel in range(16)])


@pytest.fixture(scope="module")
def pictures(tmp_path_factory):
    return clip(tmp_path_factory.mktemp("pictures") / "a.mov", seconds=SECONDS, format=VIDEO)


def sources(result):
    return [channel.source for channel in result.sound.channels]


@pytest.mark.slow
def test_sixteen_mono_tracks_in_mxf_against_one_stream_in_mov(pictures, tmp_path):
    tracks = clip(
        tmp_path / "a.mxf", *[("pcm_s24le", 48_000, 1)] * 16, seconds=SECONDS, format=VIDEO, video="mpeg2video"
    )
    sound = np.stack([hiss(48_000, 10 * track)[: SECONDS * 48_000] for track in range(16)])
    result = api.calibrate(tracks, with_streams(tmp_path / "b.mov", pictures, sound, [16], "pcm_s24le"))
    assert (sources(result), result.sound.gain_db) == (list(range(16)), 0)
    assert not [notice for notice in result.warnings if "channel" in notice.code]


@pytest.mark.slow
def test_a_stream_is_named_and_chosen_by_its_language(pictures, tmp_path):
    source = with_streams(tmp_path / "a.mov", pictures, SOUND, [2, 2], "pcm_s16le", ["eng", "ger"])
    output = with_streams(tmp_path / "b.ts", pictures, SOUND[[0, 1, 3, 2]], [2, 2], "mp2", ["eng", "deu"])
    result = api.calibrate(source, output)
    (words,) = (notice.message for notice in result.warnings if notice.code == "swapped_channels")
    assert (sources(result), "channels 3 and 4 of 4 (deu)" in words) == ([0, 1, 3, 2], True)
    german = api.InputOptions(sound_stream="de")
    assert sources(api.calibrate(source, output, source_options=german, processed_options=german)) == [1, 0]
    with pytest.raises(
        InputError, match=r"no sound stream fra\. Its sound streams are 257 \(mp., eng\), 258 \(mp., deu\)"
    ):
        api.calibrate(source, output, processed_options=api.InputOptions(sound_stream="fra"))
    with pytest.raises(InputError, match="a number, or a language"):
        api.InputOptions(sound_stream="German")


@pytest.mark.slow
def test_a_stream_that_cannot_be_decoded_is_named_and_is_not_lost(pictures, tmp_path):
    source = with_streams(tmp_path / "a.ts", pictures, SOUND, [2, 2], "aac")
    (output := tmp_path / "b.ts").write_bytes(spoilt(source.read_bytes(), 0x102, 0, 1, scramble=True))
    result = api.calibrate(source, output)
    (notice,) = (each for each in result.warnings if "sound" in each.message.lower())
    assert (sources(result), notice.message.endswith("is not measured: stream 2.")) == ([0, 1], True)
