"""A link's picture quality over time."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from core.maths.least_squares import median
from core.precise.pooling.measurements import Measurements
from core.precise.quality.degradation import DegradationWatch
from core.precise.quality.psnr import ErrorSum
from core.precise.quality.sampling import OpenSamples, PixelSample
from core.results.events import lasting
from core.results.result import Event, EventKind, Quality

LIVE_S = 10.0
MAX_UNMATCHED = 1500  # pictures
# The median error of a damaged picture, over the source's median distance from its own median. Other content has 1.
DAMAGED, DAMAGED_FURTHER, MIN_PIXELS = 0.35, 0.7, 30


@dataclass(frozen=True)
class _Shown:
    time_s: float
    lasts_s: float
    squared_error: float = 0.0
    weight_s: float = 0.0
    pixels: int = 0


class QualityMeter:
    def __init__(self, *, live: bool) -> None:
        self.samples = OpenSamples()
        self.watch = DegradationWatch()
        self._unmatched: deque[PixelSample] = deque(maxlen=MAX_UNMATCHED)
        self._recent: list[_Shown] = []
        self._whole = None if live else ErrorSum()

    def settle(self, until_s: float, measured: Measurements, events: list[Event]) -> list[Event]:
        """Count the pictures up to a processed time, under what is now known of the link.

        `events` are those that the same pictures gave. They are given back with any `degraded` that has ended, and
        without the `other_content` that turns out to be the right pictures, damaged.
        """
        aim, region, told = measured.aim(), measured.shape().valid_region, []
        waiting = [event for event in events if event.kind is EventKind.OTHER_CONTENT]
        for instant, matched, sample in self.samples.settle(until_s):
            while waiting and waiting[0].time_s + waiting[0].duration_s < instant.time_s + 1e-3:
                told += self._unless_damage(waiting.pop(0), measured)
            sample = sample.within(region) if sample and region and sample.aim.serves(aim) else None
            if sample is None or not len(sample.sent):
                self._note(_Shown(instant.time_s, matched * instant.format.instant_s))
            elif matched:
                self._count(sample, instant.format.instant_s, measured)
                told += self.watch.add(sample)
            else:
                self._unmatched.append(sample)
        told += [kept for event in waiting for kept in self._unless_damage(event, measured)]
        self._recent = [shown for shown in self._recent if shown.time_s > until_s - LIVE_S]
        others = [event for event in events if event.kind is not EventKind.OTHER_CONTENT]
        return sorted([*others, *told, *self.watch.pass_time(until_s)], key=lambda event: event.time_s)

    def quality(self) -> Quality | None:
        """Of a whole file, or of a live link's last seconds."""
        if self._whole:
            return self._whole.quality()
        recent = ErrorSum()
        for shown in self._recent:
            _add(recent, shown)
        return recent.quality()

    def foresee(self, events: list[Event], measured: Measurements) -> tuple[Event, ...]:
        """Events that are not yet settled, with `degraded` for the other content that seems to be damage."""

        def named(event: Event) -> Event:
            if event.kind is not EventKind.OTHER_CONTENT:
                return event
            samples = _during(event, [*self._unmatched, *self.samples.unmatched()])
            damaged = self._is_damage(samples, measured)
            return lasting(EventKind.DEGRADED, event.time_s, event.duration_s) if damaged else event

        return tuple(map(named, events))

    def _unless_damage(self, event: Event, measured: Measurements) -> list[Event]:
        samples = _during(event, self._unmatched)
        if not self._is_damage(samples, measured):
            return [event]
        if sum(len(each.sent) for each in samples) >= MIN_PIXELS:
            for sample in samples:
                self._count(sample, sample.weight_s, measured)
            self.watch.add_damage(event.time_s, event.time_s + event.duration_s)
        return []

    def _is_damage(self, samples: list[PixelSample], measured: Measurements) -> bool:
        """Concealment spoils the parts that move, which are those that the tracks follow, and leaves most pixels."""
        if sum(len(each.sent) for each in samples) < MIN_PIXELS:  # too brief to tell by itself
            return self.watch.degraded and bool(samples)
        sent = np.concatenate([each.sent for each in samples])
        errors = np.concatenate([each.errors(measured.levels.fit) for each in samples])
        limit = DAMAGED_FURTHER if self.watch.degraded else DAMAGED
        return median(np.abs(errors)) < limit * median(np.abs(sent - median(sent)))

    def _count(self, sample: PixelSample, lasts_s: float, measured: Measurements) -> None:
        errors = sample.errors(measured.levels.fit)
        self._note(_Shown(sample.time_s, lasts_s, float(np.mean(errors**2)), sample.weight_s, len(errors)))

    def _note(self, shown: _Shown) -> None:
        if self._whole:
            _add(self._whole, shown)
        else:
            self._recent.append(shown)


def _during(event: Event, samples: Iterable[PixelSample]) -> list[PixelSample]:
    return [each for each in samples if event.time_s - 1e-3 < each.time_s < event.time_s + event.duration_s]


def _add(errors: ErrorSum, shown: _Shown) -> None:
    errors.matched_s += shown.lasts_s
    if shown.pixels:
        errors.add(shown.squared_error, shown.weight_s, shown.pixels)
