"""The loudness of both ends by EBU R 128, over the same part of the programme, and the output's level meters."""

import math
from array import array
from collections import deque
from dataclasses import replace

import numpy as np

from core.features.batch import FeatureBatch
from core.features.loudness import STEPS_PER_SECOND, LoudnessMeter, LoudnessSteps, lufs
from core.media.picture import Floats
from core.media.samples import Samples
from core.results.reading import Reading
from core.results.result import ChannelLevel, EndLoudness, FileResult, Loudness

BLOCK_STEPS, SHORT_TERM_STEPS = 4, 30  # EBU Tech 3341: 400 ms and 3 s
ABSOLUTE_GATE_LUFS, RELATIVE_GATE_LU = -70.0, -10.0
SILENCE_DB = -90.0
# Live, how far back each figure looks. An integrated loudness of less sound would break limits for no fault.
PEAK_S, INTEGRATED_S, LEAST_INTEGRATED_S = 10.0, 600.0, 30.0
LONGEST_FILE_S = 86_400.0
EXCERPT_S = 10.0  # an output that is this much shorter than its source is only a part of it
ABSENT_S = 4.0  # sound may trail the pictures by 2 s
INTERLEAVED_S = 2.0  # the most that one mono track may lead another
METER_BLOCKS = 3  # of about 0.2 s


class _Record:
    """One end's steps, in a row."""

    def __init__(self, keep_s: float) -> None:
        self._keep = round(keep_s * STEPS_PER_SECOND)
        self._first = 0
        self._power, self._peaks = array("f"), array("f")

    def __bool__(self) -> bool:
        return bool(self._power)

    @property
    def span_s(self) -> tuple[float, float]:
        return self._first / STEPS_PER_SECOND, (self._first + len(self._power)) / STEPS_PER_SECOND

    def add(self, steps: LoudnessSteps | None) -> None:
        if steps is None:
            return
        at = steps.first_step - self._first
        if not (self and 0 <= at <= len(self._power) + self._keep):
            self._first, at = steps.first_step, 0
        dropped = max(at + len(steps.power) - self._keep, 0)
        for series, new in ((self._power, steps.power.tolist()), (self._peaks, [steps.true_peak] * len(steps.power))):
            series[at:] = array("f", [math.nan] * (at - len(series)) + new)
            del series[:dropped]
        self._first += dropped

    def between(self, start_s: float, end_s: float) -> tuple[Floats, Floats]:
        """Power and true peak."""
        part = slice(*(max(round(at_s * STEPS_PER_SECOND) - self._first, 0) for at_s in (start_s, end_s)))
        return np.array(self._power[part], np.float64), np.array(self._peaks[part], np.float64)


