"""The sound's lag over time: search for it, check it twice a second, and search again when it stops fitting."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

from core.features.sound import BLOCK_S
from core.sound.drift import find_drifting
from core.sound.fit import SoundFit, fit
from core.sound.line import LagLine
from core.sound.loss import SILENT_DB
from core.sound.memory import OutputSound, SourceSound
from core.sound.search import SEARCHED_CHANNELS, Peak, search

STEP_S = 6 * BLOCK_S  # 120 signs a channel, on which a healthy link scores 8
# A short stretch follows a change soon, and a long one finds sound that lies under a voice or holds its notes.
SHORTEST_SEARCH_S, SHORT_S, LONG_S = 2 * STEP_S, 4 * STEP_S, 12 * STEP_S
REACH_S = 5.5  # either way about the picture's lag
WATCH_S = 4.0  # between searches for a rival to a lag that fits
STEADY_S, STEADY_WATCH_S = 60.0, 16.0  # a rival that turns up after so long is the source repeating itself
SEARCHED_PER_SECOND = 25.0  # seconds of source; this paces wide searches to a hundredth of a core
SAME_LAG_S = 0.001
ECHO_S = 0.02  # a lag this far from one that explains more channels fitted only an echo in one of them
FAINTER = 0.5  # than the link's usual likeness: a held note may be fitting at a lag that is no longer true
LIKENESS_MEMORY = 0.9
RETIMED = (0.001, -0.001)  # the slopes of 24 frames a second played at 23.976, and the reverse
SLOPE_GAIN = 0.3  # how much of each fit's error goes to the slope of sound that drifts
DRIFTING_AFTER_S, LONGEST_REST_S = 3.5, 30.0  # before other speeds are tried, and between tries while all fail
NEVER_S = -math.inf


class SearchOutcome(Enum):
    """Of the last search."""

    UNTRIED = auto()
    NOTHING = auto()
    SEVERAL = auto()
    ONE = auto()


@dataclass(frozen=True)
class Scope:
    """Where the sound may be."""

    middle: LagLine  # of all the lags allowed
    reach_s: float  # about that
    picture: LagLine | None  # as last matched
    picture_is_fresh: bool
    leader: "Tracker | None" = None  # of another stream, whose lag this one most likely shares
    rows: Sequence[int] | None = None  # the source channels that it should carry; None for all


class Tracker:
    def __init__(self, source: SourceSound, output: OutputSound, start_s: float) -> None:
        self.time_s = start_s  # the output has been judged up to here
        self.line: LagLine | None = None  # the last that fitted
        self.trusted = False  # false again once a search finds rivals
        self.proven = False  # it had no rival in enough of the source for a loop to show
        self.finding = SearchOutcome.UNTRIED
        self.searched_s = NEVER_S  # when all of the scope was last searched
        self.mistaken_s = NEVER_S  # when the lag was last found to be an echo's
        self._source, self._output = source, output
        self._fitted_s = self._found_s = start_s  # the end of the last fit, and the start of this lag's first
        self._due_s = self._wide_due_s = self._watch_due_s = self._retimed_due_s = start_s
        self._likeness = 0.0
        self._rows: Sequence[int] | None = None
        self._far_due_s = start_s  # for the searches that cost most, and seldom find anything

    def advance(self, end_s: float, scope: Scope) -> SoundFit | None:
        """Judge the output up to a time, and give the stretch that newly fits. `time_s` may go back to its end."""
        self.time_s, self._rows, sparse = end_s, scope.rows, self._source.sparse
        unfitted_s, leader = end_s - self._fitted_s + 1e-6, scope.leader
        if sparse and leader and unfitted_s < SHORTEST_SEARCH_S:
            return None  # one step of its signs seldom proves anything
        length_s = SHORT_S if sparse else STEP_S
        found = self._fit(self.line, end_s, (length_s,)) if self.line and self.trusted else None
        if fitted := found:
            found = self._steered(fitted)
            if leader and leader.line and _same(found.line, leader.line):
                self.proven = leader.proven
            else:
                found = self._checked(found, scope)
        elif leader:
            found = self._follow(leader, length_s)
        if not (found or fitted) and self._may_look(unfitted_s, leader):
            patience = 1 if end_s - self._fitted_s < LONG_S else 2
            self._due_s = end_s + patience * SHORTEST_SEARCH_S - 1e-6
            found = self._look(scope)
        if found:
            self._likeness += (1 - LIKENESS_MEMORY) * (found.likeness - self._likeness)
            slope = scope.picture.slope if scope.picture and scope.picture.slope else found.line.slope
            self.line, self.time_s = replace(found.line, slope=slope), found.end_s
            self._fitted_s = found.end_s
        return found

    def _steered(self, found: SoundFit) -> SoundFit:
        """The slope of sound that drifts is put right by each fit."""
        if not (self.line and self.line.slope):
            return found
        new, old = found.line, self.line
        error = (new.lag_s - old.lag_at(new.time_s)) / (new.time_s - old.time_s)
        return replace(found, line=replace(new, slope=new.slope + SLOPE_GAIN * error))

    def _follow(self, leader: "Tracker", length_s: float) -> SoundFit | None:
        """Try another stream's lag, which needs no search."""
        if not leader.line or (self.trusted and self.line and _same(self.line, leader.line)):
            return None
        if found := self._fit(leader.line, self.time_s, (length_s,)):
            self.finding, self.trusted, self.proven = SearchOutcome.ONE, True, leader.proven
            self._found_s, self._likeness = found.start_s, found.likeness
        return found

    def _may_look(self, unfitted_s: float, leader: "Tracker | None") -> bool:
        least_s = SHORTEST_SEARCH_S if not self._source.sparse else SHORT_S + STEP_S * bool(leader)
        return self.time_s >= self._due_s and unfitted_s >= least_s

    def _fit(self, line: LagLine, end_s: float, lengths_s: tuple[float, ...]) -> SoundFit | None:
        """The shortest stretch that fits, of those since the last fit."""
        starts_s = sorted({max(end_s - length_s, self._fitted_s) for length_s in lengths_s}, reverse=True)
        return next(filter(None, (fit(self._source, self._output, start_s, end_s, line) for start_s in starts_s)), None)

    def _checked(self, found: SoundFit, scope: Scope) -> SoundFit | None:
        """A lag that fits may yet be one of many, or only an echo of the true one."""
        end_s = self.time_s
        if found.likeness < FAINTER * self._likeness:
            peak = search(self._source, self._output, end_s - SHORTEST_SEARCH_S, end_s, found.line, REACH_S, self._rows)
            if peak and peak.alone and not _same(peak.line, found.line):
                return self._adopt(peak, end_s) or found
        if end_s < self._watch_due_s:
            return found
        around, reach_s = (found.line, REACH_S) if scope.picture else (scope.middle, scope.reach_s)
        peak = self._search(max(self._found_s, end_s - (LONG_S if self.proven else SHORT_S)), end_s, around, reach_s)
        if peak and not peak.alone:
            self.finding, self.trusted = SearchOutcome.SEVERAL, False
            return None
        echoed = peak and peak.whole and abs(peak.line.lag_s - found.line.lag_at(peak.line.time_s)) > ECHO_S
        if peak and echoed and (true := self._adopt(peak, end_s)):
            self.mistaken_s = true.end_s
            return true
        self.proven |= bool(peak) and self._covered_s(around, reach_s) >= reach_s + SHORT_S
        rest_s = STEADY_WATCH_S if end_s - self._found_s > STEADY_S else WATCH_S
        self._watch_due_s = end_s + max(rest_s if self.proven else SHORTEST_SEARCH_S, self._cost_s(around, reach_s))
        return found

    def _look(self, scope: Scope) -> SoundFit | None:
        """Nothing fitted in the newest step."""
        end_s, known = self.time_s, self.line if self.trusted else None
        if known and end_s - self._fitted_s < LONG_S and self._unknown_at(known):
            return None  # features were lost, and a passage that the source repeats must not pass for a step
        around = scope.picture if scope.picture_is_fresh else known or scope.picture
        if known and around and abs(known.slope - around.slope) > 2 * RETIMED[0] and end_s - self._fitted_s < LONG_S:
            around = known  # it drifts, and may by now be out of the picture's reach
        found = self._find(around, REACH_S) if around else None
        if scope.picture_is_fresh:
            self.searched_s = end_s
        elif not found and end_s >= self._wide_due_s and not (around and self.finding is SearchOutcome.SEVERAL):
            self._wide_due_s, self.searched_s = end_s + self._cost_s(scope.middle, scope.reach_s), end_s
            found = self._find(scope.middle, scope.reach_s)
        if not found and known and self.trusted:
            found = self._fit(known, end_s, (SHORT_S, LONG_S))  # one lag needs less proof than any lag
        unfitted_s = end_s - self._fitted_s
        nothing = not found and self.finding is SearchOutcome.NOTHING
        if nothing and around and end_s >= self._far_due_s and unfitted_s >= DRIFTING_AFTER_S:
            self._far_due_s = end_s + min(unfitted_s / 3, LONGEST_REST_S)
            if (peak := self._far_search(around)) and (found := self._adopt(peak, end_s)):
                self.finding, self._far_due_s = SearchOutcome.ONE, end_s
        return found

    def _far_search(self, around: LagLine) -> Peak | None:
        """In the source's other channels, and at other speeds."""
        end_s, source = self.time_s, self._source
        if self._output.span(end_s - SHORT_S, end_s).power.max() < 10 ** (SILENT_DB / 10):
            return None
        every = range(len(source.layout_at(around.source_s(end_s)).channels) if source.sparse else 0)
        groups = [every[at : at + SEARCHED_CHANNELS] for at in every[::SEARCHED_CHANNELS]]
        start_s = max(self._fitted_s, end_s - LONG_S)
        peaks = (search(source, self._output, start_s, end_s, around, REACH_S, rows, len(groups)) for rows in groups)
        peak = max((each for each in peaks if each and each.alone), key=lambda each: each.score, default=None)
        return peak or find_drifting(source, self._output, end_s, around, REACH_S, self._rows)

    def _find(self, around: LagLine, reach_s: float) -> SoundFit | None:
        end_s = self.time_s
        peak = self._search(self._fitted_s, end_s, around, reach_s)
        if not peak and reach_s == REACH_S and end_s >= self._retimed_due_s and end_s - self._fitted_s > SHORT_S:
            self._retimed_due_s = end_s + LONG_S
            others = [replace(around, slope=slope) for slope in (0.0, *RETIMED) if slope != around.slope]
            peaks = (
                search(self._source, self._output, end_s - SHORT_S, end_s, line, reach_s, self._rows) for line in others
            )
            peak = max(filter(None, peaks), key=lambda each: each.score, default=None)
        earlier_s = end_s - REACH_S
        if not peak and self._source.end_s < around.source_s(end_s) + REACH_S and earlier_s > self._fitted_s + STEP_S:
            # Early sound is heard before its features come, so only older output can find it.
            peak = search(self._source, self._output, earlier_s - SHORT_S, earlier_s, around, reach_s, self._rows)
            end_s = earlier_s
        self.finding = SearchOutcome.NOTHING if not peak else SearchOutcome.ONE if peak.alone else SearchOutcome.SEVERAL
        return self._adopt(peak, end_s) if peak and peak.alone else None

    def _search(self, since_s: float, end_s: float, around: LagLine, reach_s: float) -> Peak | None:
        """On a short stretch, and then on a long one unless that settled it."""
        peak = None
        for start_s in sorted({max(since_s, end_s - SHORT_S), max(since_s, end_s - LONG_S)}, reverse=True):
            peak = search(self._source, self._output, start_s, end_s, around, reach_s, self._rows) or peak
            if peak and peak.alone:
                break
        return peak

    def _adopt(self, peak: Peak, end_s: float) -> SoundFit | None:
        found = self._fit(peak.line, end_s, (SHORT_S, LONG_S) if self._source.sparse else (STEP_S, SHORT_S, LONG_S))
        if found and not (self.trusted and self.line and _same(found.line, self.line)):
            self._found_s, self._likeness = found.start_s, found.likeness
            self.trusted, self.proven, self._watch_due_s = True, False, end_s + STEP_S * 1.5
        return found

    def _unknown_at(self, line: LagLine) -> bool:
        return self._source.span(line.source_s(self._fitted_s), line.source_s(self.time_s)).known_share < 0.75

    def _covered_s(self, around: LagLine, reach_s: float) -> float:
        """How much of the source a search goes through."""
        middle_s = around.source_s(self.time_s)
        return min(middle_s + reach_s, self._source.end_s) - max(middle_s - SHORT_S - reach_s, self._source.start_s)

    def _cost_s(self, around: LagLine, reach_s: float) -> float:
        return self._covered_s(around, reach_s) / SEARCHED_PER_SECOND


def _same(new: LagLine, old: LagLine) -> bool:
    return abs(new.lag_s - old.lag_at(new.time_s)) <= SAME_LAG_S
