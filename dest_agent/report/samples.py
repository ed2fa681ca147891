"""What a link's samples say of each moment, and how their figures are spread.

SQLite joins each column of a few hours into one text, which numpy parses. So no row becomes a Python object, and the
interpreter's lock stays free for the event loop.
"""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from core.results.metrics import Metric
from core.results.result import SoundStatus, Status
from dest_agent.link.faults import SHORT_REACH
from dest_agent.models import GapKind
from dest_agent.report.models import PERCENTILES, Percentiles
from dest_agent.report.spans import Integers, Spans

# A sample holds until the next. If that is further off than a result stays fresh, it holds for its own second only.
FRESH_MS, ALONE_MS = 3000, 1000
_UNMEASURED = -(2**62)


class OutputState(IntEnum):
    """What a sample shows of the output."""

    NONE = 0
    WELL = 1
    WRONG = 2
    PLANNED = 3


# The columns that older versions did not have are null, which no condition here takes for true.
_STATE = f"""CASE
    WHEN planned THEN {OutputState.PLANNED}
    WHEN status IN ('{Status.LOCKED}', '{Status.STILL}') THEN CASE
        WHEN instr(faults, '{GapKind.OVERLOAD}') THEN {OutputState.NONE}
        WHEN sound_status = '{SoundStatus.LOCKED}' THEN {OutputState.WELL}
        WHEN sound_status IN ('{SoundStatus.NO_SOUND}', '{SoundStatus.SILENT_OUTPUT}', '{SoundStatus.OTHER_SOUND}')
            THEN {OutputState.WRONG}
        ELSE {OutputState.WELL} END
    WHEN instr(warnings, '{SHORT_REACH}') THEN {OutputState.NONE}
    WHEN status IN ('{Status.FROZEN}', '{Status.MISMATCH}', '{Status.NO_VIDEO}') THEN {OutputState.WRONG}
    ELSE {OutputState.NONE} END"""


@dataclass(frozen=True)
class Histogram:
    """For how long a figure had each value, in units of its last decimal."""

    values: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    time_ms: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    def plus(self, values: Integers, time_ms: Integers) -> "Histogram":
        distinct, places = np.unique(np.append(self.values, values), return_inverse=True)
        return Histogram(distinct, np.bincount(places, np.append(self.time_ms, time_ms)).astype(np.int64))

    def percentiles(self, metric: Metric) -> Percentiles | None:
        """Each is the least value that the figure did not exceed for that share of the time."""
        if not len(self.values):
            return None
        so_far_ms = np.cumsum(self.time_ms)
        places = (so_far_ms * 100).searchsorted(so_far_ms[-1] * np.array(list(PERCENTILES.values())))
        values = (self.values[places] / 10**metric.decimals).tolist()
        return Percentiles(measured_s=so_far_ms[-1] / 1000, **dict(zip(PERCENTILES, values, strict=True)))


class SampleScan:
    """Of one link. It keeps only the times at which what they show changes, and a count for each value of a figure."""

    def __init__(self, link: str, metrics: Sequence[Metric]) -> None:
        self.link, self._metrics = link, metrics
        self.periods: list[dict[str, Percentiles | None]] = []
        self._spans: dict[OutputState, list[Spans]] = {state: [] for state in OutputState if state}
        self._whole, self._period = [Histogram()] * len(metrics), [Histogram()] * len(metrics)
        columns = [f"(time_ms - :start) << 2 | {_STATE}", *map(_as_integer, metrics)]
        self._query = (
            f"SELECT {', '.join(f'group_concat({column})' for column in columns)} FROM samples "
            "WHERE link = (SELECT id FROM links WHERE name = :link) AND time_ms BETWEEN :start AND :end"
        )

    def read(self, database: sqlite3.Connection, start_ms: int, end_ms: int) -> None:
        bounds = {"link": self.link, "start": start_ms - FRESH_MS, "end": end_ms + FRESH_MS}
        (texts,) = database.execute(self._query, bounds).fetchall()
        if texts[0] is None:
            return
        packed, *figures = (np.fromstring(text, np.int64, sep=",") for text in texts)
        order = np.argsort(packed >> 2, kind="stable")
        times_ms, states = (packed[order] >> 2) + start_ms - FRESH_MS, packed[order] & 3
        gaps_ms = np.diff(times_ms, append=times_ms[-1] + ALONE_MS)
        starts = times_ms.clip(start_ms, end_ms)
        ends = (times_ms + np.where(gaps_ms > FRESH_MS, ALONE_MS, gaps_ms)).clip(start_ms, end_ms)
        for state, spans in self._spans.items():
            spans.append(Spans.of(starts[states == state], ends[states == state]))
        counted = (ends > starts) & (states != OutputState.PLANNED)
        for index, values in enumerate(figure[order] for figure in figures):
            measured = counted & (values != _UNMEASURED)
            self._period[index] = self._period[index].plus(values[measured], (ends - starts)[measured])

    def end_period(self) -> None:
        self.periods.append(self._percentiles(self._period))
        self._whole = [all.plus(new.values, new.time_ms) for all, new in zip(self._whole, self._period, strict=True)]
        self._period = [Histogram()] * len(self._metrics)

    def spans(self, state: OutputState) -> Spans:
        return Spans.union(self._spans[state])

    def figures(self) -> dict[str, Percentiles | None]:
        """Of all the periods."""
        return self._percentiles(self._whole)

    def _percentiles(self, histograms: Iterable[Histogram]) -> dict[str, Percentiles | None]:
        return {metric.name: each.percentiles(metric) for metric, each in zip(self._metrics, histograms, strict=True)}


def _as_integer(metric: Metric) -> str:
    """SQLite prints integers far faster than reals. A null is not in the range, and nor is a spoilt cell."""
    rounded = f'CAST(round("{metric.name}" * {10**metric.decimals}) AS INTEGER)'
    return f'CASE WHEN "{metric.name}" BETWEEN -1e12 AND 1e12 THEN {rounded} ELSE {_UNMEASURED} END'
