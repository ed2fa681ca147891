"""Programmes of many channels, in one stream or in several."""

from fractions import Fraction

import numpy as np
import pytest

from core.media.picture import VideoFormat
from core.results.result import EventKind, SoundStatus
from tests.support.sound_link import RATE, SoundLink, delayed, said, sounds, spliced, streams, told, tone, voice

LANGUAGES = "eng", "spa"


def voices(count, seconds=8):
    return np.stack([voice(seed)[: seconds * RATE] for seed in range(count)])


def message(result, code):
    (notice,) = (notice for notice in result.warnings if notice.code == code)
    return notice.message


def link(source, counts, output, out_counts=None, tags=((), ()), **how):
    came = streams(delayed(output, 0.43), out_counts or counts, tags[1])
    return SoundLink(streams(source, counts, tags[0]), came, **how)


FOUR, BOTH = voices(4), (LANGUAGES, LANGUAGES)
CROSSED = FOUR[[2, 3, 0, 1]]
ONE_BED = FOUR / 2 + FOUR[[0, 1, 0, 1]]  # two languages over the same music
# The source and its streams, the output and its streams, their tags, each channel's source, and the warnings.
LINKS = {
    "tracks gathered": (FOUR, (1, 1, 1, 1), FOUR, (2, 2), ((), ()), [0, 1, 2, 3], ""),
    "stereo parted": (FOUR[:2], (2,), FOUR[:2], (1, 1), ((), ()), [0, 1], ""),
    "tracks exchanged": (FOUR, (1, 1, 1, 1), FOUR[[0, 1, 3, 2]], None, ((), ()), [0, 1, 3, 2], "swapped_channels"),
    "languages swapped": (FOUR, (2, 2), CROSSED, None, BOTH, [2, 3, 0, 1], "swapped_channels"),
    "languages listed in another order": (FOUR, (2, 2), CROSSED, None, (LANGUAGES, ("es", "en")), [2, 3, 0, 1], ""),
    "languages mislabelled": (FOUR, (2, 2), FOUR, None, (LANGUAGES, ("es", "en")), [0, 1, 2, 3], "swapped_channels"),
    "one sound in both languages": (FOUR[[0, 1, 0, 1]], (2, 2), FOUR[[0, 1, 0, 1]], None, BOTH, [0, 1, 2, 3], ""),
    "one bed under both": (ONE_BED, (2, 2), ONE_BED, None, BOTH, [0, 1, 2, 3], ""),
    "a copy added": (FOUR[:2], (2,), FOUR[[0, 1, 0, 1]], (2, 2), ((), ()), [0, 1, 0, 1], ""),
    "a commentary added": (FOUR[:2], (2,), FOUR, (2, 2), ((), ()), [0, 1, None, None], ""),
    "second missing": (FOUR, (2, 2), FOUR[:2], (2,), BOTH, [0, 1], "channels_differ lost_channel"),
    "second silent": (FOUR, (2, 2), FOUR * [[1], [1], [0], [0]], None, BOTH, [0, 1, None, None], "dead_channel"),
    "second is other sound": (FOUR, (2, 2), voices(6)[[0, 1, 4, 5]], None, BOTH, [0, 1, None, None], "other_sound"),
}


@pytest.mark.parametrize("name", LINKS)
def test_channels_are_mapped_across_streams(name):
    *ends, sources, warnings = LINKS[name]
    result = link(*ends).file()
    assert [channel.source for channel in result.sound.channels] == sources
    assert (result.sound.lip_sync_ms, result.sound.gain_db) == pytest.approx((30, 0), abs=0.2)
    assert told(result) == set(warnings.split())


def test_where_the_link_drops_the_tags_the_sources_language_names_the_channels():
    result = link(FOUR, (2, 2), FOUR[[0, 1, 3, 2]], tags=(LANGUAGES, ())).file()
    assert "channels 3 and 4 of 4 (spa)" in message(result, "swapped_channels")


def test_each_stream_has_its_own_lip_sync_and_is_named_by_its_language():
    late = link(FOUR, (2, 2), np.vstack([FOUR[:2], delayed(FOUR[2:], 0.2)]), tags=BOTH)
    for result in (late.file(), late.live()[-1][1].result):
        assert [(c.stream, c.language) for c in result.sound.channels] == [(0, "eng")] * 2 + [(1, "spa")] * 2
        assert [c.lip_sync_ms for c in result.sound.channels] == pytest.approx([30, 30, 230, 230], abs=0.2)
        assert message(result, "lip_sync").startswith("In sound stream 2 of 2 (spa): The sound is over 60 ms later")