class LoudnessWatch:
    """It needs no lock on the sound. With no delay known, each end's figures are of its own newest sound."""

    def __init__(self, max_delay_s: float, *, live: bool) -> None:
        keep_s = INTEGRATED_S + max_delay_s if live else LONGEST_FILE_S
        self._live = live
        self._source, self._output, self._meter = _Record(keep_s), _Record(keep_s), LoudnessMeter()
        self._blocks: dict[int, deque[tuple[Samples, Floats]]] = {}  # by stream: each without its values, and its power
        self._source_s = 0.0
        self._lag_s: float | None = None

    def add_features(self, batch: FeatureBatch) -> None:
        self._source.add(batch.loudness)
        self._source_s = batch.end_s

    def add_sound(self, samples: Samples) -> None:
        self._meter.add(samples)
        if self._live:
            power = np.einsum("ij,ij->i", samples.values, samples.values) / samples.values.shape[1]
            bare = replace(samples, values=np.zeros((0, 0), np.float32))
            self._blocks.setdefault(samples.stream, deque(maxlen=METER_BLOCKS)).append((bare, power))
        elif samples.stream == 0:
            self._output.add(self._meter.take(samples.time_s - INTERLEAVED_S))

    def restart_video(self) -> None:
        self._lag_s = None

    def update(self, reading: Reading, picture_s: float) -> Reading:
        if not self._live:
            return reading
        self._output.add(self._meter.take())
        if match := reading.sound_match or reading.match:
            self._lag_s = match.processed_s - match.source_s
        source = output = None
        source_s, length_s = self._source.span_s[1], INTEGRATED_S
        if self._output and abs(picture_s - (end_s := self._output.span_s[1])) < ABSENT_S:
            start_s = max(end_s - INTEGRATED_S, self._output.span_s[0])
            output = _newest(*self._output.between(start_s, end_s))
            if self._lag_s is not None:
                source_s, length_s = min(source_s, end_s - self._lag_s), end_s - start_s
        if self._source and self._source_s - self._source.span_s[1] < ABSENT_S:
            source = _newest(*self._source.between(source_s - length_s, source_s))
        meters = self._meters(picture_s)
        found = Loudness(source=source, output=output, meters=meters) if source or output or meters else None
        return replace(reading, result=reading.result.model_copy(update={"loudness": found}))

    def summary(self, result: FileResult) -> FileResult:
        self._output.add(self._meter.take())
        (start_s, end_s), source_span_s = self._output.span_s, self._source.span_s
        if result.delay and self._output and source_span_s[1] - source_span_s[0] > end_s - start_s + EXCERPT_S:
            source_span_s = start_s - result.delay.ms / 1000, end_s - result.delay.ms / 1000
        source = _whole(*self._source.between(*source_span_s)) if self._source else None
        output = _whole(*self._output.between(start_s, end_s)) if self._output else None
        found = Loudness(source=source, output=output) if source or output else None
        return result.model_copy(update={"loudness": found})

    def _meters(self, picture_s: float) -> tuple[ChannelLevel, ...]:
        meters = []
        for stream, blocks in sorted(self._blocks.items()):
            last, newest = blocks[-1]
            if abs(picture_s - last.time_s) < ABSENT_S:
                powers = np.mean([power for _, power in blocks if len(power) == len(newest)], axis=0)
                for name, power in zip(last.channels or ("",) * len(powers), powers.tolist(), strict=False):
                    level_db = _decibels(math.sqrt(power))
                    meters += [ChannelLevel(stream=stream, language=last.language or None, name=name, rms_db=level_db)]
        return tuple(meters)


def _newest(power: Floats, peaks: Floats) -> EndLoudness:
    enough = np.isfinite(power).sum() >= LEAST_INTEGRATED_S * STEPS_PER_SECOND
    return EndLoudness(
        short_term_lufs=_highest_short_term(power[-SHORT_TERM_STEPS:]),
        integrated_lufs=_integrated(power) if enough else None,
        true_peak_dbtp=_decibels(float(np.nan_to_num(peaks[-round(PEAK_S * STEPS_PER_SECOND) :]).max(initial=0))),
    )


def _whole(power: Floats, peaks: Floats) -> EndLoudness:
    return EndLoudness(
        short_term_lufs=_highest_short_term(power),
        integrated_lufs=_integrated(power),
        true_peak_dbtp=_decibels(float(np.nan_to_num(peaks).max(initial=0))),
    )


def _windows(power: Floats, steps: int) -> Floats:
    """The mean of each run of so many steps, where none is missing and it passes the absolute gate."""
    means = np.convolve(power, np.full(steps, 1 / steps), "valid") if len(power) >= steps else power[:0]
    return means[lufs(means) > ABSOLUTE_GATE_LUFS]


def _highest_short_term(power: Floats) -> float | None:
    windows = _windows(power, SHORT_TERM_STEPS)
    return round(float(lufs(windows.max())), 2) if windows.size else None


def _integrated(power: Floats) -> float | None:
    """BS.1770-4, equations 3 to 7."""
    if not (blocks := _windows(power, BLOCK_STEPS)).size:
        return None
    return round(float(lufs(blocks[lufs(blocks) > lufs(blocks.mean()) + RELATIVE_GATE_LU].mean())), 2)


def _decibels(amplitude: float) -> float | None:
    level_db = 20 * math.log10(max(amplitude, 1e-10))
    return round(level_db, 1) + 0.0 if level_db > SILENCE_DB else None
