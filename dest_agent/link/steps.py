"""Changes of a live link's delay: how large each is, and which are only a decoder's concealment of damage."""

from collections import deque

from core.history.processed import DAMAGE_LASTS_S
from core.results.events import LagChange, delay_step
from core.results.impairments import MARGIN_S, MISSED, ImpairedSpans, Impairment
from core.results.reading import Match
from dest_agent.incidents.log import Sighting
from dest_agent.link.timing import SAME_LAG_S, TimedDelay
from dest_agent.models import Ending

SMALLEST_STEP_S = 0.012
CONCEALED_FRAMES = 3.5
EVIDENCE_S = 3.0  # how much recent video a new lag rests on
GAP_EDGE_S = 0.5
LONGEST_CONCEALMENT_S = 15.0  # so that a link which always loses a little can still change its delay


class DelaySteps:
    def __init__(self) -> None:
        self.lag_s: float | None = None  # of the last delay, while neither timeline has broken since
        self._delays: deque[TimedDelay] = deque(maxlen=64)
        self._believed: Match | None = None

    @property
    def last_delay_s(self) -> float | None:
        return self._delays[-1].delay_s if self._delays else None

    def restart(self) -> None:
        """The estimator has started again, so it will not report a step across this moment."""
        self.lag_s = self._believed = None

    def concealed(self, match: Match, frame_s: float, impaired: ImpairedSpans) -> bool:
        """A decoder fills in for lost data from the pictures before, so a link can seem a frame or two later."""
        time_s, believed = match.processed_s, self._believed
        if believed and time_s - believed.processed_s < LONGEST_CONCEALMENT_S:
            later_s = (time_s - match.source_s) - (believed.processed_s - believed.source_s)
            damaged = impaired.touch([Impairment.DAMAGED], time_s - EVIDENCE_S, time_s)
            if SAME_LAG_S < later_s < CONCEALED_FRAMES * frame_s and damaged:
                impaired.add(Impairment.CONCEALED_LAG, time_s - EVIDENCE_S, time_s + DAMAGE_LASTS_S)
                return True
        self._believed = match
        return False

    def beside_a_gap(self, match: Match, impaired: ImpairedSpans) -> bool:
        """A picture whose own features were shed can pass for the nearest one that was not, at another lag."""
        moved = self.lag_s is not None and abs(match.processed_s - match.source_s - self.lag_s) > SAME_LAG_S
        return moved and impaired.touch(MISSED, match.processed_s - GAP_EDGE_S, match.processed_s)

    def add_lag_change(self, change: LagChange, arrival_offset_s: float) -> list[Sighting]:
        """The estimator knows when the delay changed, and only the arrivals know by how much."""
        began_s = change.time_s + arrival_offset_s
        before = [delay for delay in self._delays if delay.arrived_s < began_s - MARGIN_S]
        after = [delay for delay in self._delays if delay.arrived_s > began_s]
        return _step(before[-1], after[-1], began_s) if before and after else []

    def add_delay(self, delay: TimedDelay) -> list[Sighting]:
        """Notice a step that the estimator cannot see, such as the same pictures arriving later."""
        unseen = self._delays and (self.lag_s is None or abs(delay.lag_s - self.lag_s) < SAME_LAG_S)
        steps = _step(self._delays[-1], delay, self._delays[-1].arrived_s) if unseen else []
        self._delays.append(delay)
        self.lag_s = delay.lag_s
        return steps


def _step(before: TimedDelay, after: TimedDelay, at_s: float) -> list[Sighting]:
    change_s = after.delay_s - before.delay_s
    notable = abs(change_s) > max(SMALLEST_STEP_S, 2 * before.jitter_s, 2 * after.jitter_s)
    step = delay_step(at_s, change_s, after.delay_s)
    return [Sighting(step.kind, at_s, 0, step.message, Ending.MENDED, step_ms=round(1000 * change_s, 1))] * notable
