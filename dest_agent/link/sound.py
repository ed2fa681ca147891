"""A live link's sound figures: timed between arrivals as the picture's are, and withheld where sound is not read."""

from collections import deque

from core.media.samples import Samples
from core.results.notices import SOUND_CODES
from core.results.reading import Reading
from core.results.result import Event, EventKind, Result, Sound, SoundStatus
from core.sound.channels import without_gains
from core.timing.arrival import ArrivalEnvelope
from dest_agent.link.events import BlindSpans
from dest_agent.link.timing import DelayTimer, SourceTiming

DOUBT_S = 6.0  # how much recent sound a verdict of absent or silent rests on
HOLE_S = 0.005  # the shortest; timestamps may be rounded
HOLES, HOLES_COUNT_S = 3, 7.0  # so many in the sound behind a gain may have moved it
_EVENTS = (EventKind.SOUND_LOSS, EventKind.LIP_SYNC_STEP)
_MISSING = (SoundStatus.NO_SOUND, SoundStatus.SILENT_OUTPUT)


class LinkSound:
    """Sound that this agent could not or did not read is not sound that the link lost."""

    def __init__(self) -> None:
        self._timer = DelayTimer()
        self._unread = BlindSpans()
        self._read = True
        self._time_s = 0.0
        self._heard_s: float | None = None
        self._holes_s: deque[float] = deque(maxlen=HOLES)

    def restart(self) -> None:
        """A timeline has broken at either end."""
        self._timer = DelayTimer()

    def add(self, samples: Samples) -> None:
        if self._heard_s is not None and samples.time_s - self._heard_s > HOLE_S:
            self._holes_s.append(samples.time_s)
        self._heard_s = samples.end_s

    def note_damage(self, time_s: float) -> None:
        """What spoils a picture spoils sound too, and a corrupt frame of sound may decode as a click."""
        self._holes_s.append(time_s)

    def check(self, *, read: bool, time_s: float) -> None:
        """Whether the input's sound is being read, as of its newest picture."""
        if not (read and self._read):
            self._unread.add(self._time_s, time_s)
        self._read, self._time_s = read, time_s

    def doubts(self, event: Event) -> bool:
        return event.kind in _EVENTS and self._unread.touch(event.time_s, event.time_s + event.duration_s)

    def presented(
        self,
        result: Result,
        reading: Reading,
        source: SourceTiming,
        here: ArrivalEnvelope,
        now_s: float,
        *,
        blind: bool,
    ) -> Result:
        """`result` is the reading's, with the picture's delay already timed or its verdict withheld.

        `blind` says that an agent has lately missed frames.
        """
        sound = reading.result.sound
        if sound is None or not self._read:
            return _without_figures(result, None)
        doubtful = sound.status in _MISSING and (blind or self._unread.touch(self._time_s - DOUBT_S, self._time_s))
        # A picture's lag that rests on a few frames between gaps may be out by part of a frame.
        doubtful |= blind and result.delay is None and sound.lip_sync_ms is not None
        if doubtful or result.sound is None:
            return _without_figures(result, Sound(status=SoundStatus.ACQUIRING))
        timed = self._timer.time(reading.sound_match, source, here, now_s) if reading.sound_match else None
        delay_ms = None if timed is None else round(timed.delay_s * 1000, 1)
        if sound.lip_sync_ms is not None:
            delay_ms = round(result.delay.ms + sound.lip_sync_ms, 1) if result.delay else None
        if len(self._holes_s) == HOLES and self._time_s - self._holes_s[0] < HOLES_COUNT_S:
            sound = without_gains(sound)
        return result.model_copy(update={"sound": sound.model_copy(update={"delay_ms": delay_ms})})


def _without_figures(result: Result, sound: Sound | None) -> Result:
    warnings = tuple(notice for notice in result.warnings if notice.code not in SOUND_CODES)
    return result.model_copy(update={"sound": sound, "warnings": warnings})
