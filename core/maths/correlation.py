"""Correlation of two feature streams at every offset."""

from typing import cast

import numpy as np

from core.media.picture import Floats


def sliding_correlation(long: Floats, short: Floats, min_pairs: int) -> Floats:
    """Pearson's r of `short` against each stretch of `long`, leaving out NaNs.

    The result is NaN where fewer than `min_pairs` pairs remain, and 0 where either side is constant.
    """
    has_long, has_short = np.isfinite(long).astype(float), np.isfinite(short).astype(float)
    a, b = _centred(long), _centred(short)
    pairs = np.correlate(has_long, has_short)
    count = np.maximum(pairs, 1)
    sum_a, sum_b = np.correlate(a, has_short), np.correlate(has_long, b)
    spread_a = np.maximum(np.correlate(a * a, has_short) - sum_a**2 / count, 0)
    spread_b = np.maximum(np.correlate(has_long, b * b) - sum_b**2 / count, 0)
    r = (np.correlate(a, b) - sum_a * sum_b / count) / np.sqrt(spread_a * spread_b + 1e-9)
    return cast(Floats, np.where(pairs >= min_pairs, np.clip(r, -1, 1), np.nan))


def mismatch_curve(original: Floats, processed: Floats) -> Floats:
    """S of TR-08-433b, equation 11: the spread of the difference of two streams that each have unit spread.

    That is sqrt(2 - 2r). Entry n sets processed[0] against original[n]. It is 2, the worst, where data are lacking.
    """
    r = sliding_correlation(original, processed, max(len(processed) // 2, 3))
    return np.sqrt(2 - 2 * np.nan_to_num(r, nan=-1))


def spread(stream: Floats) -> float:
    """The standard deviation over time, leaving out NaNs."""
    defined = stream[np.isfinite(stream)]
    return float(defined.std(ddof=1)) if len(defined) > 1 else 0.0


def _centred(stream: Floats) -> Floats:
    defined = np.isfinite(stream)
    return np.where(defined, stream - (stream[defined].mean() if defined.any() else 0), 0)
