"""Sets of time, with the operators of a set."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Spans:
    """`edges` rise strictly, and are in turn the start of a span and its end, which it does not include."""

    edges: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of(cls, starts: ArrayLike, ends: ArrayLike) -> "Spans":
        """They may overlap, touch or be empty, and come in any order."""
        starts, ends = np.asarray(starts, np.int64), np.asarray(ends, np.int64)
        if not (lasting := ends > starts).any():
            return cls()
        starts, ends = np.sort(starts[lasting], kind="stable"), np.sort(ends[lasting], kind="stable")
        apart = starts[1:] > ends[:-1]
        return cls(np.column_stack([starts[np.append(True, apart)], ends[np.append(apart, True)]]).ravel())

    @classmethod
    def union(cls, parts: Iterable["Spans"]) -> "Spans":
        edges = np.concatenate([cls().edges, *(part.edges for part in parts)])
        return cls.of(edges[::2], edges[1::2])

    def __or__(self, other: "Spans") -> "Spans":
        return Spans.union((self, other))

    def __and__(self, other: "Spans") -> "Spans":
        return self._combined(other, lambda ours, theirs: ours & theirs)

    def __sub__(self, other: "Spans") -> "Spans":
        return self._combined(other, lambda ours, theirs: ours & ~theirs)

    def at_least(self, length: int) -> "Spans":
        pairs = self.edges.reshape(-1, 2)
        return Spans(pairs[pairs[:, 1] - pairs[:, 0] >= length].ravel())

    @property
    def length(self) -> int:
        return int(self._length_to_edge[-1])

    def length_within(self, start: int, end: int) -> int:
        return self._length_to(end) - self._length_to(start)

    def _length_to(self, time: int) -> int:
        passed = int(self.edges.searchsorted(time, "right"))
        return int(self._length_to_edge[passed // 2]) + (time - int(self.edges[passed - 1]) if passed % 2 else 0)

    @cached_property
    def _length_to_edge(self) -> Integers:
        return np.append(0, np.cumsum(self.edges[1::2] - self.edges[::2]))

    def _combined(self, other: "Spans", rule: Callable[[Any, Any], Any]) -> "Spans":
        edges = np.union1d(self.edges, other.edges)
        inside = rule(*(each.edges.searchsorted(edges, "right") % 2 == 1 for each in (self, other)))
        return Spans(edges[np.diff(inside, prepend=False)])
