"""When a link's pictures count as having come, and so when they must leave."""

import math
from collections import deque

from core.timing.arrival import ENVELOPE_S, FLUSH_S
from video_io.live.input import Arrival

SETTLING_S = 1.0  # of arrivals; until then, the newest may be the only ones that did not wait in a burst


class InputClock:
    """The lower envelope of arrival, as a source agent takes it, except that it always has an answer."""

    def __init__(self) -> None:
        self._frames: deque[tuple[float, float]] = deque()
        self._epoch = 0

    def add(self, arrival: Arrival) -> float:
        """Arrival minus presentation time, for this picture."""
        if arrival.epoch != self._epoch:
            self._frames.clear()
        self._epoch = arrival.epoch
        self._frames.append((arrival.picture.time_s, arrival.arrived_s))
        while self._frames[0][0] < arrival.picture.time_s - ENVELOPE_S:
            self._frames.popleft()
        settling = arrival.arrived_s - self._frames[0][1] < SETTLING_S
        settled_s = math.inf if settling else arrival.arrived_s - FLUSH_S
        return min(arrived_s - time_s for time_s, arrived_s in self._frames if arrived_s < settled_s)
