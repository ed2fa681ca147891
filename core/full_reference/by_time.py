"""Pairing by time the pictures that could not be paired by their look, so that a score includes the worst of them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import groupby
from statistics import median_low

from core.full_reference.vfd.verdict import FOREIGN_FLOOR, OUTLIER
from core.media.picture import VideoFormat

NEIGHBOURS = 15  # matches on one side of a gap that give its delay; the nearest are often damaged too


def without_concealment(matched: Sequence[int | None], errors: Sequence[float]) -> tuple[int | None, ...]:
    """`matched` less the repeats that are damage. `errors` holds each match's mean squared error.

    A decoder that has lost data paints over its last picture, which looks most like a repeat of it. A true freeze
    stays as good as the picture that froze, so repeats that get far worse are not taken for one.
    """
    runs: list[list[int]] = []  # each new source instant, and then its repeats
    newest = -1
    for at, shown in enumerate(matched):
        if shown is not None:
            if shown > newest:
                runs.append([])
                newest = shown
            runs[-1].append(at)
    spoilt = (run for run in runs if max(errors[at] for at in run) > OUTLIER * errors[run[0]] + FOREIGN_FLOOR)
    concealed = {at for run in spoilt for at in run[1:]}
    return tuple(None if at in concealed else shown for at, shown in enumerate(matched))


def filled_by_time(
    matched: Sequence[int | None], processed_s: Sequence[float], source_s: Sequence[float], source: VideoFormat
) -> tuple[int | None, ...]:
    """`matched` with each gap given the source instants that were due then, at the delay of the nearer matches.

    `matched` holds a source instant or None for each processed instant, and never goes back by a whole frame.
    `processed_s` and `source_s` are the times of all instants. Times are used, not counts, since lost frames leave
    no picture. None stays only where the time lies before or after the source.
    """
    known = [(at, shown) for at, shown in enumerate(matched) if shown is not None]
    delays_s = [processed_s[at] - source_s[shown] for at, shown in known]
    filled, earliest = list(matched), 0
    gaps = (at for at, shown in enumerate(matched) if shown is None and known)
    for following, gap in groupby(gaps, key=lambda at: bisect_left(known, (at, 0))):
        sides = []  # the time of the match on each side, and the delay there
        if following:
            at, earliest = known[following - 1]
            sides.append((processed_s[at], median_low(delays_s[max(following - NEIGHBOURS, 0) : following])))
        latest = len(source_s) - 1
        if following < len(known):
            at, latest = known[following]
            sides.append((processed_s[at], median_low(delays_s[following : following + NEIGHBOURS])))
        for at in gap:
            _, delay_s = min((abs(time_s - processed_s[at]), delay_s) for time_s, delay_s in sides)
            due_s = processed_s[at] - delay_s
            if len(sides) == 2 or source_s[0] - source.instant_s / 2 < due_s < source_s[-1] + source.instant_s / 2:
                filled[at] = earliest = _within(_nearest(source_s, due_s), earliest, latest, source.instants_per_frame)
    return tuple(filled)


def _nearest(times_s: Sequence[float], time_s: float) -> int:
    after = min(bisect_left(times_s, time_s), len(times_s) - 1)
    return min(max(after - 1, 0), after, key=lambda at: abs(times_s[at] - time_s))


def _within(instant: int, earliest: int, latest: int, per_frame: int) -> int:
    """Moved by whole frames, so that a first field stays a first field, to keep the map from going back."""
    frame, field = divmod(instant, per_frame)
    return min(max(frame, earliest // per_frame), latest // per_frame) * per_frame + field
