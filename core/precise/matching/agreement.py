"""Whether the output moves as the source does, which a fixed camera's background cannot fake."""

from dataclasses import dataclass

import numpy as np

from core.history.source import SourceSlots
from core.media.picture import Flags, Ints
from core.precise.matching.output_cells import OutputCells

MIN_ROWS = 4
CLEAR_MOTION = 4.0  # levels squared
ABSENT = 0.3  # as a correlation and as a slope


@dataclass(frozen=True)
class Agreement:
    correlation: float  # over each batch's rows, weighted by how clearly the source moves in it
    contradicted: Flags  # by row: the source clearly moves, and none of that is in the output


def agreement(output: OutputCells, slots: SourceSlots, columns: Ints, use: Flags) -> Agreement:
    contradicted = np.zeros(len(output), bool)
    total = weight = 0.0
    for number in np.unique(slots.batch[columns[use]]).tolist():
        batch, rows = slots.batches[number], np.flatnonzero(use & (slots.batch[columns] == number))
        if batch.tracks is None or len(rows) < MIN_ROWS:
            continue
        cells = np.array(batch.tracks.cells)
        visible = output.visible[cells]
        sent = batch.tracks.values[visible][:, slots.instant[columns[rows]] + batch.format.instants_per_frame].T
        seen = output.means[rows[:, None], cells[visible]]
        sent, seen = sent - sent.mean(axis=0), seen - seen.mean(axis=0)
        shared, sent_energy, seen_energy = (float((a * b).sum()) for a, b in ((sent, seen), (sent, sent), (seen, seen)))
        correlation = shared / np.sqrt(sent_energy * seen_energy + 1e-6)
        clarity = min(sent_energy / max(sent.size, 1) / CLEAR_MOTION, 1)
        contradicted[rows] = clarity == 1 and correlation < ABSENT and shared < ABSENT * sent_energy
        total, weight = total + correlation * clarity * len(rows), weight + clarity * len(rows)
    return Agreement(total / weight if weight else 0.0, contradicted)
