"""From a stream's timestamps to a nominal rate and a time that always rises."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import fmean, median_low
from typing import NamedTuple

from core.errors import InputError
from video_io.inputs.demuxer import Track
from video_io.inputs.limits import check_rate
from video_io.inputs.options import NTSC_RATES, InputOptions, exact_rate, parse_rate

USUAL_RATES = (*map(Fraction, (5, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120)), *NTSC_RATES)
RATE_TOLERANCE = 0.02
TICK_RATE = 1000  # some encoders state their clock in place of a frame rate
WRAP_S = 2**33 / 90_000  # of MPEG's clock; FFmpeg undoes only the first
NUDGE_S = 0.002
NTSC_FIELD_RATE = Fraction(60000, 1001)
PULLDOWN_TOLERANCE = 0.15  # fields, over two frames
PULLDOWN_SHARE = 0.7  # edits break the cadence


class Stamp(NamedTuple):
    pts: int | None
    dts: int | None
    # For where timestamps are missing or not believed, two counts of the time since the frame before:
    frames: float = 1  # over 1 if the decoder dropped some
    fields: int = 2  # half-frames of the coded rate, with those that the stream says to repeat


@dataclass(frozen=True)
class StampClock:
    rate: Fraction
    tick_s: float
    reads: str | None  # a field of Stamp, or None where frames are counted instead
    field_s: float | None = None  # the length of Stamp's fields; None where frames alone are counted

    def counted_s(self, stamp: Stamp) -> float:
        return stamp.fields * self.field_s if self.field_s else stamp.frames / self.rate

    def seconds(self, stamp: Stamp) -> float | None:
        ticks = getattr(stamp, self.reads) if self.reads else None
        return None if ticks is None else ticks * self.tick_s


def clock_of(
    track: Track, options: InputOptions, stamps: Sequence[Stamp], later: Sequence[Stamp] = (), *, woven: bool = False
) -> StampClock:
    """Judge from a stream's first frames which timestamps to believe, and the rate at which frames mostly come.

    `later` holds the stamps of further packets, in any order. If `woven`, the stream's own rates count fields.
    """
    tick_s, coded_rate = float(track.tick_s), track.decoder.framerate
    coded = [Fraction(coded_rate)] if coded_rate and coded_rate < TICK_RATE else []
    # On live input the container's rate is only FFmpeg's guess from a frame or two.
    declared = [*track.declared_rates, *coded] if track.location.stored else [*coded, *track.declared_rates]
    field_s = float(1 / (2 * exact_rate(coded[0]))) if coded else None
    declared = [rate / 2 for rate in declared] if woven else declared
    if options.rate:
        clock = StampClock(parse_rate(options.rate), tick_s, None)
    elif reads := _believable(track, stamps):
        ticks = sorted({*_ticks(stamps, reads), *_ticks(later, reads)})
        rate = _nominal_rate([(b - a) * tick_s for a, b in pairwise(ticks)], tick_s, declared)
        clock = StampClock(rate, tick_s, reads, field_s if _repeats_fields(stamps) else None)
    elif field_s and (not track.timed or _repeats_fields(stamps)):
        steps_s = [stamp.fields * field_s for stamp in stamps[1:]]
        rate = _nominal_rate(steps_s, 0.0, declared) if steps_s else exact_rate(declared[0])
        clock = StampClock(rate, tick_s, None, field_s)
    elif declared:
        clock = StampClock(exact_rate(declared[0]), tick_s, None)
    else:
        raise InputError(f"{track.location} does not state its frame rate. Give --rate.")
    check_rate(clock.rate, track.location)
    return clock


def runs_as_declared(track: Track, stamps: Sequence[Stamp]) -> bool:
    """Whether these frames come at a rate that the header gives."""
    ticks = _ticks(stamps, _believable(track, stamps) or "pts")
    step_s = (ticks[-1] - ticks[0]) * track.tick_s / (len(ticks) - 1) if len(ticks) > 1 else 0
    return any(abs(step_s * rate - 1) < RATE_TOLERANCE for rate in track.declared_rates)


def _repeats_fields(stamps: Sequence[Stamp]) -> bool:
    return any(stamp.fields == 3 for stamp in stamps)


def _ticks(stamps: Sequence[Stamp], reads: str) -> list[int]:
    return [tick for stamp in stamps if (tick := getattr(stamp, reads)) is not None]


def _believable(track: Track, stamps: Sequence[Stamp]) -> str | None:
    """AVI stores only the order of decoding, and so do files that were carelessly made from a bare stream."""
    for reads in () if not track.timed else ("dts",) if track.demuxer == "avi" else ("pts", "dts"):
        rises = [later > earlier for earlier, later in pairwise(_ticks(stamps, reads))]
        if rises and rises.count(False) <= len(rises) // 8:
            return reads
    return None


def _nominal_rate(steps_s: list[float], tick_s: float, declared: list[Fraction]) -> Fraction:
    if film := _film_rate(steps_s, declared):
        return film
    usual_s = median_low(steps_s)
    regular_s = [step_s for step_s in steps_s if abs(step_s / usual_s - 1) < 0.45]
    period_s = fmean(regular_s)
    unsure_s = max(min(tick_s, 0.002), max(regular_s) - min(regular_s)) / len(regular_s)
    nearest = min(USUAL_RATES, key=lambda rate: abs(rate * period_s - 1))
    for rate in (*declared, nearest):
        if abs(1 / rate - period_s) <= unsure_s + RATE_TOLERANCE * period_s:
            return exact_rate(rate)
    return exact_rate(Fraction(1 / period_s))


def _film_rate(steps_s: list[float], declared: list[Fraction]) -> Fraction | None:
    """The film's own rate, if its frames are shown for two and three fields (or whole frames) in turn."""
    for shown in (*(exact_rate(rate) * k for rate in declared for k in (2, 1)), NTSC_FIELD_RATE):
        counts = [step_s * shown for step_s in steps_s]
        in_turn = [abs(min(pair) - 2) + abs(max(pair) - 3) < PULLDOWN_TOLERANCE for pair in pairwise(counts)]
        if len(in_turn) > 2 and fmean(in_turn) > PULLDOWN_SHARE:
            return shown * 2 / 5
    return None


