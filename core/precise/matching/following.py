"""Following the source through a stretch of output, near a known lag."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.history.processed import Instant
from core.history.source import SourceHistory, SourceSlots
from core.media.picture import BLACK, Flags, Floats, Ints
from core.precise.matching.costs import MAX_LEVEL_COST, Costs, match_costs
from core.precise.matching.output_cells import OutputCells, Pictures, agreement, pictures_shown, source_copies
from core.precise.matching.path import Lines, Path, Start, best_path, lines_near
from core.results.result import Level

MIN_MARGIN = 4.0  # in path cost, over the lags on either side; with less, no delay is given
REACH_S = 2.0  # a larger jump is found by a new acquisition
FREEZE_REACH_S = 20.0
NEAR_UNKNOWN_S = 0.7
VOTE_S = 0.1  # each side of a row, when deciding whether it matches
FLUKE_ROWS = 4
CONVERTERS_REPEATS = 1.25  # source frames to a run of repeats; 24 to 60 makes runs of 1.2
DARKER_LEVELS = 5.0
MOVES = 0.3  # the tracks' mean squared change, in levels squared

NEAR_SLOTS = 3
MIN_VOTES = 10
MAJORITY = 0.75


@dataclass(frozen=True)
class Anchor:
    """The newest settled row, from which the next path starts."""

    time_s: float
    line_s: float  # the source time that its line gives
    held_s: float | None  # the source time that it shows instead, if it seems frozen
    frozen: bool  # whether that has been proven


@dataclass(frozen=True)
class Following:
    output: OutputCells
    slots: SourceSlots
    costs: Costs
    lines: Lines
    pictures: Pictures
    path: Path
    anchor: Anchor | None
    matched: Flags
    fresh: Flags  # matched, and showing a source instant for the first time
    correlation: float

    @property
    def source_s(self) -> Floats:
        """By row: when the source first showed the picture that the path gives it."""
        return self.slots.times_s[self.pictures.first]

    @property
    def shows_s(self) -> Floats:
        """The source time of each fresh row, and NaN for the rest."""
        return np.where(self.fresh, self.source_s, np.nan)

    @property
    def line_s(self) -> Floats:
        """By row: the source time on its line, which a rate converter's repeats and drops do not disturb."""
        return self.lines.source_s - self.lines.extra_lags_s[self.path.lines]

    @property
    def cadenced(self) -> Flags:
        return _cadenced(self.output, self.slots)

    @property
    def on_beat(self) -> Flags:
        """By row: whether it repeats the last, as the link's cadence has it."""
        return np.asarray((self.lines.cadence.repeats(self.output) > 0) & (np.diff(self.path.columns, prepend=-1) == 0))

    @property
    def errors(self) -> Floats:
        """By row, in levels squared."""
        return self.costs.error[np.arange(len(self.output)), self.path.columns]

    def surest_lag_s(self) -> float:
        """At the first row, of the line on which most evidence lies. Rows where nothing moves fit any line."""
        times_s = self.output.times_s
        lags_s = (times_s[0] + (times_s - times_s[0]) * self.output.speed - self.source_s)[self.fresh]
        weights = np.maximum(self.margins.sum(axis=1)[self.fresh], 0) + 1e-6
        order = np.argsort(lags_s)
        return float(lags_s[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])

    def cost_at(self, columns: Ints) -> Floats:
        rows = np.arange(len(columns))
        return self.costs.level[rows, columns] + self.costs.advance[rows, columns]

    @cached_property
    def margins(self) -> Floats:
        """By row: how much dearer the source's picture before is, and the picture after."""
        columns = self.path.columns
        beside = np.maximum(self.pictures.first - 1, 0), self.pictures.after
        dearer = [(self.cost_at(near) - self.cost_at(columns)) * self.costs.known[near] for near in beside]
        return np.column_stack(dearer) * self.fresh[:, None]

    def along(self, path: Path) -> "Following":
        """The same comparison, under an account that fits nearly as well. So no row becomes other content."""
        other = _labelled(self.output, self.slots, self.costs, self.lines, path, self.anchor)
        matched = other.matched | (self.matched & self.costs.known[path.columns])
        return replace(other, matched=matched, fresh=matched & _moves_on(path))


def follow(
    output: OutputCells,
    source: SourceHistory,
    lag_s: float,
    level: Level | None,
    anchor: Anchor | None = None,
    noise: float = 0.0,
) -> Following:
    """Match each row of output to a source instant, within REACH_S of a lag, and say which rows match.

    `lag_s` is processed time less source time at the first row, `level` is the link's luma gain and offset if they
    are known, `anchor` is what the first row is already known to show, and `noise` is the link's usual error.
    """
    played_s = (output.times_s - output.times_s[0]) * output.speed
    expected_s = float(output.times_s[0]) - lag_s
    if anchor and abs(anchor.line_s - expected_s) > (REACH_S if anchor.held_s is None else FREEZE_REACH_S):
        anchor = None
    line_s = anchor.line_s if anchor else expected_s
    held_s = anchor.held_s if anchor and line_s - (anchor.held_s or 0) < FREEZE_REACH_S else None
    first_s, last_s = min(line_s, expected_s, line_s if held_s is None else held_s), max(line_s, expected_s)
    slots = source.slots(first_s - REACH_S, last_s + played_s[-1] + REACH_S)
    costs = _without_escape(match_costs(output, slots, level, noise), slots, expected_s + played_s)
    costs = _without_idle_rows(_without_lit_for_black(costs, output, slots, level), output.blank)
    # A link that resumes where it froze adds the freeze to its lag.
    standing_s = float(output.standing.sum()) * output.format.instant_s
    reach_s = line_s - last_s - REACH_S, line_s - first_s + standing_s + REACH_S
    lines = lines_near(line_s + played_s, reach_s, output, slots, costs)
    if anchor is None and lines.cadence.slots_on:  # a search gives the mean lag of a picture's showings
        lines = lines_near(lines.source_s + lines.cadence.slots_on * slots.period_s, reach_s, output, slots, costs)
    start = Start(anchor is not None, None if held_s is None else int(slots.nearest(np.array([held_s]))[0]))
    path = best_path(costs, lines, _cadenced(output, slots), start)
    return _labelled(output, slots, costs, lines, path, anchor)


