import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from protocol.bits import BitReader, BitWriter
from protocol.errors import ProtocolError
from protocol.series import read_series, series_bits, write_series

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=12)
STEPS = st.integers(-3, 3) | st.integers(-1023, 1023)


def packed(samples, width):
    writer = BitWriter()
    write_series(writer, np.array(samples), width)
    return writer.bytes()


def test_the_specifications_worked_example():
    bits = "01 0001", "0001100100", "0 1 0", "001 1 0001", "00000"
    assert packed([[100, 102, 101, 104]], 10) == int("".join(bits).replace(" ", ""), 2).to_bytes(4)


@SEEDED
@given(steps=arrays(np.int64, SHAPES, elements=STEPS))
def test_any_series_comes_back_whole_and_is_never_longer_than_plain_samples(steps):
    samples = np.clip(512 + steps.cumsum(axis=1), 0, 1023)
    data = packed(samples, 10)
    reader = BitReader(data, "test")
    assert (read_series(reader, *samples.shape, 10) == samples).all()
    reader.finish()
    sizes = series_bits(samples, 10)
    assert len(data) == -(-sizes.sum() // 8)
    assert (sizes <= 6 + 10 * samples.shape[1]).all()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("c4644620", "unknown series coding"),
        ("04644620", "unknown series coding"),
        ("47ff4620", "outside 10 bits"),
        ("446446", "shorter than its counts"),
    ],
)
def test_a_damaged_series_is_refused(data, words):
    with pytest.raises(ProtocolError, match=words):
        read_series(BitReader(bytes.fromhex(data), "test"), 1, 4, 10)


@pytest.mark.parametrize("data", [b"\x01", b"\x00\x00"])
def test_only_a_few_zeros_may_follow_the_last_value(data):
    reader = BitReader(data, "test")
    reader.one(4)
    with pytest.raises(ProtocolError, match="longer than its counts"):
        reader.finish()
