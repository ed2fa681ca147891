"""Takes one link's pictures and picks those of each event. Like the link, it has no clock or thread of its own."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from core.results.result import EventKind
from dest_agent.models import GapKind, LiveEvent, LiveResult
from dest_agent.pictures.album import Album, Moment, Still
from dest_agent.pictures.reel import Reel, Shot
from dest_agent.pictures.shutter import Shutter
from dest_agent.pictures.thumbnail import thumbnail
from video_io.live.input import Arrival

CLEAR_S = 0.25  # between an event and its pictures from before and after, since its edges may be a few frames out
ROUNDING_S = 0.002
PATIENCE_S = 10.0  # for a picture from after an event; segmented inputs bring none for seconds
WAITING_EVENTS = 64


@dataclass(frozen=True)
class _Span:
    """An event on the destination's monotonic clock."""

    event: LiveEvent
    began_s: float
    told_s: float
    shown_s: Callable[[Shot], float]

    @property
    def ended_s(self) -> float:
        # A skip's length is video that was lost, and takes no time at the output.
        return self.began_s + (0.0 if self.event.kind is EventKind.SKIP else self.event.duration_s)


class Camera:
    def __init__(self) -> None:
        self._reel, self._shutter = Reel(), Shutter()
        self._epoch: int | None = None
        self._state: tuple[object, ...] = ()
        self._waiting: deque[_Span] = deque(maxlen=WAITING_EVENTS)

    def add(self, arrival: Arrival) -> None:
        if arrival.epoch != self._epoch:
            self._epoch, self._shutter = arrival.epoch, Shutter()
        if self._shutter.fires(picture := arrival.picture):
            self._reel.add(Shot(thumbnail(picture), arrival.arrived_s, picture.time_s, arrival.epoch))

    def live(self, result: LiveResult, now_s: float) -> Still | None:
        """None while no video comes: the last picture would pass for the present one."""
        shot = self._reel.newest
        if shot is None or result.dest.video is None:
            return None
        return Still(shot.jpeg, _to_the_ms(result.time - timedelta(seconds=now_s - shot.arrived_s)))

    def note_result(self, result: LiveResult, now_s: float) -> None:
        state = result.status, result.sound and result.sound.status, {warning.code for warning in result.warnings}
        if state != self._state:
            self._state = state
            self._reel.mark(now_s)

    def note_events(self, events: Iterable[LiveEvent], now_s: float, wall_time: datetime, offset_s: float) -> None:
        """The events were dated at `now_s` and `wall_time`, as arriving `offset_s` after their presentation time."""
        epoch = self._epoch

        # Pictures may arrive in bursts, so what the link did is found by their presentation time, as it was measured.
        def presented_s(shot: Shot) -> float:
            return shot.time_s + offset_s if shot.epoch == epoch else shot.arrived_s

        for event in events:
            began_s = now_s - (wall_time - event.time).total_seconds()
            self._waiting.append(
                _Span(event, began_s, now_s, _arrived_s if event.kind in set(GapKind) else presented_s)
            )

    def albums(self, now_s: float, *, closing: bool = False) -> list[Album]:
        """Of the events that have a picture from after them, or have waited long enough for one."""
        ready = []
        for _ in range(len(self._waiting)):
            span = self._waiting.popleft()
            stills = _chosen(span, self._reel)
            if not (Moment.AFTER in stills or closing or now_s - span.told_s > PATIENCE_S):
                self._waiting.append(span)
            elif stills:
                ready.append(Album(span.event, stills))
        return ready


def _arrived_s(shot: Shot) -> float:
    return shot.arrived_s


def _chosen(span: _Span, shots: Iterable[Shot]) -> dict[Moment, Still]:
    """A moment that no shot lies in gets no picture."""
    timed = {span.shown_s(shot): shot for shot in sorted(shots, key=lambda shot: (shot.epoch, shot.time_s))}
    middle_s = (span.began_s + span.ended_s) / 2
    within = [at_s for at_s in timed if span.began_s <= at_s + ROUNDING_S < span.ended_s]
    if span.event.kind is GapKind.NO_VIDEO:  # its edges are the pictures on either side
        within = []
    chosen = {
        Moment.BEFORE: max((at_s for at_s in timed if at_s <= span.began_s - CLEAR_S), default=None),
        Moment.DURING: min(within, key=lambda at_s: abs(at_s - middle_s), default=None),
        Moment.AFTER: min((at_s for at_s in timed if at_s >= span.ended_s + CLEAR_S), default=None),
    }
    return {
        moment: Still(timed[at_s].jpeg, span.event.time + timedelta(seconds=at_s - span.began_s))
        for moment, at_s in chosen.items()
        if at_s is not None
    }


def _to_the_ms(time: datetime) -> datetime:
    return time.replace(microsecond=time.microsecond // 1000 * 1000)
