"""The bounds that a user sets on a link's figures."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from core.errors import InputError
from core.results.lip_sync_limits import LipSyncLimits
from core.results.metrics import HOP_METRICS, METRICS, Metric
from core.results.result import Frozen, Result

_METRICS = {metric.limit: metric for metric in (*METRICS, *HOP_METRICS) if metric.limit}
_SUBJECTS = {"delay_ms": "The delay", "gain": "The luma gain", "sound_gain_db": "The sound's gain"}
_SUBJECTS["vmaf"] = "The VMAF estimate"


class Figure(StrEnum):
    """The figures that can have a limit."""

    _ignore_ = "limit"
    for limit in _METRICS:
        vars()[limit.upper()] = limit

    @property
    def metric(self) -> Metric:
        return _METRICS[self]

    @property
    def of_hop(self) -> bool:
        return self.metric in HOP_METRICS

    @property
    def group(self) -> str:
        """The part of a result that it comes from, such as "sound"."""
        return _METRICS[self.removeprefix("hop_")].withheld

    @property
    def subject(self) -> str:
        """As a sentence begins with it."""
        return _SUBJECTS.get(self, self.metric.label)

    def text(self, value: float) -> str:
        return f"{value:g} {self.metric.unit}".rstrip()


class Limit(Frozen):
    """A figure that equals a bound is within it."""

    model_config = ConfigDict(extra="forbid")

    min: float | None = Field(default=None, strict=True, allow_inf_nan=False)
    max: float | None = Field(default=None, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not keys or set(keys) - {"min", "max"}:
            raise InputError("A limit has a min, a max or both, as in { min = 300, max = 500 }.")
        return keys

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InputError(f"The min, {self.min:g}, must be under the max, {self.max:g}.")
        return self

    def holds(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)

    def judged(self, figure: Figure, result: Result) -> tuple[float | None, str]:
        """The figure, with no words. Or the lip-sync of a later sound stream that is outside, with words for which."""
        value, channels = figure.metric.value(result), result.sound.channels if result.sound else None
        if figure.metric.name == "lip_sync_ms" and (value is None or self.holds(value)):
            for each in channels or ():
                if each.lip_sync_ms is not None and not self.holds(each.lip_sync_ms):
                    language = f" ({each.language})" if each.language else ""
                    return each.lip_sync_ms, f" in sound stream {each.stream + 1}{language}"
        return value, ""

    def breach(self, figure: Figure, value: float, where: str = "") -> str:
        side, bound = ("over", self.max) if self.max is not None and value > self.max else ("under", self.min or 0)
        return f"{figure.subject}{where} is {figure.text(value)}, {side} its limit of {figure.text(bound)}."


Limits = dict[Figure, Limit]


def with_default(limits: Limits, usual: LipSyncLimits) -> Limits:
    """Unless it has a limit of its own, lip-sync is held to those of the link's `lip_sync` warning."""
    return {Figure("lip_sync_ms"): Limit(min=-usual.early_ms, max=usual.late_ms)} | limits


def limits_from_flags(flags: Iterable[str]) -> dict[str, dict[str, float]]:
    """Each FIGURE=MIN..MAX, as the config file would give it."""
    limits: dict[str, dict[str, float]] = {}
    for flag in flags:
        figure, _, span = flag.partition("=")
        if figure in limits:
            raise InputError(f"--limit: {figure} is given twice. Give both bounds at once: {figure}=MIN..MAX.")
        try:
            if "..." in span or span == "..":  # 1...5 could end at .5 or at 5
                raise ValueError
            bounds = zip(("min", "max"), span.split(".."), strict=True)
            limits[figure] = {side: float(bound) for side, bound in bounds if bound}
        except ValueError:
            raise InputError(
                f"--limit: {flag!r} is not FIGURE=MIN..MAX, such as delay_ms=300..500, delay_ms=..500 or psnr_db=30.."
            ) from None
    return limits
