"""Where to look for pictures that a link showed out of order. The paper looks only near one delay."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from itertools import islice

import cv2
import numpy as np

from core.media.picture import Floats, Plane

THUMBNAIL = (32, 18)
MIN_CORRELATION = 0.9
CHUNK = 256  # source instants in one product


def likeliest(source: Iterable[Plane], processed: Iterable[tuple[int, Plane]]) -> dict[int, int]:
    """For each numbered processed instant, the instant of the whole source whose thumbnail is most like its own."""
    thumbnails = {at: _thumbnail(plane) for at, plane in processed}
    wanted, remaining, first = np.array(list(thumbnails.values())), map(_thumbnail, source), 0
    best, found = np.zeros(len(wanted)), np.zeros(len(wanted), int)
    while thumbnails and (chunk := list(islice(remaining, CHUNK))):
        correlations = wanted @ np.array(chunk).T
        highest = correlations.max(axis=1)
        found = np.where(highest > best, first + correlations.argmax(axis=1), found)
        best, first = np.maximum(best, highest), first + len(chunk)
    return {at: int(found[row]) for row, at in enumerate(thumbnails) if best[row] > MIN_CORRELATION}


def longest_in_order(places: Mapping[int, int]) -> dict[int, int]:
    """The most of them that never go back in the source, which one reading of it can serve (patience sorting)."""
    ends: list[int] = []
    before: dict[int, int | None] = {}
    for at in sorted(places):
        pile = bisect_right(ends, places[at], key=places.__getitem__)
        before[at] = ends[pile - 1] if pile else None
        ends[pile : pile + 1] = [at]
    chain, last = {}, ends[-1] if ends else None
    while last is not None:
        chain[last], last = places[last], before[last]
    return chain


def _thumbnail(plane: Plane) -> Floats:
    small = cv2.resize(plane.astype(np.float32), THUMBNAIL, interpolation=cv2.INTER_AREA).ravel()
    small -= small.mean()
    return np.asarray(small / (np.linalg.norm(small) + 1e-3))
