"""The sound's field, against its stored vectors and the words of docs/reference/protocol.md."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import msgpack
import numpy as np
import pytest

from core.features.random_pixels import mix
from core.features.sound import SoundExtractor, SoundFeatures, sign_ticks
from core.media.picture import Picture
from protocol.budget import HTTP_BYTES_PER_SECOND
from protocol.codec import decode, encode
from source_agent.encoder import FeatureEncoder
from tests.protocol.vectors import message_of, stored
from tests.support.footage import QCIF, footage, retimed
from tests.support.sound_link import blocks, streams, voice, with_sound

VECTORS = json.loads((Path(__file__).parent / "stored" / "vectors-v1-sound.json").read_text())
WITHOUT_SOUND = {vector["name"]: vector for vector in stored("messages")}
SOUND_AT = 17
QCIF_TOTAL = 11_280
each_message = pytest.mark.parametrize("vector", VECTORS["messages"], ids=lambda vector: vector["name"])


def signs_of(words):
    return np.array([["-.+".index(letter) - 1 for letter in word] for word in words], np.int8)


@each_message
def test_a_stored_vector_is_read_and_written_exactly(vector):
    fields, plain = vector["sound"], message_of(WITHOUT_SOUND[vector["features_as_in"]])
    arrays = {"levels_db": np.array(fields["levels_db"]), "signs": signs_of(fields["signs"])}
    sound = SoundFeatures(**fields | arrays | {"channels": tuple(fields["channels"])})
    assert encode(replace(plain, batch=replace(plain.batch, sound=sound))).hex() == vector["hex"]
    np.testing.assert_equal(vars(decode(bytes.fromhex(vector["hex"]))[0].batch.sound), vars(sound))


@each_message
def test_a_reader_that_knows_no_sound_finds_its_own_fields_unchanged(vector):
    released = msgpack.unpackb(bytes.fromhex(WITHOUT_SOUND[vector["features_as_in"]]["hex"]))
    assert msgpack.unpackb(bytes.fromhex(vector["hex"]))[:SOUND_AT] == [*released, 0]


@each_message
def test_sound_that_cannot_be_read_costs_only_the_sound(vector):
    *fields, sound = msgpack.unpackb(bytes.fromhex(vector["hex"]))
    for broken in (*(sound[:length] for length in range(len(sound))), sound + b"\x01", b"\xff" * 99, "words", 7):
        assert (
            encode(decode(msgpack.packb([*fields, broken]))[0]).hex() == WITHOUT_SOUND[vector["features_as_in"]]["hex"]
        )


@pytest.mark.parametrize("vector", VECTORS["places"], ids=lambda vector: str(vector["block"]))
def test_the_signs_places_are_the_stored_ones_and_follow_the_specification(vector):
    slots = range(20 * vector["block"], 20 * vector["block"] + 20)
    assert sign_ticks(vector["block"], 1).tolist() == vector["ticks"]
    assert [32 * slot + (mix(slot % 2**32) >> 27) for slot in slots] == vector["ticks"]


@pytest.mark.parametrize("vector", VECTORS["features"], ids=lambda vector: str(vector["rate"]))
def test_the_features_are_the_stored_ones_and_follow_the_specification(vector):
    rate, hop = vector["rate"], vector["rate"] // 25
    values = mix(np.arange(rate, dtype=np.uint64)) / 2**32 - 0.5
    extractor = SoundExtractor()
    for block in blocks(values[None], rate, length_s=0.0213):
        extractor.add(block)
    taken = extractor.take(-1, 9).between(2, 7)
    np.testing.assert_equal(taken.signs, signs_of(vector["signs"]))
    np.testing.assert_allclose(taken.levels_db, vector["levels_db"], atol=0.01)

    wave = np.zeros(8000)
    for k in range(20):
        frame, spectrum = values[k * hop : (k + 2) * hop], np.zeros(321, complex)
        band = np.fft.rfft((frame - frame.mean()) * np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)))[24:161]
        power = np.abs(band) ** 2
        spectrum[24:161] = band / np.sqrt(
            np.convolve(np.pad(power, 2, "edge"), [0.2] * 5, "valid") + power.mean() / 1e4
        )
        wave[320 * k : 320 * (k + 2)] += np.fft.irfft(spectrum) * np.sin(np.pi * (np.arange(640) + 0.5) / 640)
    np.testing.assert_equal(np.sign(wave[sign_ticks(2, 5)]), signs_of(vector["signs"])[0])
    powers = values.reshape(25, hop).var(axis=1)[4:14].reshape(5, 2).mean(axis=1)
    np.testing.assert_allclose(10 * np.log10(powers), vector["levels_db"][0], atol=0.01)


def live_messages(items):
    encoder = FeatureEncoder(2**32 - 1)
    encoder.send_ti4 = True
    messages = (encoder.add(item) if isinstance(item, Picture) else encoder.add_sound(item) for item in items)
    return [replace(message, arrival_offset_s=1e7, jitter_s=0.1) for message in messages if message]


@pytest.mark.parametrize(("channels", "behind_s"), [(2, 1), (6, -1), (6, 0)])
def test_the_smallest_budget_holds_all_the_sound_and_loses_no_sampled_frame(channels, behind_s):
    pictures, sound = footage(QCIF, 120), blocks(np.stack([voice(seed) for seed in range(channels)]))[:60]
    messages = live_messages(with_sound(pictures, sound, behind_s))
    assert 8 * sum(len(encode(message)) + HTTP_BYTES_PER_SECOND for message in messages) / 4 <= QCIF_TOTAL
    assert [bool(m.batch.sampled) for m in messages] == [bool(m.batch.sampled) for m in live_messages(pictures)]
    sent = [message.batch.sound for message in messages if message.batch.sound]
    assert [each.first_block for each in sent[1:]] == [each.end_block for each in sent[:-1]]
    assert sent[-1].end_block * 0.08 > 3.7 - max(behind_s, 0)


def test_a_slide_show_pays_for_its_sound_from_the_time_between_slides():
    slides = retimed(footage(QCIF, 4), rate=Fraction(1, 5))
    messages = live_messages(with_sound(slides, blocks(np.stack([voice(seed) for seed in range(6)]))[:160]))
    assert all(message.batch.sampled for message in messages[1:])
    assert messages[-1].batch.sound.end_block * 0.08 == pytest.approx(15, abs=0.2)


def many_channels(counts, video=QCIF):
    values = np.stack([voice(seed)[:32_000] for seed in range(sum(counts))])
    return live_messages(with_sound(footage(video, 120), streams(values, counts, ("eng", "es") * 8)))


@pytest.mark.parametrize("counts", [(16,), (1,) * 16, (6, 2)])
def test_the_smallest_budget_holds_eight_channels_and_says_how_many_there_are(counts):
    messages = many_channels(counts)
    assert 8 * sum(len(encode(message)) + HTTP_BYTES_PER_SECOND for message in messages) / 4 <= QCIF_TOTAL
    sent, read = messages[2].batch, decode(encode(messages[2]))[0].batch
    assert ([stream.channels for stream in read.more_sound.streams], read.more_sound.sent) == (list(counts), 8)
    assert len(read.sound.channels) == min(counts[0], 6)  # all that a destination reads that knows of one stream
    ((first, part),) = read.more_sound.parts
    assert (first + len(part.channels), read.more_sound.streams) == (8, sent.more_sound.streams)
    np.testing.assert_equal(part.signs, sent.more_sound.parts[0].features.signs)


def test_stereo_sends_no_more_sound():
    assert {message.batch.more_sound for message in many_channels((2,))} == {None}


def test_more_sound_that_cannot_be_read_costs_only_itself():
    *fields, (runs, sent, parts), details = msgpack.unpackb(encode(many_channels((2, 2))[2]))
    assert (runs, sent, parts[0][0]) == ([[1, 2, "eng"], [1, 2, "es"]], 4, 2)
    broken = [7, [], [runs, 3, parts], [runs, 5, parts], [runs, 4, [[2, b"\xff"]]], [runs, 4, [[200, parts[0][1]]]]]
    for field in (*broken, [[[255, 255, ""]], 4, parts], [[[2, 2, "<b>"]], 4, parts]):
        batch = decode(msgpack.packb([*fields, field, details]))[0].batch
        assert (batch.more_sound, batch.sound.channels) == (None, ("FL", "FR"))
