"""The cheapest account of which source instant each processed instant shows (Viterbi).

A row is either *playing* on one of the lines or *held* on a source slot. Playing on is free and every other move has
a price, so where the features allow several frames equally, the path with the fewest events wins. The prices only
shape the frame map: whether a move is told as an event is for `proof` to say.

A *line* is a lag and a speed. It fixes the source instant that each processed instant shows, whatever the two frame
rates, so the repeats and drops that a rate converter must make lie on it, and any others do not.
"""

from dataclasses import dataclass

import numpy as np

from core.history.source import SourceSlots
from core.maths.least_squares import median
from core.media.picture import Flags, Floats, Ints
from core.precise.matching.cadence import Cadence, find_cadence
from core.precise.matching.costs import Costs
from core.precise.matching.output_cells import OutputCells

FREEZE_PRICE = 2.5
HOLD_PRICE = 0.5  # for each instant held; a still scene's coding error favours one slot over another by less
CATCH_UP_PRICE = 2.0  # to the line from before the freeze
RESUME_PRICE = 3.0  # from where the freeze began
JUMP_PRICE = 9.0
REWIND_PRICE = 18.0
START_PRICE = 6.0  # for beginning on another line than the known one; a jump soon after would be a false event
CADENCE_PRICE = 0.2  # replaces the freeze, hold and catch-up prices where the output repeats pictures all the time
# From one phase to the next. A whole slot costs more than a jump, unless the rates' beat may ask for it at any time.
DRIFT_PRICE, SLOW_BEAT_DRIFT_PRICE = 2.5, 1.0
_ROUNDING = 1e-6

PHASES = 6  # lines to a source slot, where the two frame rates do not keep step
BESIDE_PRICE = 0.1  # for a row that falls on the next line's slot, as one between two lines may
OFF_BEAT_PRICE = 0.5  # for a new picture where the link's cadence has a repeat
OFF_SLOT_PRICE = 0.1  # for a slot; uneven times that agree at both ends break a tie between lines
IN_STEP = 1e-4  # slots gained in a row; 1000/1001 is ten times this
SLOW_BEAT = 0.01  # the same; under this, a converter's phase stays unknown for seconds
ON_SLOT = 0.25  # of a slot


@dataclass(frozen=True)
class Lines:
    """Rows are processed instants. Lines run from the least lag to the greatest."""

    source_s: Floats  # by row: the source time on the known line
    extra_lags_s: Floats  # by line: its lag less the known line's
    columns: Ints  # by row and line: the slot that is shown
    level: Floats  # the level term there
    playing: Floats  # both terms, for a row that came along the line
    phases: int
    slow_beat: bool
    cadence: Cadence

    @property
    def known(self) -> int:
        return int(np.abs(self.extra_lags_s).argmin())

    @property
    def drift_price(self) -> float:
        return SLOW_BEAT_DRIFT_PRICE if self.slow_beat else DRIFT_PRICE


def lines_near(
    source_s: Floats, reach_s: tuple[float, float], output: OutputCells, slots: SourceSlots, costs: Costs
) -> Lines:
    """Lines beside the one that shows `source_s`, with from `reach_s[0]` to `reach_s[1]` more lag."""
    per_row = output.speed * output.format.instant_s / slots.period_s
    nearest = slots.nearest(source_s)
    off_s = (source_s - slots.times_s[nearest])[slots.known[nearest]]
    even = not len(off_s) or np.ptp(off_s) < ON_SLOT * slots.period_s
    in_step = even and abs(per_row - round(per_row)) < IN_STEP
    if in_step and len(off_s):
        source_s = source_s - median(off_s)
    phases = 1 if in_step else PHASES
    step_s = slots.period_s / phases
    extra_lags_s = np.arange(round(reach_s[0] / step_s), round(reach_s[1] / step_s) + 1) * step_s

    wanted_s = source_s[:, None] - extra_lags_s
    columns, rows = slots.nearest(wanted_s), np.arange(len(output))[:, None]
    level = np.where(wanted_s < slots.times_s[0] - slots.period_s, np.inf, costs.level[rows, columns])
    change = costs.advance[rows, columns]
    back = output.format.instants_per_frame
    change[back:] = np.where(columns[back:] == columns[:-back], costs.hold[back:, None], change[back:])
    beat = min(abs(ratio - round(ratio)) for ratio in (per_row, 2 * per_row, 1 / per_row) if ratio > 0.75)
    slow_beat = IN_STEP <= beat < SLOW_BEAT
    if slow_beat:  # the repeat or the drop that is due may come in any row that lies between two lines
        between = np.diff(columns, axis=1, prepend=columns[:, :1]) != 0
        between[:, :-1] |= between[:, 1:]
        slipping = (costs.hold if per_row < 1 else costs.jump)[:, None] + SLOW_BEAT_DRIFT_PRICE
        change = np.where(between, np.minimum(change, slipping), change)
    playing, cadence = level + change, Cadence()
    if in_step and round(per_row) == 1 and not output.format.interlaced:
        cadence = find_cadence(nearest, output, slots, costs)
    if cadence.beat:
        repeated = np.maximum(columns - cadence.repeats(output)[:, None], 0)
        again = costs.level[rows, repeated]
        on_beat = (repeated != columns) & (again + costs.hold[:, None] < playing + OFF_BEAT_PRICE)
        playing = np.where(on_beat, again + costs.hold[:, None], playing + OFF_BEAT_PRICE * (repeated != columns))
        columns, level = np.where(on_beat, repeated, columns), np.where(on_beat, again, level)
    if not in_step:
        # A slow beat's line lies off its slots for seconds. Drawn back to them, it would miss the repeat that is due.
        if not (slow_beat and _evenly_timed(output.times_s, output.format.instant_s)):
            playing += OFF_SLOT_PRICE * np.minimum(np.abs(wanted_s - slots.times_s[columns]) / slots.period_s, 1)
        columns, level, playing = _or_beside(columns, level, playing)
    return Lines(source_s, extra_lags_s, columns, level, playing, phases, slow_beat, cadence)


