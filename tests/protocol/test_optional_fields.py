"""`doubt_ms`, alone and with the sound and the PSNR pixels after it, against stored vectors."""

import json
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from core.features.sound import SoundFeatures
from protocol.codec import decode, encode
from tests.protocol.test_sound_section import signs_of
from tests.protocol.vectors import message_of, stored

VECTORS = json.loads((Path(__file__).parent / "stored" / "vectors-v1-optional.json").read_text())
PLAIN = {vector["name"]: vector for vector in stored("messages")}
each_message = pytest.mark.parametrize("vector", VECTORS["messages"], ids=lambda vector: vector["name"])


def with_optional_fields(vector):
    plain, sound, spots = message_of(PLAIN[vector["features_as_in"]]), vector["sound"], vector["spots"]
    if sound:
        arrays = {"levels_db": np.array(sound["levels_db"]), "signs": signs_of(sound["signs"])}
        sound = SoundFeatures(**sound | arrays | {"channels": tuple(sound["channels"])})
    batch = replace(plain.batch, sound=sound, psnr_pixels=spots and np.uint8(spots))
    return replace(plain, uncertainty_s=vector["doubt_s"], batch=batch)


@each_message
def test_a_stored_vector_is_read_and_written_exactly(vector):
    (read,) = decode(bytes.fromhex(vector["hex"]))
    assert encode(with_optional_fields(vector)).hex() == encode(read).hex() == vector["hex"]
    assert read.uncertainty_s == vector["doubt_s"]


@each_message
def test_a_reader_that_knows_none_of_them_finds_its_own_fields_unchanged(vector):
    plain = msgpack.unpackb(bytes.fromhex(PLAIN[vector["features_as_in"]]["hex"]))
    assert msgpack.unpackb(bytes.fromhex(vector["hex"]))[: len(plain)] == plain
