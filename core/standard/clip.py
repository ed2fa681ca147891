"""A stretch of both videos laid out for the papers' constant-delay searches."""

from dataclasses import dataclass

import numpy as np

from core.choices import Method
from core.features.motion import MotionFeatures
from core.history.processed import Instant
from core.history.source import SourceHistory, fill_slots
from core.media.picture import Floats, Ints, VideoFormat
from core.results import notices
from core.results.reading import Evidence, Match, Reading, Series
from core.results.result import Delay, Notice, Result, Status
from core.standard.temporal import TemporalMatch
from core.timing.lag_range import LagRange


@dataclass(frozen=True)
class Clip:
    source_format: VideoFormat
    origin_s: float
    instants: list[Instant]  # processed, evenly spaced, with their ends
    searched: slice  # the instants for which the source is at hand at every lag
    original: dict[str, Floats]
    original_fields: Ints  # 0 for the earlier field of a frame
    lags_s: Floats  # by offset

    @property
    def processed(self) -> dict[str, Floats]:
        return streams([instant.motion for instant in self.instants[self.searched]])

    def reading(self, method: Method, found: TemporalMatch) -> Reading:
        """The delay that a registration found, or why there is none."""
        frames = (self.lags_s - self.origin_s) / self.source_format.frame_s
        evidence = Evidence(delay_curves={name: Series(frames, curve) for name, curve in found.curves.items()})
        if found.offset is None or found.offset in (0, len(self.lags_s) - 1):
            status, notice = _why_not(found)
            return Reading(Result(status=status, method=method, warnings=(notice,)), evidence=evidence)
        lag_s, end_s = float(self.lags_s[found.offset]), self.instants[self.searched][-1].time_s
        delay = Delay(
            frames=float(frames[found.offset]),
            ms=(lag_s - self.origin_s) * 1000,
            confidence=max(1 - found.mismatch**2 / 2, 0),  # the correlation coefficient
            feature=found.feature,
        )
        result = Result(status=Status.LOCKED, method=method, delay=delay)
        return Reading(result, Match(end_s - lag_s, end_s), evidence=evidence)


def clip_of(source: SourceHistory, instants: list[Instant], search: LagRange, min_s: float) -> Clip | None:
    """None where under `min_s` of the processed video can be set against the source at every lag.

    For two files of one length, that discards U samples at each end, as section 2.3 of TR-08-433b does.
    """
    period_s = instants[-1].format.instant_s
    held, times_s, _ = fill_slots(np.array([instant.time_s for instant in instants]), period_s)
    slack_s = period_s / 2
    earliest_s, latest_s = source.start_s + search.high_s - slack_s, source.end_s + search.low_s - slack_s
    first, stop = np.searchsorted(times_s, [earliest_s, latest_s]).tolist()
    if (stop - first) * period_s < min_s:
        return None
    slots = source.slots(times_s[first] - search.high_s + slack_s, times_s[stop - 1] - search.low_s - slack_s)
    offsets = len(slots.times_s) - (stop - first) + 1
    if offsets < 3:
        return None
    original = {name: slots.feature(name) for name in MotionFeatures._fields}
    lags_s = times_s[stop - 1] - slots.times_s[-offsets:]
    source_format = source.format_at(float(slots.times_s[-1]))
    spaced, fields = [instants[n] for n in held], slots.instant % source_format.instants_per_frame
    return Clip(source_format, search.origin_s, spaced, slice(first, stop), original, fields, lags_s)


def streams(motions: list[MotionFeatures]) -> dict[str, Floats]:
    return dict(zip(MotionFeatures._fields, np.array(motions).T, strict=True))


def _why_not(found: TemporalMatch) -> tuple[Status, Notice]:
    if found.offset is not None:
        return Status.ACQUIRING, notices.EDGE_OF_SEARCH
    if found.original_still:
        return Status.STILL, notices.STILL
    return (Status.FROZEN, notices.FROZEN) if found.processed_still else (Status.MISMATCH, notices.MISMATCH)