def _evenly_timed(times_s: Floats, period_s: float) -> bool:
    return bool((np.abs(np.diff(times_s) - period_s) < ON_SLOT * period_s).all())


def _or_beside(columns: Ints, level: Floats, playing: Floats) -> tuple[Ints, Floats, Floats]:
    best = columns.copy(), level.copy(), playing.copy()
    for here, beside in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :-1], np.s_[:, 1:])):
        offered = playing[beside] + BESIDE_PRICE
        cheaper = offered < best[2][here]
        np.copyto(best[0][here], columns[beside], where=cheaper)
        np.copyto(best[1][here], level[beside], where=cheaper)
        np.copyto(best[2][here], offered, where=cheaper)
    return best


@dataclass(frozen=True)
class Start:
    """The state of the first row, on the known line."""

    settled: bool = False  # otherwise it may be any other, at a price
    held_column: int | None = None


@dataclass(frozen=True)
class Path:
    columns: Ints
    lines: Ints  # for a held row, the line that it left
    held: Flags
    stepped: Flags  # playing, and reached by a jump or from a freeze


def best_path(costs: Costs, lines: Lines, cadenced: Flags, start: Start) -> Path:
    """The path of least cost and price. `cadenced` marks the rows among which the output repeats pictures steadily."""
    if start.settled and start.held_column is None and not cadenced.any() and _no_move_pays(costs, lines):
        never = np.zeros(len(cadenced), bool)
        return Path(lines.columns[:, lines.known].copy(), np.full(len(never), lines.known), never, never.copy())
    return searched_path(costs, lines, cadenced, start)


def _no_move_pays(costs: Costs, lines: Lines) -> bool:
    """Whether playing on along the known line is surely cheapest, which is far quicker to check than to find.

    Any other path is made of stretches on one slot or one line, each entered at a price. None may save that much.
    """
    straight = lines.playing[1:, lines.known, None]
    if not (len(straight) and np.isfinite(straight).all()):
        return False
    held = straight - (HOLD_PRICE + costs.hold[1:, None] + costs.level[1:])
    along, jumping = straight - lines.playing[1:], straight - (costs.jump[1:, None] + lines.level[1:])
    along_price = min(RESUME_PRICE, lines.drift_price) if lines.phases > 1 else RESUME_PRICE
    moves = (held, held, FREEZE_PRICE), (along, along, along_price), (jumping, along, CATCH_UP_PRICE)
    return all(_most_saved(first, later) < price - _ROUNDING for first, later, price in moves)


def _most_saved(first: Floats, later: Floats) -> float:
    """By any run of rows in one column, where its first row saves `first` and each other `later`."""
    sums = np.cumsum(np.maximum(later, -REWIND_PRICE), axis=0, dtype=float)  # an infinite cost would spoil the sums
    return float((sums + np.maximum.accumulate(first - sums)).max())


def searched_path(costs: Costs, lines: Lines, cadenced: Flags, start: Start) -> Path:
    """The same, by trying every move."""
    trellis = _Trellis(costs, lines, cadenced)
    trellis.fill(start)
    # A freeze that is still going on has yet to pay for its end.
    held = bool(trellis.held[-1].min() + CATCH_UP_PRICE / 2 < trellis.playing[-1].min())
    place, rows = int((trellis.held if held else trellis.playing)[-1].argmin()), []
    for row in range(len(cadenced) - 1, -1, -1):
        column, line = (place, trellis.left[row, place]) if held else (lines.columns[row, place], place)
        before = trellis.state_before(row, place, held) if row else (place, held, False)
        rows.append((column, line, held, before[2]))
        place, held, _ = before
    return Path(*(np.array(part) for part in zip(*reversed(rows), strict=True)))