class Timeline:
    """Seconds from an input's first frame. What counts as a jump is for the caller to say, by `rejoin`."""

    def __init__(self) -> None:
        self._last_s: float | None = None
        self._anchor: tuple[float, float] | None = None  # a timestamp and its time, both in seconds
        self._joined = False  # the next frame goes on from the last

    def step_s(self, stamp: Stamp, clock: StampClock) -> float:
        """How long after the last frame this one claims to be."""
        stamp_s = clock.seconds(stamp)
        if stamp_s is None or self._anchor is None or self._last_s is None:
            return clock.counted_s(stamp) if self._joined else float(1 / clock.rate)
        return math.remainder(stamp_s - self._anchor[0] + self._anchor[1] - self._last_s, WRAP_S)

    def rejoin(self, clock: StampClock, gap_s: float = 0.0) -> None:
        """Put the next frame about `gap_s` after the last, whatever its timestamp."""
        self._anchor, self._joined = None, False
        if self._last_s is not None:
            self._last_s = float(
                (round((self._last_s + max(gap_s, float(1 / clock.rate))) * clock.rate) - 1) / clock.rate
            )

    def place(self, stamp: Stamp, clock: StampClock) -> float:
        time_s = 0.0
        if self._last_s is not None:
            time_s = max(_snap(self._last_s + self.step_s(stamp, clock), clock), self._last_s + NUDGE_S)
        if self._anchor is None and (stamp_s := clock.seconds(stamp)) is not None:
            self._anchor = stamp_s, time_s
        self._last_s, self._joined = time_s, True
        return time_s


def _snap(time_s: float, clock: StampClock) -> float:
    """Undo the container's rounding: this timestamp and the first may each be off by half a tick.

    A copy into another container keeps Matroska's milliseconds, however fine its own ticks are.
    """
    frames, seconds = clock.rate.numerator, clock.rate.denominator
    on_grid_s = round(time_s * frames / seconds) * seconds / frames
    return on_grid_s if abs(on_grid_s - time_s) <= min(max(clock.tick_s, 0.001), 0.002) + 1e-6 else time_s