def _labelled(
    output: OutputCells, slots: SourceSlots, costs: Costs, lines: Lines, path: Path, anchor: Anchor | None
) -> Following:
    known = costs.known[path.columns]
    # An encoder goes on refining a repeated picture, so in a cadence a held one need not stand still.
    may_hold = (output.showings > 1) | output.standing
    alike = costs.plausible[np.arange(len(output)), path.columns] & (~path.held | may_hold)
    plausible = _vote(alike, known, output.format.instant_s)
    agreed = agreement(output, slots, path.columns, plausible & _moves_on(path))
    matched = _without_flukes(plausible & ~agreed.contradicted, path.stepped, known)
    copies = source_copies(slots, costs.slot_motion, output.speed * output.format.instant_s / slots.period_s)
    pictures = pictures_shown(path.columns, copies)
    fresh = matched & _moves_on(path)
    return Following(output, slots, costs, lines, pictures, path, anchor, matched, fresh, agreed.correlation)


def _moves_on(path: Path) -> Flags:
    return np.asarray(~path.held & (np.diff(path.columns, prepend=-1) != 0))


def _cadenced(output: OutputCells, slots: SourceSlots) -> Flags:
    """By row: whether the output repeats pictures steadily, and more than a higher frame rate must."""
    source_frames = output.showings * output.speed * output.format.frame_s / slots.frame_s
    return (output.showings > 1) & (source_frames > CONVERTERS_REPEATS)


def _without_lit_for_black(costs: Costs, output: OutputCells, slots: SourceSlots, level: Level | None) -> Costs:
    """A dark scene has so little contrast that its tracks would pass for black, but its mean does not."""
    black = output.blank & (output.means[:, 0] < BLACK + DARKER_LEVELS)
    if not black.any():
        return costs
    expected, seen = slots.feature("ymean"), output.means[:, :1]
    if output.tone:  # it may be flat about black, where undoing it only magnifies its error
        expected, seen = output.tone.of(expected), output.tone.of(seen)
    elif level:  # the line through a tone curve passes above black, so it may only darken
        expected = np.minimum(expected, expected * level.gain + level.offset)
    darker = expected - seen > DARKER_LEVELS
    return replace(costs, plausible=costs.plausible & ~(darker & black[:, None]))


def _without_escape(costs: Costs, slots: SourceSlots, expected_s: Floats) -> Costs:
    """Unknown slots cost little, so bar them to rows that are not expected anywhere near one."""
    unknown_before = np.cumsum(~costs.known)
    low, high = slots.nearest(expected_s - NEAR_UNKNOWN_S), slots.nearest(expected_s + NEAR_UNKNOWN_S)
    far = (unknown_before[high] == unknown_before[low]) & costs.known[low]
    barred = 2 * MAX_LEVEL_COST
    return replace(costs, level=np.where(far[:, None] & ~costs.known, barred, costs.level))


def _without_idle_rows(costs: Costs, blank: Flags) -> Costs:
    """A blank picture fits any fade, and one that fits nothing fits all equally badly. Neither may move the path."""
    says = ~blank & costs.plausible.any(axis=1)
    by_row = {name: getattr(costs, name) * says for name in ("hold", "jump")}
    return replace(costs, level=costs.level * says[:, None], advance=costs.advance * says[:, None], **by_row)


def _without_flukes(matched: Flags, stepped: Flags, known: Flags) -> Flags:
    """In other content, a jump can find a frame or two that happen to look alike."""
    failed = known & ~matched
    matched = matched.copy()
    for row in np.flatnonzero(stepped).tolist():
        if (ahead := failed[row : row + FLUKE_ROWS + 1]).any():
            matched[row : row + int(ahead.argmax())] = False
    return matched


def _vote(plausible: Flags, known: Flags, period_s: float) -> Flags:
    """A lone row neither makes a match nor breaks one."""
    half = max(round(VOTE_S / period_s), 1)
    votes = np.where(known, np.where(plausible, 1, -1), 0)
    return known & (np.convolve(np.pad(votes, half, mode="reflect"), np.ones(2 * half + 1), mode="valid") > 0)


def fields_reversed(found: Following, instants: list[Instant]) -> bool:
    """Match each field on its own, and see which of a frame's two shows the later source."""
    if not found.output.format.interlaced:
        return False
    rows = np.arange(len(instants))
    near = np.clip(found.path.columns[:, None] + np.arange(-NEAR_SLOTS, NEAR_SLOTS + 1), 0, len(found.slots.batch) - 1)
    errors = found.costs.error[rows[:, None], near]
    best, ranked = near[rows, errors.argmin(axis=1)], np.sort(errors, axis=1)
    clear = np.isfinite(ranked[:, 1]) & (ranked[:, 1] > 1.5 * ranked[:, 0]) & found.costs.plausible[rows, best]
    same_frame = np.diff([instant.frame for instant in instants]) == 0
    votes = np.diff(best)[same_frame & clear[1:] & clear[:-1]]
    return bool((votes < 0).sum() >= max(MIN_VOTES, MAJORITY * len(votes)))
