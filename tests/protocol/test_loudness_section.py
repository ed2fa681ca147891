"""Captions and loudness on the wire, against a stored vector."""

import json
from dataclasses import replace
from pathlib import Path

import msgpack
import numpy as np
import pytest

from core.features.loudness import OFFSET_LU, LoudnessSteps, lufs
from core.media.picture import Captions
from protocol.codec import decode, encode
from tests.protocol.vectors import message_of, stored

VECTOR = json.loads((Path(__file__).parent / "stored" / "vectors-v1-loudness.json").read_text())
PLAIN = next(vector for vector in stored("messages") if vector["name"] == VECTOR["features_as_in"])
LEVELS = np.array(VECTOR["lufs"], float)


def written():
    plain, peak = message_of(PLAIN), 10 ** (VECTOR["true_peak_dbtp"] / 20)
    steps = LoudnessSteps(VECTOR["first_step"], 10 ** ((LEVELS - OFFSET_LU) / 10), peak)
    return encode(replace(plain, batch=replace(plain.batch, captions=Captions(VECTOR["captions"]), loudness=steps)))


def test_the_stored_vector_is_read_and_written_exactly():
    (read,) = decode(bytes.fromhex(VECTOR["hex"]))
    assert written().hex() == encode(read).hex() == VECTOR["hex"]
    assert read.batch.captions == Captions.CEA_608 | Captions.TELETEXT
    assert lufs(read.batch.loudness.power) == pytest.approx(LEVELS, nan_ok=True)


def test_a_reader_that_knows_neither_finds_its_own_fields_unchanged():
    plain = msgpack.unpackb(bytes.fromhex(PLAIN["hex"]))
    assert msgpack.unpackb(written())[:19] == [*plain, 0, None, None]


def test_what_cannot_be_read_costs_only_itself():
    *fields, _, loudness = msgpack.unpackb(written())
    for spoilt in (*(loudness[:length] for length in range(len(loudness))), loudness + b"\0", "text", -1, True):
        (read,) = decode(msgpack.packb([*fields, spoilt, spoilt]))
        assert (read.batch.captions, read.batch.loudness) == (None, None)
    assert decode(msgpack.packb([*fields, 1 << 20 | 2]))[0].batch.captions == Captions.CEA_708
