"""What each look at a live link shows to be wrong, and what well. The incident log makes incidents of it."""

from collections.abc import Iterable
from dataclasses import replace

from core.results import notices
from core.results.events import lasting
from core.results.reading import Reading
from core.results.result import BREAKS, Event, EventKind, Result, SoundStatus, Status
from dest_agent.incidents.log import HOLD_S, LASTING, Sighting, Subject
from dest_agent.models import Ending, GapKind, SourceKind, StateKind

Gap = GapKind | SourceKind

SHORT_REACH = "short_reach"
WORTH_KEEPING_S = 0.9  # a second, less a frame: a shorter fault that is cut off may be only the feed's ragged end
# With no match to date a break by, its verdict is taken to have come at most this long after it began.
_SEEN_AFTER_S = {EventKind.FREEZE: 2.0, EventKind.BLACK: 2.0, EventKind.OTHER_CONTENT: 8.0}
_OF_SOUND = (StateKind.NO_SOUND, StateKind.OTHER_SOUND)
_OF_CHANNELS = (StateKind.DEAD_CHANNEL, StateKind.LOST_CHANNEL, StateKind.SWAPPED_CHANNELS, StateKind.INVERTED_POLARITY)
# Each is sighted while there is a warning of the same code.
_STATES = (*_OF_SOUND, *_OF_CHANNELS, StateKind.SOUND_DRIFTS, StateKind.MIRRORED, StateKind.CAPTIONS_LOST)
OF_SOUND: tuple[Subject, ...] = (EventKind.SOUND_LOSS, *_OF_SOUND, *_OF_CHANNELS, StateKind.SOUND_DRIFTS)


class FaultWatch:
    def __init__(self, started_s: float) -> None:
        self._started_s = started_s
        self._sightings: list[Sighting] = []
        self._well: set[Subject] = set()
        self._gaps: dict[Gap, Sighting] = {}
        self._unsettled: list[Sighting] = []  # all that will be known of them, if the timeline breaks now
        self._last: dict[EventKind, Sighting] = {}
        self._verdict: tuple[EventKind | None, float] = None, 0.0  # the last that was known, and its processed time
        self._break: Sighting | None = None

    def take(self, now_s: float) -> tuple[tuple[Sighting, ...], frozenset[Subject]]:
        """The sightings since the last time, and what the last look found well."""
        gaps = (replace(gap, duration_s=max(0.0, now_s - gap.began_s)) for gap in self._gaps.values())
        seen = (*self._sightings, *gaps), frozenset(self._well)
        self._sightings, self._well = [], set()
        return seen

    def add_reading(self, reading: Reading, video_s: tuple[float, float], offset_s: float) -> None:
        """One that has passed the gate. `video_s` is the unbroken timeline so far, and `offset_s` brings it to ours."""
        result, newest_s = reading.result, video_s[1]
        codes = {warning.code for warning in result.warnings}
        self._sightings += [replace(self._sighted(each, offset_s), ending=Ending.MENDED) for each in reading.events]
        ongoing = {kind: self._sighted(event, offset_s) for kind, event in _by_kind(reading.ongoing).items()}
        unsettled = [replace(self._sighted(event, offset_s), ending=Ending.MENDED) for event in reading.unsettled]
        wrong = {EventKind.DEGRADED: notices.DEGRADED, EventKind.SOUND_LOSS: notices.SILENT_OUTPUT}
        shown = [kind for kind, notice in wrong.items() if notice.code in codes]
        kind = _break_in(result, codes)
        if (
            kind is EventKind.OTHER_CONTENT
            and reading.ongoing
            and kind not in ongoing
            and _is_damage(reading, newest_s)
        ):
            # A jump in the delay of a quiet scene looks like damage too, until it is found.
            shown += [EventKind.DEGRADED] * (ongoing[EventKind.DEGRADED].duration_s > 1 + HOLD_S)
        elif kind:
            ongoing[kind] = ongoing.get(kind) or self._undated(kind, unsettled, video_s, offset_s)
            shown.append(kind)
        if (last := self._break) and last.subject in (EventKind.FREEZE, EventKind.BLACK) and last.subject is not kind:
            # It is on record already, so its end need not wait until it has settled.
            self._sightings += [
                each for each in unsettled if (each.subject, each.video_s) == (last.subject, last.video_s)
            ]
        self._follow_break(ongoing.get(kind) if kind else None, matched=reading.match is not None)
        if kind or reading.match or result.status is Status.STILL:
            self._verdict = kind, newest_s
        self._sightings += [ongoing[each] for each in shown if each in ongoing]
        self._unsettled = [each for each in (*unsettled, *ongoing.values()) if each.duration_s >= WORTH_KEEPING_S]
        states = {StateKind(each.code): each for each in result.warnings if each.code in _STATES}
        now_s = newest_s + offset_s
        self._sightings += [Sighting(state, now_s, 0, each.message, onset_seen=False) for state, each in states.items()]
        self._well |= _well(reading) - {*shown, *states}

    def add(self, sightings: Iterable[Sighting], well: Iterable[Subject] = ()) -> None:
        self._sightings += sightings
        self._well.update(well)

    def cut(self, ending: Ending) -> None:
        """Nothing more will be seen of this timeline, so what is not settled stands as it is."""
        self._sightings += [replace(each, ending=each.ending or ending) for each in self._unsettled]
        self._unsettled, self._break = [], None

    def open_gap(self, kind: Gap, began_s: float, message: str) -> None:
        if kind is not GapKind.OVERLOAD:
            self.cut(Ending.FEED_LOST)
        self._gaps.setdefault(kind, Sighting(kind, began_s, 0, message, onset_seen=began_s != self._started_s))

    def close_gap(self, kind: Gap, ended_s: float, ending: Ending = Ending.MENDED) -> bool:
        """Whether there was one."""
        if gap := self._gaps.pop(kind, None):
            self._sightings.append(replace(gap, duration_s=max(0.0, ended_s - gap.began_s), ending=ending))
        return gap is not None

    def gap_began_s(self, kind: Gap) -> float | None:
        return self._gaps[kind].began_s if kind in self._gaps else None

    def dated(self, start_s: float, end_s: float, offset_s: float) -> tuple[float, float]:
        """A span of presentation time on our clock, by the offset that dated any other content in it."""
        last = self._last.get(EventKind.OTHER_CONTENT)
        if last and last.video_s is not None and start_s - last.duration_s <= last.video_s < end_s:
            offset_s = last.began_s - last.video_s
        return start_s + offset_s, end_s + offset_s

    def _sighted(self, event: Event, offset_s: float) -> Sighting:
        """A fault keeps the offset that first dated it, since that of video in bursts swings by a segment."""
        last = self._last.get(event.kind)
        if last and last.video_s is not None and -event.duration_s < event.time_s - last.video_s < last.duration_s:
            offset_s = last.began_s - last.video_s
        sighting = Sighting(event.kind, event.time_s + offset_s, event.duration_s, event.message, video_s=event.time_s)
        if event.kind in LASTING and (last is None or sighting.ended_s > last.began_s):
            self._last[event.kind] = sighting
        return sighting

    def _undated(
        self, kind: EventKind, unsettled: list[Sighting], video_s: tuple[float, float], offset_s: float
    ) -> Sighting:
        """For a verdict that no run of pictures bears out: one that is just over, or one with no match before it."""
        if just_over := [each for each in unsettled if each.subject is kind]:
            return replace(just_over[-1], ending=None)
        (first_s, newest_s), (known, known_s) = video_s, self._verdict
        if known is kind and self._break and self._break.video_s is not None:
            began_s = self._break.video_s
        else:
            began_s = max(first_s, known_s, newest_s - _SEEN_AFTER_S[kind])
        return replace(self._sighted(lasting(kind, began_s, newest_s - began_s), offset_s), onset_seen=False)

    def _follow_break(self, sighting: Sighting | None, *, matched: bool) -> None:
        """No event will end a break that has no onset, so another break does."""
        last = self._break
        if last and sighting and last.subject is not sighting.subject and not last.onset_seen:
            self._well.add(last.subject)
        self._break = sighting or (None if matched else last)


