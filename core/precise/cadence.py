"""Whether the output shows each picture two or three times, as a link does when it lowers the frame rate."""

import numpy as np

from core.picture import Flags
from core.precise.output import Output

CYCLES = (2, 3)  # frames
STANDS_OUT = 4.0  # a new picture's change, over that of its repeats
HABIT = 0.7  # the share of cycles in a stretch
STRETCH_S = 1.5


def cadenced(output: Output) -> Flags:
    """By row. Only a steady beat counts, since an encoder short of bits also leaves the odd frame unchanged."""
    fields = output.format.instants_per_frame
    change = output.energies[::fields]
    found = np.zeros(len(change), bool)
    for cycle in CYCLES:
        if len(change) < 4 * cycle:
            continue
        repeats = np.lib.stride_tricks.sliding_window_view(change[1:], cycle - 1).max(axis=1)
        beats = change[: len(repeats)] > STANDS_OUT * repeats
        half = max(round(STRETCH_S / output.format.frame_s / cycle / 2), 1)
        for phase in range(cycle):
            padded = np.pad(beats[phase::cycle], half, mode="symmetric")
            steady = np.convolve(padded, np.ones(2 * half + 1), mode="valid") > HABIT * (2 * half + 1)
            found |= steady[np.minimum(np.arange(len(change)) // cycle, len(steady) - 1)]
    return np.repeat(found, fields)[: len(output)]
