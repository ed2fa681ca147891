"""Every steady way of playing the source near a known one.

A *line* is a lag and a speed. It fixes the source instant that each processed instant shows, whatever the two frame
rates, so the repeats and drops that a rate converter must make lie on it, and any others do not.
"""

from dataclasses import dataclass

import numpy as np

from core.history.source import SourceSlots
from core.media.picture import Floats, Ints
from core.precise.matching.costs import Costs
from core.precise.matching.output_cells import OutputCells
from core.precise.median import median

PHASES = 6  # lines to a source slot, where the two frame rates do not keep step
BESIDE_PRICE = 0.1  # for a row that falls on the next line's slot, as one between two lines may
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

    @property
    def known(self) -> int:
        return int(np.abs(self.extra_lags_s).argmin())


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
    playing = level + change
    if not in_step:
        playing += OFF_SLOT_PRICE * np.minimum(np.abs(wanted_s - slots.times_s[columns]) / slots.period_s, 1)
        columns, level, playing = _or_beside(columns, level, playing)
    beat = min(abs(ratio - round(ratio)) for ratio in (per_row, 2 * per_row, 1 / per_row) if ratio > 0.75)
    return Lines(source_s, extra_lags_s, columns, level, playing, phases, IN_STEP <= beat < SLOW_BEAT)


def _or_beside(columns: Ints, level: Floats, playing: Floats) -> tuple[Ints, Floats, Floats]:
    best = columns.copy(), level.copy(), playing.copy()
    for here, beside in ((np.s_[:, 1:], np.s_[:, :-1]), (np.s_[:, :-1], np.s_[:, 1:])):
        offered = playing[beside] + BESIDE_PRICE
        cheaper = offered < best[2][here]
        np.copyto(best[0][here], columns[beside], where=cheaper)
        np.copyto(best[1][here], level[beside], where=cheaper)
        np.copyto(best[2][here], offered, where=cheaper)
    return best
