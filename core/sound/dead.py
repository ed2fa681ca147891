"""Channels that are silent at the output and not at the source. Levels alone show that, so it is known soon."""

from dataclasses import dataclass

from core.features.sound import BLOCK_S
from core.media.picture import Flags, Floats

AUDIBLE_DB, DEAD_DB = -55.0, -35.0  # a channel's level, and its gain against the programme's
CLEAR_DB = -45.0  # a noise gate may shut on sound under this
MASKED_DB = -30.0  # a codec may spend no bits on a channel this far under the loudest
ALIVE_DB = -25.0
DEAD_S, CLEAR_S = 2.0, 1.2  # how long it must be silent, and how much clear sound it must have missed meanwhile
FAINT_S = 5.0  # or how much of any sound
KEPT_S = 60.0  # through a pause of the source, which shows nothing


@dataclass
class _Silence:
    start_s: float
    end_s: float
    clear_s: float = 0.0
    audible_s: float = 0.0


class DeadWatch:
    """Of one stream of the output."""

    def __init__(self, reach_s: float) -> None:
        self._reach_s = reach_s
        self._silences: dict[int, _Silence] = {}  # by channel

    def add(
        self, times_s: Floats, outputs: list[int], levels_db: tuple[Floats, Floats, Floats], telling: Flags
    ) -> None:
        """Blocks in which all the sound was lost are not `telling`.

        The levels are by channel and block: the source's, the source's after the link's gain, and the output's.
        """
        sent_db, due_db, came_db = levels_db
        audible = (sent_db > AUDIBLE_DB) & (due_db > AUDIBLE_DB) & (sent_db > sent_db.max(axis=0) + MASKED_DB)
        missed = audible & (came_db < due_db + DEAD_DB) & telling
        if not (self._silences or missed.any()):
            return
        alive = (came_db > due_db + ALIVE_DB) & (audible | (came_db > AUDIBLE_DB))
        for row, output in enumerate(outputs):
            for block, time_s in enumerate(times_s.tolist()):
                if missed[row, block]:
                    silence = self._silences.setdefault(output, _Silence(time_s, time_s))
                    silence.end_s = time_s + BLOCK_S
                    silence.audible_s += BLOCK_S
                    silence.clear_s += BLOCK_S * bool(sent_db[row, block] > CLEAR_DB)
                elif output in self._silences and (alive[row, block] or time_s > self._silences[output].end_s + KEPT_S):
                    del self._silences[output]

    def dead(self, *, timed: bool, settled: bool) -> list[int]:
        """Unless the stream is `timed`, its silence may be a pause of the source at another lag.

        Unless the others are `settled`, its sound may have moved to one of them, which takes longer to show.
        """
        return [
            output
            for output, silence in self._silences.items()
            if silence.audible_s >= (FAINT_S if timed else self._reach_s + 1)
            or (timed and settled and silence.clear_s >= CLEAR_S and silence.end_s - silence.start_s >= DEAD_S - 1e-6)
        ]
