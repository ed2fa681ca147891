"""The causal match of least total cost, by dynamic programming. It takes the place of stages 3 to 5.

A row's cost is the logarithm of its error, so that lightly and heavily coded scenes count alike. Each repeat or
jump has a price, so where the pictures cannot tell, the path with the fewest events wins. A steady cadence, such as
every frame shown twice, is one event and not many.

An encoder leaves a block as it was until it is wrong enough, so in slow scenes a picture looks most like a source
frame older than its own. Two things allow for that: half the cost comes from the pixels that have just changed, and
a frame later than the best match is forgiven a slightly higher error.
"""

import math
from dataclasses import dataclass

import numpy as np

from core.full_reference.vfd.surface import Surface
from core.full_reference.vfd.verdict import NOISE_FLOOR, resembles
from core.media.picture import Floats, Ints

REPEAT_COST = 0.15
JUMP_COST = 0.45
CADENCE_COST = 1.5  # to enter one, and to leave it
CADENCE_UPKEEP = 0.003  # for each row, so that plain video wins a tie
MAX_SHOWINGS = 6
STALE_COST = 0.3  # how much better an older frame may fit through stale blocks alone
STALE_DISCOUNT = 0.9
WORST_COST = 3.0  # so that a few stray pictures cannot drag the path away
CENTRE_PULL = 1e-6  # so that a still passage stays where it was looked for
STEP_SLACK = 0.1  # timestamps are often rounded to a millisecond


@dataclass(frozen=True)
class _Cadences:
    """Every place in every cadence, as states numbered from 1; state 0 is plain video."""

    previous: Ints  # the state that leads to each
    steps: Ints  # into each, in natural steps

    @classmethod
    def all(cls, interlaced: bool) -> "_Cadences":
        showings = range(2, MAX_SHOWINGS + 1)
        cycles = [[0] * (count - 1) + [count] for count in showings]
        if interlaced:  # a repeated frame goes back a field
            cycles += [[1, -1] * (count - 1) + [1, 2 * count - 1] for count in showings[:2]]
        previous: list[int] = []
        for cycle in cycles:
            previous += np.roll(1 + len(previous) + np.arange(len(cycle)), 1).tolist()
        return cls(np.array(previous), np.concatenate(cycles))


def best_causal_path(surface: Surface) -> Ints:
    """The source instant for each row. The path runs on past the source's ends, where the rows do."""
    costs, cadences = _costs(surface), _Cadences.all(interlaced=surface.backward > 0)
    total = np.vstack([costs[0], np.tile(costs[0] + CADENCE_COST, (len(cadences.steps), 1))])  # by state and column
    came_from = np.zeros((len(costs), *total.shape), np.int32)
    for row in range(1, len(costs)):
        slide, natural = int(surface.first[row] - surface.first[row - 1]), surface.steps[row]
        plain, plain_origin = _plain_step(total, slide, natural, surface.backward)
        in_cadence, cadence_origin = _cadence_step(total, slide, natural, cadences)
        enters = plain + CADENCE_COST < in_cadence
        came_from[row] = np.vstack([plain_origin, np.where(enters, plain_origin, cadence_origin)])
        total = np.vstack([plain, np.minimum(plain + CADENCE_COST, in_cadence) + CADENCE_UPKEEP]) + costs[row]
    cells = [int(total.argmin())]
    for row in range(len(costs) - 1, 0, -1):
        cells.append(came_from[row].ravel()[cells[-1]])
    return np.asarray(surface.first + np.array(cells[::-1]) % costs.shape[1])


def _costs(surface: Surface) -> Floats:
    costs = np.zeros(surface.errors.shape)
    columns = np.arange(surface.errors.shape[1])
    for row in np.flatnonzero(resembles(surface, surface.best)):
        held = np.flatnonzero(np.isfinite(surface.errors[row]))
        errors = np.array([surface.errors[row, held], surface.fresh_errors[row, held]])
        cost = np.log(errors + NOISE_FLOOR).mean(axis=0)
        cost -= cost.min()
        later = slice(int(cost.argmin()), None)
        cost[later] -= STALE_DISCOUNT * np.minimum(cost[later], STALE_COST)
        costs[row] = np.interp(columns, held, cost)
    return np.asarray(np.minimum(costs, WORST_COST) + CENTRE_PULL * np.abs(columns - columns.mean()))


def _plain_step(total: Floats, slide: int, natural: float, backward: int) -> tuple[Floats, Ints]:
    """The cheapest way, from any state, into each column of the next row, whose window is `slide` instants later.

    Returns its cost, and the cell of `total` that it comes from.
    """
    leaving = np.vstack([total[0], total[1:] + CADENCE_COST])
    state, cheapest = leaving.argmin(axis=0), leaving.min(axis=0)
    columns = np.arange(len(cheapest))
    cheapest_so_far = np.maximum.accumulate(np.where(cheapest == np.minimum.accumulate(cheapest), columns, 0))
    origin = cheapest_so_far[np.minimum(columns + slide, columns[-1])]
    arrival = cheapest[origin] + JUMP_COST
    # Between two frame rates, both nearest steps are free.
    free = dict.fromkeys((math.floor(natural + STEP_SLACK), math.ceil(natural - STEP_SLACK)), 0.0)
    for step, price in ({-backward: REPEAT_COST, 0: REPEAT_COST} | free).items():
        wanted = columns + slide - step
        start = wanted % len(columns)
        offer = np.where(start == wanted, cheapest[start] + price, np.inf)
        origin = np.where(offer <= arrival, start, origin)
        arrival = np.minimum(offer, arrival)
    return arrival, state[origin] * len(columns) + origin


def _cadence_step(total: Floats, slide: int, natural: float, cadences: _Cadences) -> tuple[Floats, Ints]:
    """As `_plain_step`, for going on in each cadence."""
    width = total.shape[1]
    steps = np.maximum(np.rint(cadences.steps * natural).astype(int), -1)
    wanted = np.arange(width) + slide - steps[:, None]
    origin = cadences.previous[:, None] * width + wanted % width
    return np.where((wanted >= 0) & (wanted < width), total.ravel()[origin], np.inf), origin
