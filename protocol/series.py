"""Runs of samples, each sent plainly or as Rice-coded differences, whichever is shorter."""

from typing import cast

import numpy as np

from core.media.picture import Ints
from protocol.bits import BitReader, BitWriter
from protocol.errors import require

ORDER_BITS, RICE_BITS = 2, 4
PLAIN = 0  # orders 1 and 2 are first and second differences


def write_series(writer: BitWriter, samples: Ints, width: int) -> None:
    """Write each row of `samples`, whose values fit in `width` bits."""
    if not samples.size:
        return
    orders, low_bits, _ = _cheapest(samples, width)
    codes = np.choose(orders[:, None], [samples[:, 1:], *_residuals(samples)])
    writer.fixed(orders << RICE_BITS | low_bits, ORDER_BITS + RICE_BITS)
    writer.fixed(samples[:, 0], width)
    writer.fixed(codes & (1 << low_bits[:, None]) - 1, low_bits[:, None])
    writer.unary((codes >> low_bits[:, None])[orders != PLAIN].ravel())


def read_series(reader: BitReader, count: int, length: int, width: int) -> Ints:
    if not count * length:
        return np.zeros((count, length), np.int64)
    reader.expect(count * length)
    headers = reader.repeated(count, ORDER_BITS + RICE_BITS)
    orders, low_bits = headers >> RICE_BITS, headers & (1 << RICE_BITS) - 1
    coded = orders != PLAIN
    require((orders <= 2).all() and (low_bits[~coded] == width).all(), f"{reader.name} has an unknown series coding")
    first = reader.repeated(count, width)[:, None]
    codes = reader.fixed(np.repeat(low_bits[:, None], length - 1, axis=1))
    quotients = reader.unary(int(coded.sum()) * (length - 1)).reshape(int(coded.sum()), length - 1)
    codes[coded] += quotients << low_bits[coded, None]
    once = np.cumsum(codes >> 1 ^ -(codes & 1), axis=1)
    samples = np.hstack([first, np.choose(orders[:, None], [codes, first + once, first + np.cumsum(once, axis=1)])])
    require(((samples >= 0) & (samples < 1 << width)).all(), f"{reader.name} holds a sample outside {width} bits")
    return samples


def series_bits(samples: Ints, width: int) -> Ints:
    """The size of each row as write_series would send it."""
    return _cheapest(samples, width)[2] + ORDER_BITS + RICE_BITS + width


def _residuals(samples: Ints) -> list[Ints]:
    """First and second differences, folded to 0, -1, 1, -2, ... = 0, 1, 2, 3, ..."""
    first = samples[:, 1:].astype(np.int64) - samples[:, :-1]
    second = first.copy()
    second[:, 1:] -= first[:, :-1]
    return [change << 1 ^ change >> 63 for change in (first, second)]


def _cheapest(samples: Ints, width: int) -> tuple[Ints, Ints, Ints]:
    """For each row: the order, the count of low bits, and the bits that its later samples take."""
    count, later = samples.shape[0], samples.shape[1] - 1
    choices = np.arange(min(width, 1 << RICE_BITS))
    rice = [(codes[:, None] >> choices[:, None]).sum(axis=2) + later * (choices + 1) for codes in _residuals(samples)]
    costs = np.hstack([np.full((count, 1), later * width), *rice])
    best = costs.argmin(axis=1)
    orders = (best + len(choices) - 1) // len(choices)
    return orders, np.where(best == 0, width, (best - 1) % len(choices)), cast(Ints, costs.min(axis=1))
