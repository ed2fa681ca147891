"""A decoder fills in for lost data from the pictures before, so a damaged link can seem a frame or two later."""

from core.history.processed import DAMAGE_LASTS_S
from core.results.reading import Match
from dest_agent.link.events import BlindSpans
from dest_agent.link.timing import SAME_LAG_S
from video_io.live.input import Arrival

MOST_FRAMES = 3.5
EVIDENCE_S = 3.0  # how much recent video a new lag rests on
LONGEST_DOUBT_S = 15.0  # so that a link which always loses a little can still change its delay


class Concealment:
    """For one unbroken timeline. Times are the processed video's."""

    def __init__(self) -> None:
        self._damaged, self._doubted = BlindSpans(), BlindSpans()
        self._believed: Match | None = None
        self._frame_s = 0.0

    def add(self, arrival: Arrival) -> None:
        self._frame_s = arrival.picture.format.frame_s
        if arrival.picture.damaged:
            self._damaged.add(arrival.picture.time_s, arrival.picture.time_s + DAMAGE_LASTS_S)

    def explains(self, match: Match) -> bool:
        """Whether this match may be later than the last that was believed only through damage."""
        time_s, believed = match.processed_s, self._believed
        if believed and time_s - believed.processed_s < LONGEST_DOUBT_S:
            later_s = (time_s - match.source_s) - (believed.processed_s - believed.source_s)
            if SAME_LAG_S < later_s < MOST_FRAMES * self._frame_s and self._damaged.touch(time_s - EVIDENCE_S, time_s):
                self._doubted.add(time_s - EVIDENCE_S, time_s + DAMAGE_LASTS_S)
                return True
        self._believed = match
        return False

    def explains_step(self, time_s: float) -> bool:
        """Whether a step in the picture's lag led into or out of such a match."""
        return self._doubted.touch(time_s, time_s)
