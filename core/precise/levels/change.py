"""Whether new blocks show that the link has changed, or only that its fit does not reach their colours."""

import numpy as np

from core.maths.least_squares import median
from core.media.picture import Floats
from core.precise.levels.fit import CHANGE_LEVELS, BlockPairs, LevelFit

# How fast the fit's error may vary with colour: in levels, for each level between two colours.
STRAIGHT, CURVED, TONE_MAPPED = 0.0, 0.25, 1.0


def departure_from_alike(fit: LevelFit, known: BlockPairs, blocks: BlockPairs, slack: float) -> Floats:
    """By plane, as a multiple of what would mean a change: how far blocks lie from the known ones of nearest colour.

    A link that has not changed treats a colour as it did before, even where no line or curve of one plane says how.
    """
    new, old = np.nan_to_num(blocks.source), np.nan_to_num(known.source)
    squares = (new**2).sum(axis=1)[:, None] + (old**2).sum(axis=1) - 2 * new @ old.T
    nearest = squares.argmin(axis=1)
    apart = np.linalg.norm(new - old[nearest], axis=1)
    differences = np.abs(fit.misfits(blocks) - fit.misfits(known)[nearest])
    sizes = differences / (CHANGE_LEVELS + slack * apart)[:, None]
    return np.array([median(np.nan_to_num(each)) for each in sizes.T])
