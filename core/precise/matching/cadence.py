"""Whether a link shows each picture two or three times, where too little moves for the repeats to stand out.

An encoder goes on refining a repeated picture, which hides the beat in the output's own changes. Played straight
through, such a link fits best at its mean lag, which is up to a frame late. So each beat is tried against the source.
"""

from dataclasses import dataclass

import numpy as np

from core.history.source import SourceSlots
from core.media.picture import Floats, Ints
from core.precise.matching.costs import Costs
from core.precise.matching.output_cells import CYCLES, Beat, OutputCells

NEAR_SLOTS = 2
MIN_ROWS = 12
BEAT = 0.3  # by how much new pictures change more than repeats, in the mean logarithm
BETTER, RIVAL, REFUTED = 1.0, -0.5, -1.5  # in standard errors
LEAST_SCATTER = 0.2  # of a row's logarithm of error; a source on twos fits both ways, and proves nothing


@dataclass(frozen=True)
class Cadence:
    beat: Beat | None = None
    slots_on: int = 0  # from the line that was tried, to the one on which a beat that was just found fits best
    doubtful: bool = False  # one that was not taken fits nearly as well, at another lag

    def repeats(self, output: OutputCells) -> Ints:
        """By row: how many times its picture has been shown before."""
        if self.beat is None:
            return np.zeros(len(output), int)
        return np.asarray(np.rint((output.times_s - self.beat.time_s) / output.format.frame_s) % self.beat.cycle, int)


def find_cadence(columns: Ints, output: OutputCells, slots: SourceSlots, costs: Costs) -> Cadence:
    """`columns` are the slots of a line that moves on by one in each row, and is within two of the link's."""
    rows, known = _comparable_rows(columns, output, slots, costs), Cadence(output.beat)
    if len(rows) < MIN_ROWS:
        return known
    changes, source_changes = (np.log(each[1:] + 0.01) for each in (output.energies, costs.slot_motion[columns]))

    def fit(cadence: Cadence) -> tuple[Floats, int]:
        """By row, at the lag that fits best, and the place of that lag."""
        near = (columns - cadence.repeats(output))[rows] + np.arange(-NEAR_SLOTS, NEAR_SLOTS + 1)[:, None]
        errors = np.log1p(costs.error[rows, near])
        best = int(errors.sum(axis=1).argmin())
        return errors[best], best

    def lead(cadence: Cadence, other: Cadence) -> float:
        gains = fit(other)[0] - fit(cadence)[0]
        return float(gains.sum() / np.sqrt((gains**2 + LEAST_SCATTER**2).sum()))

    def stress(cadence: Cadence, values: Floats) -> float:
        new = cadence.repeats(output)[1:] == 0
        return float(values[new].mean() - values[~new].mean()) if 0 < new.mean() < 1 else 0.0

    def phases(cycle: int) -> list[Cadence]:
        return [Cadence(Beat(cycle, float(output.times_s[0]) + at * output.format.frame_s)) for at in range(cycle)]

    if known.beat and lead(known, Cadence()) < REFUTED:
        known = Cadence()
    beating = [(each, others) for others in map(phases, CYCLES) for each in others if stress(each, changes) > BEAT]
    if not beating:
        return known
    best, others = min(beating, key=lambda pair: fit(pair[0])[0].sum())
    # An encoder that trails by half a frame fits every phase of a beat better than it fits a line.
    if all(lead(best, other) > BETTER for other in (Cadence(), known, *others) if other is not best):
        return Cadence(best.beat, fit(best)[1] - NEAR_SLOTS)
    rival = fit(best)[1] != fit(known)[1] and lead(best, known) > RIVAL
    return Cadence(known.beat, doubtful=rival and stress(best, source_changes) < BEAT)  # or the beat is the source's


def _comparable_rows(columns: Ints, output: OutputCells, slots: SourceSlots, costs: Costs) -> Ints:
    """Each batch has its own tracks, so all the slots that a row is tried at must lie in one."""
    first, last = columns - NEAR_SLOTS - max(CYCLES) + 1, columns + NEAR_SLOTS
    rows = np.flatnonzero((first >= 0) & (last < len(slots.batch)) & costs.known[columns] & ~output.blank)
    in_one = slots.batch[first[rows]] == slots.batch[last[rows]]
    return np.asarray(rows[in_one & costs.plausible[rows].any(axis=1)])
