"""The offset between two agents' clocks, from four timestamps on each request, as in NTP (RFC 5905, section 8)."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

KEPT_EXCHANGES = 300  # five minutes
LARGEST_DRIFT = 200e-6  # two ordinary crystals, each 100 ppm off
JUMP_S = 0.002
QUICK_S, ALIKE_S = 0.003, 0.0002  # of half a round trip
SETTLING_S = 4.0


@dataclass(frozen=True)
class Exchange:
    """One request and its reply. The first and last times are on the source's clock, the others on ours."""

    sent_s: float
    received_s: float
    replied_s: float
    answered_s: float

    @property
    def offset_s(self) -> float:
        return (self.received_s - self.sent_s + self.replied_s - self.answered_s) / 2

    @property
    def uncertainty_s(self) -> float:
        """Half the round trip: the error if all of it were spent in one direction."""
        return max(0.0, (self.answered_s - self.sent_s) - (self.replied_s - self.received_s)) / 2


@dataclass(frozen=True)
class ClockOffset:
    offset_s: float  # the destination's clock minus the source's
    uncertainty_s: float
    drift: float | None  # of the offset, in seconds a second


class ClockTracker:
    """Trusts the exchange that had the least round trip, allowing for what drift has done since."""

    def __init__(self) -> None:
        self._exchanges: deque[Exchange] = deque(maxlen=KEPT_EXCHANGES)
        self.settled = False  # more exchanges are unlikely to move the offset much

    def add(self, exchange: Exchange) -> None:
        expected = self.at(exchange.sent_s)
        if expected and abs(exchange.offset_s - expected.offset_s) > (
            exchange.uncertainty_s + expected.uncertainty_s + JUMP_S
        ):
            # No path delay explains it: one clock jumped, as when a virtual machine is paused.
            self._exchanges.clear()
            self.settled = False
        self._exchanges.append(exchange)
        self.settled = self.settled or self._shows_the_path()

    def at(self, source_s: float) -> ClockOffset | None:
        """The offset when the source's clock read `source_s`."""
        # The first exchange also opened the connection, which lengthens only the outward trip.
        if len(self._exchanges) < 2:
            return None
        drift, drift_error = self._drift()

        def uncertainty_s(exchange: Exchange) -> float:
            return exchange.uncertainty_s + drift_error * abs(source_s - exchange.sent_s)

        best = min(self._exchanges, key=uncertainty_s)
        return ClockOffset(best.offset_s + (drift or 0.0) * (source_s - best.sent_s), uncertainty_s(best), drift)

    def _shows_the_path(self) -> bool:
        """An agent that has just started is busy, and may keep each of its first requests waiting on the way in."""
        if len(self._exchanges) < 2:
            return False
        least_s, next_s, *_ = sorted(exchange.uncertainty_s for exchange in self._exchanges)
        span_s = self._exchanges[-1].sent_s - self._exchanges[0].sent_s
        return least_s <= QUICK_S or next_s - least_s <= ALIKE_S or span_s >= SETTLING_S

    def _drift(self) -> tuple[float | None, float]:
        """The slope between the best early and the best late exchange, and a bound on its error."""
        third = max(1, len(self._exchanges) // 3)
        early, late = (
            min(islice(exchanges, third), key=lambda exchange: exchange.uncertainty_s)
            for exchanges in (self._exchanges, reversed(self._exchanges))
        )
        span_s, error_s = late.sent_s - early.sent_s, late.uncertainty_s + early.uncertainty_s
        if error_s >= span_s * LARGEST_DRIFT:
            return None, LARGEST_DRIFT
        return (late.offset_s - early.offset_s) / span_s, error_s / span_s
