"""What one hop of a chain adds. Every point is measured against the same source, so errors do not add up."""

from collections.abc import Mapping

from core.results.metrics import METRICS, HopRule, Metric
from core.results.result import Hop, Result

Figures = Mapping[str, float | None]  # by the name of the metric

_BY_NAME = {metric.name: metric for metric in METRICS}


def figures_of(result: Result) -> Figures:
    return {metric.name: metric.value(result) for metric in METRICS if metric.hop}


def own_hop(result: Result) -> Hop:
    return Hop(**{_BY_NAME[name].hop_name: value for name, value in figures_of(result).items()})


def hop_between(before: Figures, here: Figures, after: str) -> Hop:
    return Hop(after=after, **{_BY_NAME[name].hop_name: _added(_BY_NAME[name], before, here) for name in here})


def _added(metric: Metric, before: Figures, here: Figures) -> float | None:
    earlier, value = before.get(metric.name), here[metric.name]
    if earlier is None or value is None:
        return None
    if metric.hop is HopRule.RATIO:
        return round(value / earlier, metric.decimals + 1) if earlier else None
    factor = _added(_BY_NAME[metric.scaled_by], before, here) if metric.scaled_by else 1
    return None if factor is None else round(value - factor * earlier, metric.decimals) + 0.0
