"""Field order as the pictures show it.

Weave each frame's top field with its own bottom field, with the last frame's, and the other way about, and measure
the combing. Where something moves, the further apart in time two fields are, the more they comb:

    fields apart     own    top with last bottom    bottom with last top
    progressive       0              2                        2
    top first         1              1                        3
    bottom first      1              3                        1
"""

from collections import Counter

import cv2
import numpy as np

from core.choices import Scan
from core.picture import Plane

MAX_COLUMNS = 360
CLEARLY_MORE = 1.3
ABOUT_EQUAL = 1.25
LEAST_COMBING = 0.3  # levels; less is noise
VOTES_TO_CONFIRM = 4
VOTES_TO_OVERRULE = 8
SHARE_TO_OVERRULE = 0.85
BLENDED_WEIGHT = 0.1
ORDERS = (Scan.TOP_FIRST, Scan.BOTTOM_FIRST)


class ScanPoll:
    """Each pair of frames in a row has a vote, and abstains unless it is sure."""

    def __init__(self) -> None:
        self._votes: Counter[Scan] = Counter()
        self._last: Plane | None = None

    def add(self, luma: Plane, follows: bool) -> None:
        thinned = np.ascontiguousarray(luma[: len(luma) // 2 * 2, :: -(-luma.shape[1] // MAX_COLUMNS)])
        last, self._last = self._last, thinned
        if follows and last is not None and last.shape == thinned.shape and (vote := _vote(last, thinned)):
            self._votes[vote] += 1

    def confirms(self, flagged: Scan) -> bool:
        contrary = any(self._votes[order] for order in ORDERS if order is not flagged)
        enough = self._votes[flagged] >= VOTES_TO_CONFIRM or self._votes[Scan.PROGRESSIVE] >= VOTES_TO_OVERRULE
        return enough and not contrary

    def verdict(self, flagged: Scan) -> Scan:
        """Video whose two fields show one instant is still carried as fields, so it is never ruled progressive."""
        # Heavy coding blends the fields, so against an interlace flag such votes count for little.
        weight = 1.0 if flagged is Scan.PROGRESSIVE else BLENDED_WEIGHT
        total = sum(self._votes[order] for order in ORDERS) + weight * self._votes[Scan.PROGRESSIVE]
        needed = max(VOTES_TO_OVERRULE, SHARE_TO_OVERRULE * total)
        return next((order for order in ORDERS if self._votes[order] >= needed), flagged)


def _vote(last: Plane, frame: Plane) -> Scan | None:
    own = (_combing(frame, frame) + _combing(last, last)) / 2
    if_top_first, if_bottom_first = _combing(frame, last), _combing(last, frame)
    near, far = sorted((if_top_first, if_bottom_first))
    if far - min(own, near) < LEAST_COMBING:
        return None
    if near > CLEARLY_MORE * own and far < ABOUT_EQUAL * near:
        return Scan.PROGRESSIVE
    if far > CLEARLY_MORE * max(own, near) and max(own, near) < ABOUT_EQUAL * min(own, near):
        return Scan.TOP_FIRST if if_top_first < if_bottom_first else Scan.BOTTOM_FIRST
    return None


def _combing(top_of: Plane, bottom_of: Plane) -> float:
    """How far, on average, a line of one field lies from the mean of the other field's lines on either side."""
    between = cv2.addWeighted(top_of[0:-2:2], 0.5, top_of[2::2], 0.5, 0)
    return cv2.norm(between, bottom_of[1:-1:2], cv2.NORM_L1) / between.size
