"""A link's picture quality over time."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from core.history.aim import Aim
from core.history.processed import Instant
from core.maths.least_squares import median
from core.media.ignored import NOTHING_IGNORED, Ignored
from core.media.picture import Floats
from core.precise.pooling.measurements import Measurements
from core.precise.quality.degradation import BEGINS_DB, VISIBLE_DB, DegradationWatch
from core.precise.quality.overlays import FoundOverlay, clear_of_bars
from core.precise.quality.psnr import ErrorSum
from core.precise.quality.sampling import OpenSamples, PixelSample
from core.precise.quality.vmaf.meter import VmafMeter
from core.results.events import lasting
from core.results.reading import Measurement, Part
from core.results.result import Event, EventKind, Quality, Region

LIVE_S = 10.0
HELD_S = 15.0  # before a file's pictures are summed; a small logo may take this long to find
MAX_UNMATCHED = 1500  # pictures
# The median error of a damaged picture, over the source's median distance from its own median. Other content has 1.
DAMAGED, DAMAGED_FURTHER, MIN_PIXELS = 0.35, 0.7, 30
CONCEALED = 0.75  # of the pictures; a rough switch to other content damages only its first
MIN_CLEAR = 10  # pixels


@dataclass(frozen=True)
class _Shown:
    time_s: float
    lasts_s: float
    weight_s: float = 0.0
    pixels: Floats = field(default_factory=lambda: np.zeros((3, 0)))  # how far down and across, and the error


class QualityMeter:
    def __init__(self, *, live: bool) -> None:
        self.samples = OpenSamples()
        self.watch = DegradationWatch()
        self._unmatched: deque[PixelSample] = deque(maxlen=MAX_UNMATCHED)
        self._overlay = FoundOverlay()  # in the settled pictures
        self._covered = NOTHING_IGNORED
        self._recent: list[_Shown] = []
        self._vmaf = VmafMeter(live=live)
        self._whole = None if live else ErrorSum()

    def settle(self, until_s: float, measured: Measurements, events: list[Event]) -> list[Event]:
        """Count the pictures up to a processed time, under what is now known of the link.

        `events` are those that the same pictures gave. They are given back with any `degraded` that has ended, and
        without the `other_content` that turns out to be the right pictures, damaged.
        """
        aim, region, told = measured.aim(), measured.shape().valid_region, []
        waiting = [event for event in events if event.kind is EventKind.OTHER_CONTENT]
        settled = [(i, matched, _usable(sample, aim, region)) for i, matched, sample in self.samples.settle(until_s)]
        self._find_overlay([(instant, sample) for instant, _, sample in settled if sample], measured)
        offers = self.samples.details.settle(until_s)
        self._vmaf.add([(instant.time_s, matched, offers[instant]) for instant, matched, _ in settled], measured)
        for instant, matched, sample in settled:
            while waiting and waiting[0].time_s + waiting[0].duration_s < instant.time_s + 1e-3:
                told += self._unless_damage(waiting.pop(0), measured)
            if sample is None:
                self._recent.append(_Shown(instant.time_s, matched * instant.format.instant_s))
            elif matched:
                self._count(sample, instant.format.instant_s, measured)
                told += self.watch.add(sample.outside(self._covered).straightened(measured.levels.tone))
            else:
                self._unmatched.append(sample)
        told += [kept for event in waiting for kept in self._unless_damage(event, measured)]
        self._retire(until_s - (HELD_S if self._whole else LIVE_S))
        others = [event for event in events if event.kind is not EventKind.OTHER_CONTENT]
        return sorted([*others, *told, *self.watch.pass_time(until_s)], key=lambda event: event.time_s)

    def quality(self) -> tuple[Quality | None, dict[Part, Measurement]]:
        """Of a whole file, or of a live link's last seconds, with what the gate judges it by."""
        if (found := self._summed(replace(self._whole) if self._whole else ErrorSum(), self._recent).quality()) is None:
            return None, {}
        vmaf = self._vmaf.estimate()
        figures = {"vmaf": vmaf.score, "vmaf_uncertainty": vmaf.uncertainty}
        return found.model_copy(update=figures), {Part.VMAF: vmaf.measurement}

    def foresee(self, events: list[Event], measured: Measurements) -> tuple[Event, ...]:
        """Events that are not yet settled. Other content that seems to be damage or an overlay is named so, or goes."""
        if not any(event.kind is EventKind.OTHER_CONTENT for event in events):
            return tuple(events)
        overlay = self._foreseen_overlay(measured)

        def named(event: Event) -> Event | None:
            if event.kind is not EventKind.OTHER_CONTENT:
                return event
            samples = [each.outside(overlay) for each in _during(event, [*self._unmatched, *self.samples.unmatched()])]
            if overlay.boxes and self._as_usual(samples, measured):
                return None
            damaged = self._is_damage(samples, measured)
            return lasting(EventKind.DEGRADED, event.time_s, event.duration_s) if damaged else event

        return tuple(filter(None, map(named, events)))

    def _find_overlay(self, shown: list[tuple[Instant, PixelSample]], measured: Measurements) -> None:
        self._overlay = self._overlay_after(shown, measured)
        found = self._overlay
        if found.growing or found.boxes != found.lasting or not (shown or found.boxes.boxes):
            found = self._overlay_after(self.samples.pictures(), measured)
        self._covered = measured.overlay.boxes = found.boxes
        measured.overlay.lasting = found.lasting

    def _foreseen_overlay(self, measured: Measurements) -> Ignored:
        """With what the pictures that are not yet settled show of it."""
        return self._overlay_after(self.samples.pictures(), measured).boxes

    def _overlay_after(self, shown: list[tuple[Instant, PixelSample]], measured: Measurements) -> FoundOverlay:
        aim, region = measured.aim(), measured.shape().valid_region if shown else None
        inner = region and clear_of_bars(region, aim)
        usable = [(instant, kept) for instant, sample in shown if (kept := _usable(sample, aim, inner))]
        return self._overlay.after(usable, measured.levels.fit)

    def _unless_damage(self, event: Event, measured: Measurements) -> list[Event]:
        overlay, whole = self._foreseen_overlay(measured), _during(event, self._unmatched)
        samples = [each.outside(overlay) for each in whole]
        if overlay.boxes and self._as_usual(samples, measured):
            return []  # the tracks lay under the overlay
        if not self._is_damage(samples, measured):
            return [event]
        if sum(len(each.sent) for each in samples) >= MIN_PIXELS:
            for sample in whole:
                self._count(sample, sample.weight_s, measured)
            self._vmaf.add_damage(event.time_s, event.time_s + event.duration_s)
            self.watch.add_damage(event.time_s, event.time_s + event.duration_s)
        return []

    def _as_usual(self, samples: list[PixelSample], measured: Measurements) -> bool:
        if sum(len(each.sent) for each in samples) < MIN_CLEAR:
            return False
        errors = np.concatenate([each.errors(measured.levels.fit) for each in samples])
        recent = self._summed(ErrorSum(), self._recent)
        usual = recent.total / recent.weight_s if recent.weight_s else 0
        return bool(np.mean(errors**2) < max(10 ** (VISIBLE_DB / 10), usual * 10 ** (BEGINS_DB / 10)))

    def _is_damage(self, samples: list[PixelSample], measured: Measurements) -> bool:
        """Concealment spoils the parts that move, which are those that the tracks follow, and leaves most pixels."""
        if sum(each.concealed for each in samples) > CONCEALED * len(samples):
            return True  # heavy loss leaves nothing to know the source by, but the decoder has told of it
        if sum(len(each.sent) for each in samples) < MIN_PIXELS:  # too brief to tell by itself
            return self.watch.suspected and bool(samples)
        sent = np.concatenate([each.sent for each in samples])
        errors = np.concatenate([each.errors(measured.levels.fit) for each in samples])
        limit = DAMAGED_FURTHER if self.watch.degraded else DAMAGED
        return median(np.abs(errors)) < limit * median(np.abs(sent - median(sent)))

    def _count(self, sample: PixelSample, lasts_s: float, measured: Measurements) -> None:
        pixels = np.array([*sample.shares, sample.errors(measured.levels.fit)])
        self._recent.append(_Shown(sample.time_s, lasts_s, sample.weight_s, pixels))

    def _retire(self, until_s: float) -> None:
        self._vmaf.retire(until_s, self._covered)
        if self._whole:
            self._summed(self._whole, [shown for shown in self._recent if shown.time_s <= until_s])
        self._recent = [shown for shown in self._recent if shown.time_s > until_s]

    def _summed(self, errors: ErrorSum, pictures: list[_Shown]) -> ErrorSum:
        """The overlay is taken out only now, so it also goes from the pictures that came before it was found."""
        if not pictures:
            return errors
        y, x, sizes = np.concatenate([shown.pixels for shown in pictures], axis=1)
        clear = ~self._covered.touches(y, x)
        owners = np.repeat(np.arange(len(pictures)), [shown.pixels.shape[1] for shown in pictures])[clear]
        counts, totals = (np.bincount(owners, each, len(pictures)).tolist() for each in (None, sizes[clear] ** 2))
        for shown, count, total in zip(pictures, counts, totals, strict=True):
            errors.matched_s += shown.lasts_s
            if count:
                errors.add(total / count, shown.weight_s, count)
        return errors


def _usable(sample: PixelSample | None, aim: Aim, region: Region | None) -> PixelSample | None:
    sample = sample.within(region) if sample and region and sample.aim.serves(aim) else None
    return sample if sample and len(sample.sent) else None


def _during(event: Event, samples: Iterable[PixelSample]) -> list[PixelSample]:
    return [each for each in samples if event.time_s - 1e-3 < each.time_s < event.time_s + event.duration_s]
