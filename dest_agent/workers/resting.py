"""When a link may sleep from one update to the next, and then take all its pictures at once.

That costs far less than waking for each of them, and an update sees the same pictures.
"""

import math
from collections import deque

from core.results.result import Status

FLOWING = (Status.LOCKED, Status.STILL, Status.FROZEN, Status.MISMATCH)
LIGHT_CORES = 0.35  # a link that takes more needs its decoding and its analysis side by side
LOAD_UPDATES = 8
FEATURES_DUE_S = 1.5  # after this, their absence may soon have to be told
AWAKE_S = 10.0


class RestPolicy:
    def __init__(self) -> None:
        self._used_s: deque[tuple[float, float]] = deque(maxlen=LOAD_UPDATES)  # the time, and the CPU used by then
        self._flowing = False
        self._delivered_s = self._awake_until_s = -math.inf

    def note_update(self, status: Status, now_s: float, used_s: float) -> None:
        self._used_s.append((now_s, used_s))
        first_s, first_used_s = self._used_s[0]
        self._flowing = status in FLOWING and used_s - first_used_s < LIGHT_CORES * (now_s - first_s)

    def note_features(self, now_s: float) -> None:
        self._delivered_s = now_s

    def stay_awake(self, now_s: float) -> None:
        """The link has fallen behind, or its video has paused."""
        self._awake_until_s = now_s + AWAKE_S

    def allows(self, now_s: float) -> bool:
        return self._flowing and self._awake_until_s < now_s < self._delivered_s + FEATURES_DUE_S
