from dataclasses import fields, is_dataclass, replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.features.random_pixels import pixel_positions
from protocol.codec import MAX_BODY_BYTES, MAX_BODY_MESSAGES, ProtocolError, decode, decode_stream, encode
from protocol.feature_fields import FeatureFields
from tests.protocol.vectors import message_of, stored

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
VECTORS = stored("messages")
CLOCK, FULL = bytes.fromhex(VECTORS[0]["hex"]), bytes.fromhex(VECTORS[-1]["hex"])
each_vector = pytest.mark.parametrize("vector", VECTORS, ids=[vector["name"] for vector in VECTORS])


def assert_same(found, expected):
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray | float):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    else:
        assert found == expected


def altered(**changes):
    version, kind, *values = msgpack.unpackb(FULL)
    return msgpack.packb([version, kind, *FeatureFields(*values)._replace(**changes)])


@each_vector
def test_a_stored_vector_is_read_and_written_exactly(vector):
    (message,) = decode(bytes.fromhex(vector["hex"]))
    assert_same(message, message_of(vector))
    assert encode(message_of(vector)).hex() == vector["hex"]


@pytest.mark.parametrize("vector", stored("pixels"))
def test_pixel_positions_are_the_stored_ones_and_follow_the_specification(vector):
    def mix(word):
        word = (word ^ word >> 16) * 0x85EBCA6B % 2**32
        word = (word ^ word >> 13) * 0xC2B2AE35 % 2**32
        return word ^ word >> 16

    seed, frame_index, count, height, width, rows, columns = vector.values()
    assert np.array(pixel_positions(seed, frame_index, count, height, width)).tolist() == [rows, columns]
    base = mix(seed << 24 | frame_index % 2**24)
    draws = [mix((base + n * 0x9E3779B9) % 2**32) for n in range(1, 2 * count + 1)]
    assert [draw * height >> 32 for draw in draws[0::2]] == rows
    assert [draw * width >> 32 for draw in draws[1::2]] == columns


@each_vector
def test_a_message_cut_at_any_length_is_called_truncated(vector):
    data = bytes.fromhex(vector["hex"])
    for length in range(1, len(data)):
        with pytest.raises(ProtocolError, match=r"^truncated"):
            decode(CLOCK + data[:length])


def test_a_stream_may_be_read_a_byte_at_a_time():
    messages = [bytes.fromhex(vector["hex"]) for vector in VECTORS]
    read = list(decode_stream(bytes([byte]) for byte in b"".join(messages)))
    assert [(encode(message), size) for message, size in read] == [(data, len(data)) for data in messages]


def test_doubt_is_appended_only_where_there_is_any():
    doubtful = encode(replace(decode(FULL)[0], uncertainty_s=0.25))
    assert msgpack.unpackb(doubtful) == [*msgpack.unpackb(FULL), 250]
    assert (decode(doubtful)[0].uncertainty_s, decode(FULL)[0].uncertainty_s) == (0.25, 0)


def test_fields_that_a_later_release_appends_are_passed_over():
    assert encode(decode(msgpack.packb([*msgpack.unpackb(FULL), "new", b"\x01"]))[0]) == FULL


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "truncated: the body is empty"),
        (bytes(MAX_BODY_BYTES + 1), "oversized: 65537 bytes"),
        (CLOCK * (MAX_BODY_MESSAGES + 1), "oversized: .* at most 64 messages"),
        (msgpack.packb([2, 0]), "unknown version: the message has version 2"),
        (msgpack.packb([1, 9]), "malformed: there is no kind"),
        (msgpack.packb([1, 1, 7]), "malformed: .* before its field exchange"),
        (altered(format=[64, 8192, 25, 1, 2, 2, False]), "malformed: format.* 4096"),
        (altered(format=[64, 64, 121, 1, 2, 2, False]), "inconsistent: a rate of 121"),
        (altered(frames=200), "inconsistent: temporal is shorter"),
        (altered(lateness_ms=[0]), "inconsistent: lateness_ms needs one entry"),
        (altered(lateness_ms=[0, -90]), "inconsistent: frame times go backwards"),
        (altered(key=[3, b"", b"", b""]), "inconsistent: the sampled frame is not one of"),
        (altered(tracks=b"\x00\x00"), "inconsistent: tracks names no cell"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_is_refused_with_its_cause(body, words):
    with pytest.raises(ProtocolError, match=words):
        decode(body)


@SEEDED
@given(values=st.lists(st.floats(0, 255), min_size=6, max_size=6))
def test_temporal_features_come_back_within_half_a_step(values):
    message, values = message_of(VECTORS[-1]), np.array(values)
    batch = decode(encode(replace(message, batch=replace(message.batch, ti2=values, ymean=values))))[0].batch
    assert np.abs(batch.ymean - values).max() <= 1 / 32 + 1e-9
    assert np.abs(np.sqrt(batch.ti2) - np.sqrt(values)).max() <= 1 / 512 + 1e-9
