"""What each processed instant was found to show, and the delay that a run of such steps gives."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from core.history.processed import Instant
from core.media.picture import BLACK, Floats, VideoFormat
from core.precise.matching.following import MIN_MARGIN, MOVES, Following
from core.precise.matching.proof import SAME_LINE, gaps_that_hide_change
from core.results.result import Delay

# In units of path cost. Neighbouring frames share their coding error, so a margin is worth far less than it says.
MARGIN_PER_LOGIT = 2.0
TELLING_MARGIN = 0.25  # of one step
BLACK_BELOW, BLACK_SPREAD = BLACK + 14, 4.0


class Shown(Enum):
    FRESH = auto()  # a source instant, for the first time
    AGAIN = auto()  # the same one again, as the two frame rates require
    HELD = auto()  # the same one again, when the source has moved on
    UNKNOWN = auto()  # a part of the source whose features are not at hand
    BLACK = auto()
    OTHER = auto()


@dataclass(frozen=True, slots=True)
class Step:
    time_s: float  # processed
    shown: Shown
    frame: int  # processed
    field: int
    source_s: float = math.nan
    source_frame: int | None = None
    beyond_s: float = 0.0  # how far past that source time it lies, where the link makes pictures in between
    likeliest_frame: int | None = None  # another, where a freeze or a jump is likely but not proven
    held_s: float | None = None  # the source time of such a freeze, or of a proven one
    line_s: float = math.nan  # the source time on the line that was followed, whether or not it matched
    speed: float = 1.0
    stepped: bool = False  # it took a jump, or the end of a freeze, to get here
    on_beat: bool = False  # a repeat of the link's steady cadence
    after_stale_gap: bool = False  # no frames came before it, while the source moved on
    # How much dearer it would be to show one source slot earlier, and one later.
    margins: tuple[float, float] = (0.0, 0.0)
    misfit: float = math.inf  # the logarithm of the tracks' error, with the link's noise
    source_moves: bool = False
    reframed: bool = False  # an earlier field shows a later one, or the other way round

    @property
    def matched(self) -> bool:
        return self.shown in (Shown.FRESH, Shown.AGAIN, Shown.HELD)

    @property
    def lag_s(self) -> float:
        return self.time_s - self.source_s - self.beyond_s

    def lag_gained_s(self, earlier: "Step") -> float:
        """From that step's line to this one's, beside what the speed accounts for."""
        return (self.time_s - earlier.time_s) * self.speed - (self.line_s - earlier.line_s)


@dataclass
class Tally:
    """The fresh steps on one line."""

    count: int = 0
    first_s: float = math.inf
    weight: float = 0.0
    time_sum_s: float = 0.0  # this sum and the next are weighted
    lag_sum_s: float = 0.0
    earlier: float = 0.0  # the margin over showing one slot earlier throughout
    later: float = 0.0
    speed: float = 1.0

    def add(self, step: Step) -> None:
        self.speed = step.speed if not self.count or step.time_s > self.first_s else self.speed
        self.count += 1
        self.first_s = min(self.first_s, step.time_s)
        # A step that cannot be told from its neighbours only repeats the line's phase, which may be a little out.
        weight = min(max(*step.margins, 1e-6) / TELLING_MARGIN, 1)
        self.weight += weight
        self.time_sum_s += weight * step.time_s
        self.lag_sum_s += weight * step.lag_s
        self.earlier += step.margins[0]
        self.later += step.margins[1]

    def absorb(self, other: "Tally") -> None:
        self.speed = other.speed if not self.count or other.first_s > self.first_s else self.speed
        self.count += other.count
        self.first_s = min(self.first_s, other.first_s)
        self.weight += other.weight
        self.time_sum_s += other.time_sum_s
        self.lag_sum_s += other.lag_sum_s
        self.earlier += other.earlier
        self.later += other.later

    @property
    def middle_s(self) -> float:
        return self.time_sum_s / self.weight

    def lag_at(self, time_s: float) -> float:
        return self.lag_sum_s / self.weight + (1 - self.speed) * (time_s - self.middle_s)

    @property
    def telling_count(self) -> float:
        """The count, as far as evidence bears it out. A still stretch would fit any lag, however long it lasts."""
        return min(self.count, min(self.earlier, self.later) / TELLING_MARGIN)

    @property
    def sure(self) -> bool:
        return min(self.earlier, self.later) >= MIN_MARGIN

    def agrees(self, other: "Tally", period_s: float) -> bool:
        return abs(self.lag_at(other.first_s) - other.lag_at(other.first_s)) < SAME_LINE * period_s

    def delay(self, time_s: float, origin_s: float, source: VideoFormat) -> Delay | None:
        """At a processed time. None where a neighbouring delay fits nearly as well."""
        if not self.sure:
            return None
        margin = min(self.earlier, self.later)
        delay_s, confidence = self.lag_at(time_s) - origin_s, 1 / (1 + math.exp(-margin / MARGIN_PER_LOGIT))
        return Delay(frames=delay_s / source.frame_s, ms=delay_s * 1000, confidence=confidence)


def steps_of(
    found: Following, likeliest: Following, instants: list[Instant], noise: float, speed: float, shown_s: Floats
) -> list[Step]:
    """A step for each row of a proven path. `likeliest` is the path before proof, and `instants` are its rows."""
    beyond_s, stale = (shown_s - found.source_s).tolist(), gaps_that_hide_change(found, noise)
    misfits, on_beat = np.log(found.errors + noise).tolist(), found.on_beat.tolist()
    columns, known = found.path.columns, found.costs.known[found.path.columns]
    source_s, line_s, frames = found.source_s.tolist(), found.line_s.tolist(), found.slots.frame_indices()
    moves, margins = (found.costs.motion[columns] > MOVES).tolist(), found.margins.tolist()
    held_s, steps = likeliest.slots.times_s[likeliest.path.columns].tolist(), []
    for row, (instant, time_s) in enumerate(zip(instants, found.output.times_s.tolist(), strict=True)):
        if found.matched[row]:
            shown = Shown.FRESH if found.fresh[row] else Shown.HELD if found.path.held[row] else Shown.AGAIN
            source = found.slots.batches[found.slots.batch[columns[row]]].format
            both_interlaced = source.interlaced and instant.format.interlaced and source.rate == instant.format.rate
            step = Step(
                time_s,
                shown,
                instant.frame,
                instant.field,
                source_s=source_s[row],
                source_frame=int(frames[columns[row]]),
                beyond_s=beyond_s[row],
                likeliest_frame=int(frames[(likeliest if likeliest.matched[row] else found).path.columns[row]]),
                held_s=held_s[row] if likeliest.path.held[row] and likeliest.matched[row] else None,
                line_s=line_s[row],
                speed=speed,
                stepped=bool(found.path.stepped[row]),
                on_beat=on_beat[row],
                after_stale_gap=bool(stale[row]),
                margins=tuple(margins[row]),
                misfit=misfits[row],
                source_moves=moves[row],
                reframed=both_interlaced and found.slots.instant[columns[row]] % 2 != instant.field,
            )
            steps.append(step)
        else:
            black = is_black(instant) or (found.output.blank[row] and found.output.level(row) < BLACK_BELOW)
            shown = (Shown.BLACK if black else Shown.OTHER) if known[row] else Shown.UNKNOWN
            place = time_s, shown, instant.frame, instant.field
            steps.append(Step(*place, line_s=line_s[row], speed=speed, misfit=misfits[row]))
    return steps


def is_black(instant: Instant) -> bool:
    return instant.motion.ymean < BLACK_BELOW and float(instant.thumbnail.values[::2, ::2].std()) < BLACK_SPREAD
