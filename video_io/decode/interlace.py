"""The scan as the pictures show it.

Weave each frame's top field with its own bottom field, with the last frame's, and the other way about, and measure
the combing. Where something moves, the further apart in time two fields are, the more they comb:

    fields apart     own    top with last bottom    bottom with last top
    progressive       0              2                        2
    top first         1              1                        3
    bottom first      1              3                        1
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple, cast

import cv2
import numpy as np

from core.choices import Scan
from core.media.picture import Picture, Plane
from core.results.result import Notice

MAX_COLUMNS = 360
CLEARLY_MORE = 1.3
ABOUT_EQUAL = 1.25
EQUAL = 1.15
LEAST_COMBING = 0.3  # levels; less is noise
MOVING_PATCH = (15, 15)
MOVING_LEVELS = 4  # a patch's mean change from one frame to the next
LEAST_MOVING_SHARE = 0.002
KEPT_VOTES = 64
VOTES_TO_CONFIRM = 4
VOTES_TO_OVERRULE = 8
VOTES_FOR_PROGRESSIVE = 16  # more, since slow movement and heavy coding both make fields look alike
SHARE_TO_OVERRULE = 0.85
BLENDED_WEIGHT = 0.1
ORDERS = (Scan.TOP_FIRST, Scan.BOTTOM_FIRST)
FIRST_FRAMES = 50  # all of which are polled
POLL_EVERY = 8  # frames, after those
LIVE_VOTES = 24  # so that film is known again after 8 s of it


class _Combing(NamedTuple):
    own: float
    if_top_first: float
    if_bottom_first: float


class ScanPoll:
    """Each pair of frames in a row has a vote, and abstains unless it is sure. Only the latest votes count."""

    def __init__(self, kept_votes: int = KEPT_VOTES) -> None:
        self._votes: deque[Scan] = deque(maxlen=kept_votes)
        self._one_instant: deque[bool] = deque(maxlen=kept_votes)  # of the pairs in which anything moves
        self._last: Plane | None = None

    def add(self, luma: Plane, flagged: Scan = Scan.PROGRESSIVE, *, follows: bool) -> None:
        frame = np.ascontiguousarray(luma[: len(luma) // 2 * 2, :: -(-luma.shape[1] // MAX_COLUMNS)])
        last, self._last = self._last, frame
        if not follows or last is None or last.shape != frame.shape:
            return
        if vote := _vote(_combings(last, frame)):
            self._votes.append(vote)
        if flagged in ORDERS and (moving := _moving(last, frame)) is not None:
            self._one_instant.append(_shows_one_instant(_combings(last, frame, moving)))

    def confirms(self, flagged: Scan) -> bool:
        contrary = any(order in self._votes for order in ORDERS if order is not flagged)
        needed = VOTES_TO_CONFIRM if flagged in ORDERS else VOTES_TO_OVERRULE
        return self._votes.count(flagged) >= needed and not contrary

    def wants_movement(self, flagged: Scan) -> bool:
        """Whether too little has moved to tell if an interlace flag is true."""
        agreed = sum(self._one_instant)
        settled = agreed >= VOTES_FOR_PROGRESSIVE or len(self._one_instant) - agreed >= VOTES_TO_OVERRULE
        return flagged in ORDERS and not self._combed and not settled

    def verdict(self, flagged: Scan) -> Scan:
        needed = max(VOTES_FOR_PROGRESSIVE, SHARE_TO_OVERRULE * len(self._one_instant))
        if not self._combed and sum(self._one_instant) >= needed:
            return Scan.PROGRESSIVE
        # Heavy coding blends the fields, so against an interlace flag such votes count for little.
        weight = 1.0 if flagged is Scan.PROGRESSIVE else BLENDED_WEIGHT
        total = self._combed + weight * self._votes.count(Scan.PROGRESSIVE)
        needed = max(VOTES_TO_OVERRULE, SHARE_TO_OVERRULE * total)
        return next((order for order in ORDERS if self._votes.count(order) >= needed), flagged)

    @property
    def _combed(self) -> int:
        return len(self._votes) - self._votes.count(Scan.PROGRESSIVE)


def overruled(name: str, flagged: Scan, scan: Scan) -> Notice | None:
    """The warning for video that is read otherwise than it is flagged."""
    if flagged is scan:
        return None
    if flagged is Scan.PROGRESSIVE:
        code, words = "interlace_flag", "is interlaced but not flagged so"
    elif scan is Scan.PROGRESSIVE:
        code, words = "interlace_flag", "carries progressive pictures as fields"
    else:
        code, words = "field_order_flag", "has its field order reversed"
    mend = f"it is flagged {flagged}, and was read as {scan}. --scan overrides this."
    return Notice(code=code, message=f"{name} {words}: {mend}")


def _vote(combing: _Combing) -> Scan | None:
    own, (near, far) = combing.own, sorted(combing[1:])
    if far - min(own, near) < LEAST_COMBING:
        return None
    if near > CLEARLY_MORE * own and far < ABOUT_EQUAL * near:
        return Scan.PROGRESSIVE
    if far > CLEARLY_MORE * max(own, near) and max(own, near) < ABOUT_EQUAL * min(own, near):
        return Scan.TOP_FIRST if combing.if_top_first < combing.if_bottom_first else Scan.BOTTOM_FIRST
    return None


def _shows_one_instant(combing: _Combing) -> bool:
    near, far = sorted(combing[1:])
    return near > CLEARLY_MORE * combing.own and far < EQUAL * near


def _moving(last: Plane, frame: Plane) -> Plane | None:
    """A mask over one field's lines, so that a small thing that moves is not lost in a still picture."""
    change = cv2.blur(cv2.absdiff(last[1:-1:2], frame[1:-1:2]), MOVING_PATCH)
    mask = cast(Plane, cv2.threshold(change, MOVING_LEVELS, 1, cv2.THRESH_BINARY)[1])
    return mask if cv2.countNonZero(mask) > LEAST_MOVING_SHARE * mask.size else None


def _combings(last: Plane, frame: Plane, mask: Plane | None = None) -> _Combing:
    own = (_combing(frame, frame, mask) + _combing(last, last, mask)) / 2
    return _Combing(own, _combing(frame, last, mask), _combing(last, frame, mask))


def _combing(top_of: Plane, bottom_of: Plane, mask: Plane | None) -> float:
    """How far, on average, a line of one field lies from the mean of the other field's lines on either side."""
    between = cv2.addWeighted(top_of[0:-2:2], 0.5, top_of[2::2], 0.5, 0)
    return cv2.norm(between, bottom_of[1:-1:2], cv2.NORM_L1, mask) / between.size


class LiveScan:
    """Live video is judged as it goes: a channel may pass from film to sport."""

    def __init__(self, name: str) -> None:
        self.notice: Notice | None = None
        self._name, self._poll = name, ScanPoll(LIVE_VOTES)
        self._count, self._polled_index = 0, -2

    def judged(self, picture: Picture) -> Picture:
        """The picture, with the scan that the latest ones show in place of the flagged one."""
        flagged = picture.format.scan
        if self._count < FIRST_FRAMES or self._count % POLL_EVERY < 2:
            self._poll.add(picture.y, flagged, follows=picture.index == self._polled_index + 1)
            self._polled_index = picture.index
        self._count += 1
        scan = self._poll.verdict(flagged)
        self.notice = overruled(self._name, flagged, scan)
        return picture if scan is flagged else replace(picture, format=replace(picture.format, scan=scan))
