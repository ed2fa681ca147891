"""The cheapest account of which source instant each processed instant shows (Viterbi).

Playing on is free and every event has a price, so where the features allow several frames equally, the path with
the fewest events wins. Each source slot has two states: *fresh*, shown for the first time, and *held*.
"""

import math
from dataclasses import dataclass

import numpy as np

from core.picture import Flags, Floats, Ints
from core.precise.costs import Costs

FREEZE_PRICE = 2.5
HOLD_PRICE = 0.25  # for each instant held
CATCH_UP_PRICE = 2.0  # to the delay from before the freeze
RESUME_PRICE = 3.0  # from where the freeze began
JUMP_PRICE = 9.0
REWIND_PRICE = 18.0
CADENCE_PRICE = 0.2  # replaces the freeze and catch-up prices where the output repeats pictures all the time


@dataclass(frozen=True)
class Start:
    """Where an earlier path left off, as the state of the first row."""

    column: int
    held_since_s: float | None = None


@dataclass(frozen=True)
class Path:
    columns: Ints
    held: Flags
    stepped: Flags  # reached by a priced move
    cost: float


def best_path(costs: Costs, times_s: Floats, period_s: float, cadenced: Flags, start: Start, *, fields: bool) -> Path:
    """`period_s` is that of the source's slots; `fields` says that the rows are fields."""
    rows, width = costs.level.shape
    slots = np.arange(width)
    fresh, held = np.full(width, JUMP_PRICE), np.full(width, np.inf)
    (fresh if start.held_since_s is None else held)[start.column] = 0
    shown_s = np.full(width, times_s[0] if start.held_since_s is None else start.held_since_s)
    # For each row and state, the state before it: a column, plus the width if it was held.
    fresh_from, held_from = np.zeros((rows, width), np.int32), np.zeros((rows, width), np.int32)

    for row in range(1, rows):
        advances = natural_advances((times_s[row] - times_s[row - 1]) / period_s)
        either = np.minimum(fresh, held)
        cheapest = np.minimum.accumulate(either)
        source = np.maximum.accumulate(np.where(either == cheapest, slots, 0))
        source = source + width * (held[source] < fresh[source])
        best = np.minimum(cheapest + JUMP_PRICE, cheapest[-1] + REWIND_PRICE) + costs.jump[row]
        came = np.where(cheapest + JUMP_PRICE <= cheapest[-1] + REWIND_PRICE, source, source[-1])

        for advance in advances:
            change = costs.advance[row] if advance or fields else np.full(width, costs.hold[row])
            _offer(best, came, advance, fresh, change, 0)
            if advance:
                _offer(best, came, advance, held + RESUME_PRICE, change, width)

        reached = slots + np.rint((times_s[row] - shown_s) / period_s).astype(int)
        targets = np.minimum(reached, width - 1)
        if cadenced[row]:
            catch_up = held + CADENCE_PRICE + np.minimum(costs.advance[row, targets], costs.jump[row])
        else:
            catch_up = held + CATCH_UP_PRICE + costs.jump[row]
        catch_up[reached >= width] = np.inf
        np.minimum.at(best, targets, catch_up)
        won = np.flatnonzero(catch_up == best[targets])
        came[targets[won]] = won + width

        freeze = fresh + (CADENCE_PRICE if cadenced[row] else FREEZE_PRICE)
        begins = freeze < held
        held_from[row], fresh_from[row] = slots + width * ~begins, came
        shown_s[begins] = times_s[row - 1]
        held = np.minimum(freeze, held) + (HOLD_PRICE + costs.hold[row]) + costs.level[row]
        fresh = best + costs.level[row]

    # A freeze that is still going on has yet to pay for its end.
    totals = np.concatenate([fresh, held + CATCH_UP_PRICE / 2])
    states = np.zeros(rows, int)
    states[-1] = totals.argmin()
    for row in range(rows - 1, 0, -1):
        states[row - 1] = (held_from if states[row] >= width else fresh_from)[row, states[row] % width]
    columns, is_held = states % width, states >= width
    return Path(columns, is_held, _stepped(columns, is_held, times_s, period_s), float(totals.min()))


def natural_advances(slots: float) -> tuple[int, ...]:
    """How many source slots one output instant may move on by for free. Unlike rates allow two."""
    if abs(slots - round(slots)) < 0.1:
        return (round(slots),)
    return math.floor(slots), math.ceil(slots)


def _offer(best: Floats, came: Ints, advance: int, before: Floats, change: Floats, state: int) -> None:
    """Move every state on by `advance` columns, where that beats what `best` holds."""
    if advance < len(best):
        offer = before[: len(best) - advance] + change[advance:]
        better = np.flatnonzero(offer <= best[advance:])
        best[better + advance], came[better + advance] = offer[better], better + state


def _stepped(columns: Ints, held: Flags, times_s: Floats, period_s: float) -> Flags:
    moves = zip(np.diff(columns).tolist(), (np.diff(times_s) / period_s).tolist(), strict=True)
    unnatural = np.array([move not in natural_advances(slots) for move, slots in moves], bool)
    return np.append(False, ~held[1:] & (held[:-1] | unnatural))
