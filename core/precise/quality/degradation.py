"""Whether the right pictures come far worse than this link's usual.

A healthy link's error swings by 20 dB between a title card and a battle. So each half second is set against the earlier
ones that were most nearly as hard, with an allowance for whatever detail and motion it has beyond theirs.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from core.media.picture import Floats
from core.precise.quality.sampling import PixelSample
from core.results.events import lasting
from core.results.result import Event, EventKind

SPELL_S, MIN_PIXELS = 0.46, 60  # half a second, less a frame
MIDDLE = 1 / 6, 3 / 4  # of the height; a link's own captions and logos come and go above and below
REMEMBERED_SPELLS, LEARN_S = 1200, 4.0
NEAREST_PERCENTILE, USUAL_PERCENTILE = 33, 75
DETAIL_ALLOWANCE, MOTION_ALLOWANCE = 0.6, 0.35  # decibels of error, for each of the source's
UNTRIED_DB = 6.0  # beyond this much more, the error may grow in step, as it does at a fixed bit rate
# Over the usual. docs/benchmarks.md gives the most that healthy links have reached.
BEGINS_DB, LASTS_DB = 6.0, 3.0
VISIBLE_DB = 12.0  # a squared error of 16 levels, or a PSNR of 36 dB
RECOVERED_S, UNSEEN_S = 0.9, 4.0
NEW_USUAL_S = 300.0  # what lasts this long is told, and is the link's usual from then on


@dataclass(frozen=True)
class Spell:
    """Half a second or more. The figures are mean squares, in decibels over one level squared."""

    start_s: float
    end_s: float
    error_db: float
    detail_db: float
    motion_db: float


@dataclass
class _Degraded:
    start_s: float
    end_s: float
    sure: bool = False  # one spell may be the luck of the sample, or the first frames after a cut


class DegradationWatch:
    def __init__(self) -> None:
        self._gathered: list[PixelSample] = []
        self._usual: deque[Spell] = deque(maxlen=REMEMBERED_SPELLS)
        self._run: _Degraded | None = None

    @property
    def degraded(self) -> bool:
        return bool(self._run and self._run.sure)

    @property
    def suspected(self) -> bool:
        return self._run is not None

    def add(self, sample: PixelSample) -> list[Event]:
        """Of a picture that matches, in the order shown. Gives a run that has ended."""
        down = sample.rows / sample.aim.source.height
        self._gathered = [each for each in self._gathered if each.time_s > sample.time_s - UNSEEN_S]
        self._gathered.append(sample.only((down > MIDDLE[0]) & (down < MIDDLE[1])))
        if sample.time_s - self._gathered[0].time_s < SPELL_S or sum(len(s.sent) for s in self._gathered) < MIN_PIXELS:
            return []
        spell, self._gathered = _spell(self._gathered), []
        return self.add_spell(spell)

    def add_spell(self, spell: Spell) -> list[Event]:
        excess_db, run = self._excess_db(spell), self._run
        if spell.error_db > VISIBLE_DB and excess_db > (LASTS_DB if self.degraded else BEGINS_DB):
            self._run = _Degraded(run.start_s if run else spell.start_s, spell.end_s, sure=run is not None)
            if spell.end_s - self._run.start_s < NEW_USUAL_S:
                return []
            self._usual.clear()
            return self.finish()
        self._usual.append(spell)
        return self.finish() if run and (not run.sure or spell.end_s - run.end_s > RECOVERED_S) else []

    def add_damage(self, start_s: float, end_s: float) -> None:
        """Pictures that are the right ones, and too damaged to match."""
        run = self._run or _Degraded(start_s, end_s)
        self._run = _Degraded(min(run.start_s, start_s), max(run.end_s, end_s), True)

    def pass_time(self, now_s: float) -> list[Event]:
        """A run ends too when no picture that matches follows it."""
        return self.finish() if self._run and now_s - self._run.end_s > UNSEEN_S else []

    def so_far(self) -> list[Event]:
        run = self._run
        return [lasting(EventKind.DEGRADED, run.start_s, run.end_s - run.start_s)] if run and run.sure else []

    def finish(self) -> list[Event]:
        events, self._run = self.so_far(), None
        return events

    def _excess_db(self, spell: Spell) -> float:
        if len(self._usual) < 2 or self._usual[-1].end_s - self._usual[0].start_s < LEARN_S:
            return 0.0
        errors, details, motions = np.array([(s.error_db, s.detail_db, s.motion_db) for s in self._usual]).T
        allowances = _allowances(spell.detail_db - details, DETAIL_ALLOWANCE)
        allowances = allowances + _allowances(spell.motion_db - motions, MOTION_ALLOWANCE)
        nearest = allowances <= np.percentile(allowances, NEAREST_PERCENTILE) + 1
        return spell.error_db - float(np.percentile((errors + allowances)[nearest], USUAL_PERCENTILE))


def _allowances(harder_db: Floats, slope: float) -> Floats:
    return np.asarray(slope * np.maximum(harder_db, 0) + (1 - slope) * np.maximum(harder_db - UNTRIED_DB, 0))


def _spell(samples: list[PixelSample]) -> Spell:
    """The error is what a line of the spell's own leaves, so a gain that drifts or is not known adds nothing."""
    sent, seen, around = (np.concatenate([getattr(s, name) for s in samples]) for name in ("sent", "seen", "around"))
    sent, seen = sent - sent.mean(), seen - seen.mean()
    gain = float(np.clip(sent @ seen / (sent @ sent + 1), 0.5, 2))
    motion = np.median([each.motion for each in samples]) ** 2
    figures = np.var(seen / gain - sent), np.var(sent - around / gain), motion
    return Spell(samples[0].time_s, samples[-1].time_s + samples[-1].aim.source.frame_s, *map(_decibels, figures))


def _decibels(mean_square: Floats | float) -> float:
    return float(10 * np.log10(mean_square + 1))  # the one keeps flat and still pictures from counting for much
