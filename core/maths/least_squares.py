"""The straight line under every gain and offset that is fitted by least squares, and a quick median.

The methods differ only in the weights that they give the line. The precise method alone fits another kind of line.
"""

import numpy as np

from core.media.picture import Floats
from core.results.reading import Series

MIN_SPAN = 10  # levels; points closer together than this give no gain (TR-08-433b, section 5.2)


def straight_line(points: Series, weights: Floats | None = None) -> tuple[float, float]:
    """The slope and intercept of y against x."""
    share = np.full(len(points.x), 1 / len(points.x)) if weights is None else weights / weights.sum()
    mean_x, mean_y = share @ points.x, share @ points.y
    leverage = share * (points.x - mean_x)
    gain = leverage @ (points.y - mean_y) / max(leverage @ (points.x - mean_x), 1e-12)
    return float(gain), float(mean_y - gain * mean_x)


def median(values: Floats) -> float:
    """Of one or more numbers, none of them NaN. At these sizes np.median spends most of its time on its checks."""
    ordered = values.copy()
    ordered.sort()
    return (float(ordered[(len(ordered) - 1) // 2]) + float(ordered[len(ordered) // 2])) / 2
