"""Bit packing, most significant bit first."""

import numpy as np
from numpy.typing import ArrayLike

from core.media.picture import Ints
from protocol.errors import Cause, ProtocolError, require


class BitWriter:
    def __init__(self) -> None:
        self._parts: list[Ints] = [np.zeros((2, 0), np.int64)]

    def fixed(self, values: ArrayLike, widths: ArrayLike) -> None:
        """Each value in its own number of bits."""
        part = np.empty((2, *np.shape(values)), np.int64)
        part[0], part[1] = values, widths
        self._parts.append(part.reshape(2, -1))

    def unary(self, values: Ints) -> None:
        """Each value as that many zeros and then a one."""
        self.fixed(np.ones_like(values), values + 1)

    def bytes(self) -> bytes:
        values, sizes = np.hstack(self._parts)
        return np.packbits(np.repeat(values, sizes) >> _places(sizes) & 1).tobytes()


class BitReader:
    def __init__(self, data: bytes, name: str) -> None:
        self.name = name
        self._bits = np.unpackbits(np.frombuffer(data, np.uint8))

    def fixed(self, widths: Ints) -> Ints:
        sizes = widths.ravel()
        weighted = self._take(int(sizes.sum())).astype(np.int64) << _places(sizes)
        totals, ends = np.concatenate([[0], weighted.cumsum()]), sizes.cumsum()
        return np.asarray(totals[ends] - totals[ends - sizes]).reshape(widths.shape)

    def repeated(self, count: int, width: int) -> Ints:
        return self._take(count * width).reshape(count, width) @ (1 << np.arange(width - 1, -1, -1))

    def one(self, width: int) -> int:
        return int(self.repeated(1, width)[0])

    def unary(self, count: int) -> Ints:
        ones = self._bits.view(bool).nonzero()[0][:count]
        if len(ones) < count:
            raise self._too_short()
        self._take(int(ones[-1]) + 1 if count else 0)
        ones[1:] -= ones[:-1] + 1
        return ones

    def expect(self, bits: int) -> None:
        """Refuse a count that the data cannot hold, before anything is allocated for it."""
        if bits > len(self._bits):
            raise self._too_short()

    def finish(self) -> None:
        require(len(self._bits) < 8 and not self._bits.any(), f"{self.name} is longer than its counts say")

    def _take(self, count: int) -> Ints:
        self.expect(count)
        taken, self._bits = self._bits[:count], self._bits[count:]
        return taken

    def _too_short(self) -> ProtocolError:
        return ProtocolError(Cause.INCONSISTENT, f"{self.name} is shorter than its counts say")


def _places(sizes: Ints) -> Ints:
    """For every bit, how far it is from the end of its value."""
    ends: Ints = sizes.cumsum().repeat(sizes)
    return ends - np.arange(1, len(ends) + 1)