class _Trellis:
    """The least cost of every state. Moves are worked out afterwards for the best path alone, to save work."""

    def __init__(self, costs: Costs, lines: Lines, cadenced: Flags) -> None:
        self._costs, self._lines, self._cadenced = costs, lines, cadenced
        self._drift_price = lines.drift_price
        self.playing, self.held = np.empty(lines.columns.shape), np.empty(costs.level.shape)  # by line; by slot
        self.left = np.empty(costs.level.shape, np.int32)  # the line that each freeze left

    def fill(self, start: Start) -> None:
        costs, lines = self._costs, self._lines
        self.playing[0], self.held[0], self.left[0] = np.inf if start.settled else START_PRICE, np.inf, lines.known
        if not start.settled:  # a search gives the lag to a slot, and leaves the phase open
            self.playing[0, np.abs(np.arange(lines.columns.shape[1]) - lines.known) <= lines.phases // 2] = _ROUNDING
        if start.held_column is None:
            self.playing[0, lines.known] = 0
        else:
            self.held[0, start.held_column] = 0
        for row in range(1, len(self.playing)):
            playing, held, was = self.playing[row - 1], self.held[row - 1], lines.columns[row - 1]
            by_slot = np.full(len(held), np.inf)
            np.minimum.at(by_slot, was, playing)

            cheapest = np.minimum.accumulate(np.minimum(by_slot, held))
            jumps = np.minimum(cheapest + JUMP_PRICE, cheapest[-1] + REWIND_PRICE)[lines.columns[row]] + costs.jump[row]
            np.minimum.at(jumps, self.left[row - 1], self._catching_up(row))
            along = np.minimum(playing, held[was] + RESUME_PRICE)
            if lines.phases > 1:
                drifted = playing + self._drift_price
                np.minimum(along[1:], drifted[:-1], out=along[1:])
                np.minimum(along[:-1], drifted[1:], out=along[:-1])
            np.minimum(along + lines.playing[row], jumps + lines.level[row], out=self.playing[row])

            freeze = by_slot + self._freeze_price(row)
            starting = np.flatnonzero((playing == by_slot[was]) & (freeze < held)[was])
            self.left[row] = self.left[row - 1]
            self.left[row, was[starting]] = starting
            holding = (CADENCE_PRICE if self._cadenced[row] else HOLD_PRICE) + costs.hold[row]
            np.add(np.minimum(freeze, held) + holding, costs.level[row], out=self.held[row])

    def state_before(self, row: int, place: int, is_held: bool) -> tuple[int, bool, bool]:
        """The line or slot, whether it was held, and whether the move was a step. It repeats the sums of `fill`."""
        lines, playing, held = self._lines, self.playing[row - 1], self.held[row - 1]
        was = lines.columns[row - 1]
        if is_held:
            line = int(self.left[row, place])
            began = was[line] == place and playing[line] + self._freeze_price(row) < held[place]
            return (line, False, False) if began else (place, True, False)
        total = self.playing[row, place] + _ROUNDING
        before_playing = total - lines.playing[row, place]
        if playing[place] <= before_playing:
            return place, False, False
        for line in (place - 1, place + 1) if lines.phases > 1 else ():
            if 0 <= line < len(playing) and playing[line] + self._drift_price <= before_playing:
                return line, False, False
        if held[was[place]] + RESUME_PRICE <= before_playing:
            return int(was[place]), True, True
        catching_up = np.where(self.left[row - 1] == place, self._catching_up(row), np.inf)
        if catching_up.min() + lines.level[row, place] <= total:
            return int(catching_up.argmin()), True, True
        column, back = lines.columns[row, place], REWIND_PRICE - JUMP_PRICE
        playing, held = playing + back * (was > column), held + back * (np.arange(len(held)) > column)
        from_held = bool(held.min() < playing.min())
        return int((held if from_held else playing).argmin()), from_held, True

    def _freeze_price(self, row: int) -> float:
        return CADENCE_PRICE if self._cadenced[row] else FREEZE_PRICE

    def _catching_up(self, row: int) -> Floats:
        """By the slot that was held."""
        held: Floats = self.held[row - 1]
        jump = float(self._costs.jump[row])
        if not self._cadenced[row]:
            return held + (CATCH_UP_PRICE + jump)
        change = self._costs.advance[row, self._lines.columns[row, self.left[row - 1]]]
        return np.asarray(held + CADENCE_PRICE + np.minimum(change, jump))