def _break_in(result: Result, codes: set[str]) -> EventKind | None:
    if result.status is Status.FROZEN:
        return EventKind.BLACK if notices.BLACK.code in codes else EventKind.FREEZE
    # While features reach back only a short way, the link may just have a longer delay.
    return EventKind.OTHER_CONTENT if result.status is Status.MISMATCH and SHORT_REACH not in codes else None


def _is_damage(reading: Reading, newest_s: float) -> bool:
    """Whether the pictures that do not match are the right ones."""
    degraded = (event for event in reading.ongoing if event.kind is EventKind.DEGRADED)
    return any(event.time_s + event.duration_s > newest_s - HOLD_S for event in degraded)


def _by_kind(events: tuple[Event, ...]) -> dict[EventKind, Event]:
    joined: dict[EventKind, Event] = {}
    for event in events:
        start_s = min(event.time_s, joined.get(event.kind, event).time_s)
        joined[event.kind] = lasting(event.kind, start_s, event.time_s + event.duration_s - start_s)
    return joined


def _well(reading: Reading) -> set[Subject]:
    """What would have been sighted, if it were wrong."""
    result = reading.result
    sound = result.sound.status if result.sound else None
    seen: dict[tuple[Subject, ...], object] = {
        BREAKS: reading.match,
        (EventKind.DEGRADED,): result.quality,
        (StateKind.MIRRORED,): result.geometry,
        (StateKind.CAPTIONS_LOST,): result.captions and result.captions.output,
        (EventKind.SOUND_LOSS, *_OF_SOUND): sound in (SoundStatus.LOCKED, SoundStatus.PERIODIC),
        _OF_CHANNELS: result.sound and (sound is SoundStatus.LOCKED or result.sound.channels),
        (StateKind.SOUND_DRIFTS,): sound is SoundStatus.LOCKED and reading.match,
    }
    return {subject for subjects, evidence in seen.items() if evidence for subject in subjects}