@pytest.mark.parametrize("counts", [(16,), (2,) * 8])
def test_of_sixteen_channels_one_that_dies_is_named_within_seconds(counts):
    source = voices(16, 11)
    output = spliced(source, source * (np.arange(16) != 12)[:, None], 7)
    readings = link(
        source, counts, output, tags=[("eng", "eng", "fra", "fra", "deu", "deu", "spa", "spa")[-len(counts) :]] * 2
    ).live()
    assert [channel.source for channel in sounds(readings, 7)[0].channels] == list(range(16))
    assert not said([each for each in readings if each[0] < 9.4])
    assert said(readings) == {"dead_channel"}
    assert "channel 13 of 16 (spa)" in message(dict(readings)[10.5].result, "dead_channel")


@pytest.mark.parametrize("how", ["a dropout", "a noise gate", "all are muted", "it moves to a silent channel"])
def test_a_silence_that_is_no_dead_channel(how):
    source = voices(4, 12) * [[1], [1], [1], [0]]
    if how == "a noise gate":
        source[2, 6 * RATE : 10 * RATE] /= 40
    changed = {"all are muted": 0 * source, "it moves to a silent channel": source[[0, 1, 3, 2]]}
    output = spliced(source, changed.get(how, source * [[1], [1], [0], [1]]), 6)
    output = spliced(output, source, {"a dropout": 7.5, "a noise gate": 10}.get(how, 12))
    assert "dead_channel" not in said(link(source, (2, 2), output).live())


def test_a_dropout_of_the_second_language_alone_is_an_event_that_names_it():
    output = spliced(spliced(FOUR, FOUR * [[1], [1], [0], [0]], 5), FOUR, 6)
    (event,) = link(FOUR, (2, 2), output, tags=BOTH).file().events
    assert (event.kind, event.message.endswith("stream 2 of 2 (spa).")) == (EventKind.SOUND_LOSS, True)


def test_the_others_are_measured_while_the_first_stream_is_silent():
    source = FOUR * [[0], [0], [1], [1]]
    result = link(source, (2, 2), source[[0, 1, 3, 2]]).live()[-1][1].result
    assert (result.sound.status, result.sound.lip_sync_ms) == (SoundStatus.SILENT_SOURCE, None)
    assert [channel.source for channel in result.sound.channels] == [None, None, 3, 2]
    assert told_live(result) == {"swapped_channels"}


def told_live(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize(
    ("video", "count", "words"),
    [
        (VideoFormat(352, 288, Fraction(25)), 18, "17 and 18 of 18"),
        (VideoFormat(176, 144, Fraction(25)), 12, "9 to 12 of 12"),
    ],
)
def test_the_result_says_which_channels_are_past_the_limit_or_the_budget(video, count, words):
    result = link(voices(count, 4), (count,), voices(count, 4), video=video).file()
    measured = int(words.split()[0]) - 1
    assert [channel.source for channel in result.sound.channels] == [*range(measured), *[None] * (count - measured)]
    assert told(result) == {"channels_unmeasured"}
    assert f"the output's channels {words} and the source's channels {words}" in message(result, "channels_unmeasured")


@pytest.mark.parametrize(("counts", "measured", "warnings"), [((8,), 6, {"channels_unmeasured"}), ((2, 2), 2, set())])
def test_a_source_that_sends_only_its_first_stream_raises_no_alarm_about_the_rest(counts, measured, warnings):
    source = voices(sum(counts), 10)
    result = link(source, counts, source, says_more=False).file()
    assert [channel.source for channel in result.sound.channels][:measured] == list(range(measured))
    assert told(result) == warnings


SURROUND = voices(6, 14)
RUMBLE = SURROUND.copy()
RUMBLE[4] = SURROUND[4] / 50 + 2 * tone(14, 70)[0] * np.repeat(np.random.default_rng(1).random(28), RATE // 2)
GOOD_MIX = np.array([[1, 0, 0.7, 0, 0.5, 0], [0, 1, 0.7, 0, 0, 0.5]])


@pytest.mark.parametrize("source", [SURROUND, SURROUND * [[0.1], [0.1], [1], [1], [0.03], [0.03]], RUMBLE])
def test_a_good_downmix_loses_no_channel(source):
    mixed = link(source, (6,), GOOD_MIX @ source, (2,))
    assert said(mixed.live()) == told(mixed.file()) == {"channels_differ"}


def test_a_downmix_that_leaves_out_the_centre_names_it():
    mixed = link(SURROUND, (6,), GOOD_MIX * (np.arange(6) != 2) @ SURROUND, (2,))
    for result in (mixed.file(), mixed.live()[-1][1].result):
        assert "the source's channel 3 of 6 is heard nowhere" in message(result, "lost_channel")
