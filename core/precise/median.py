"""The median of a short array, which the fits take hundreds of times a second."""

from core.media.picture import Floats


def median(values: Floats) -> float:
    """Of one or more numbers, none of them NaN. At these sizes np.median spends most of its time on its checks."""
    ordered = values.copy()
    ordered.sort()
    return (float(ordered[(len(ordered) - 1) // 2]) + float(ordered[len(ordered) // 2])) / 2
