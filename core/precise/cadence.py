"""Whether the output repeats pictures as a habit, as a link does when it lowers the frame rate."""

import numpy as np

from core.picture import Flags
from core.precise.output import Output

REPEAT_SHARE = 0.25  # of the change on both sides of it
MIN_CHANGE = 0.01  # levels squared
HABIT = 0.25  # the share of instants in a second


def cadenced(output: Output) -> Flags:
    change = output.energies
    reach = 3 * output.format.instants_per_frame
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(change, reach, mode="edge"), reach)
    around = np.minimum(windows[: len(change)].max(axis=1), windows[reach + 1 :].max(axis=1))
    repeats = (change < REPEAT_SHARE * around) & (around > MIN_CHANGE)
    half = max(round(0.5 / output.format.instant_s), 1)
    share = np.convolve(np.pad(repeats, half, mode="symmetric"), np.ones(2 * half + 1) / (2 * half + 1), mode="valid")
    return share > HABIT
