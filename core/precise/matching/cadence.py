"""Pictures that are shown two or three times: by a link that lowers the frame rate, or by the source itself."""

from dataclasses import dataclass

import numpy as np

from core.history.source import SourceSlots
from core.media.picture import Flags, Floats, Ints, VideoFormat

CYCLES = (2, 3)  # frames
STANDS_OUT = 4.0  # a new picture's change, over that of its repeats
HABIT = 0.7  # the share of cycles in a stretch
STRETCH_S = 1.5
COPY = 0.1  # a repeat's change, over that of the new pictures on both sides of it
COPY_HABIT = 0.4  # of the slots that lie between the largest changes
NEW_PICTURE = 1.0  # the least such change, in levels squared


def showings(energies: Floats, video: VideoFormat) -> Ints:
    """For each instant's mean squared change, how many times the pictures around it are shown.

    Only a steady beat counts, since an encoder short of bits also leaves the odd frame unchanged.
    """
    fields = video.instants_per_frame
    change = energies[::fields]
    found = np.ones(len(change), int)
    for cycle in CYCLES:
        if len(change) < 4 * cycle:
            continue
        repeats = np.lib.stride_tricks.sliding_window_view(change[1:], cycle - 1).max(axis=1)
        beats = change[: len(repeats)] > STANDS_OUT * repeats
        half = max(round(STRETCH_S / video.frame_s / cycle / 2), 1)
        for phase in range(cycle):
            padded = np.pad(beats[phase::cycle], half, mode="symmetric")
            steady = np.convolve(padded, np.ones(2 * half + 1), mode="valid") > HABIT * (2 * half + 1)
            # Asking for most of the beats cuts each end of a stretch short, so it runs on for as long as they do.
            runs = np.cumsum(~beats[phase::cycle])
            steady |= beats[phase::cycle] & np.isin(runs, runs[steady & beats[phase::cycle]])
            found[steady[np.minimum(np.arange(len(change)) // cycle, len(steady) - 1)]] = cycle
    return np.repeat(found, fields)[: len(energies)]


@dataclass(frozen=True)
class Pictures:
    """By row: the slot at which the source first had its picture to show, and the next slot that it could be told from.

    A link that takes one of a picture's copies, as from 25p carried as 50p, might have taken any. Its delay is then
    to the first, and only other pictures are its rivals. A copy that has a row of its own counts as a picture.
    """

    first: Ints
    after: Ints


def pictures_shown(columns: Ints, copies: Flags) -> Pictures:
    """`columns` is each row's slot, and `copies` marks the slots that repeat the one before."""
    slots, last = np.arange(len(copies)), len(copies) - 1
    first = np.maximum.accumulate(np.where(copies, 0, slots))[columns]
    beside = np.minimum(columns + 1, last)
    after = np.minimum.accumulate(np.where(copies, last, slots)[::-1])[::-1][beside]
    earlier, later = np.append(-1, columns[:-1]), np.append(columns[1:], last)
    return Pictures(np.clip(earlier + 1, first, columns), np.where(later >= after, after, beside))


def source_copies(slots: SourceSlots, slot_motion: Floats, slots_per_row: float) -> Flags:
    """By slot. `slot_motion` is the tracks' mean squared change into each."""
    fills_gap = np.append(False, (np.diff(slots.batch) == 0) & (np.diff(slots.instant) == 0)) & slots.known
    if slots_per_row < 1.5:
        return np.asarray(fills_gap)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(slot_motion, 2), 5)
    beside = np.minimum(near[:, :2].max(axis=1), near[:, 3:].max(axis=1))
    copies = (beside > NEW_PICTURE) & (slot_motion < COPY * beside)
    clearest = (beside > NEW_PICTURE) & (beside >= np.percentile(beside, 75))
    copies &= copies[clearest].sum() > COPY_HABIT * clearest.sum()  # uneven motion looks the same now and then
    runs = np.cumsum(~copies)
    copies &= np.bincount(runs)[runs] <= np.ceil(slots_per_row - 0.01)  # a longer run hides a picture that barely moved
    return np.asarray(copies | fills_gap)
