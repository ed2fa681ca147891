"""The one engine behind files and live links: batches of features, timed pictures and sound in, readings out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from core.captions import CaptionWatch
from core.choices import Method
from core.errors import InputError
from core.features.batch import FeatureBatch
from core.history.processed import Instant, ProcessedHistory
from core.history.source import SourceHistory
from core.loudness import LoudnessWatch
from core.media.ignored import rectangles
from core.media.picture import Picture
from core.media.samples import Samples
from core.precise import method as precise
from core.precise.method import Precise
from core.results import notices
from core.results.gate import VERDICT_S, gated, passed
from core.results.impairments import ImpairedSpans
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Evidence, Measurement, Part, Reading, Series
from core.results.result import FileResult, Geometry, Result, Status
from core.results.rounding import rounded
from core.sound.memory import SourceSound
from core.sound.meter import SoundMeter
from core.standard import method as constant_delay
from core.standard.method import ConstantDelay
from core.timing.lag_range import LagRange

LONGEST_MAX_DELAY_S = 3600.0
SPARE_FEATURES_S = 30.0  # covers the longest window that any method looks back over


class Calibrator(Protocol):
    """A method, on one unbroken timeline of processed video."""

    video: ProcessedHistory
    expected: Geometry | None  # from before a break: a search that starts from it costs a fraction of one from nothing

    @property
    def geometry(self) -> Geometry | None:
        """The newest that was measured."""

    @property
    def file_hop_s(self) -> float: ...

    def add(self, picture: Picture) -> None: ...

    def update(self, search: LagRange, *, final: bool = False) -> Reading: ...

    def summary(self, search: LagRange) -> tuple[FileResult, Evidence]: ...


class Estimator:
    """It has no clock and no threads: time is what the pictures and the features say."""

    def __init__(
        self,
        method: Method,
        max_delay_s: float | None,
        live: bool,
        lip_sync_limits: LipSyncLimits | None = None,
        *,
        sound: bool = True,
        ignore: Sequence[str] = (),
    ) -> None:
        """Without `sound`, the output's sound is not being read, so nothing is said of it."""
        if method is Method.SEARCH:
            raise InputError("the search method needs the source video itself, so it cannot work from features")
        self._ignore = rectangles(ignore, method)
        if max_delay_s is None:
            max_delay_s = (precise if method is Method.PRECISE else constant_delay).DEFAULT_MAX_DELAY_S
        if not 0 < max_delay_s <= LONGEST_MAX_DELAY_S:
            raise InputError(f"--max-delay must be over 0 and at most {LONGEST_MAX_DELAY_S:g} s, not {max_delay_s:g}")
        self.max_delay_s = max_delay_s
        self._method, self._live = method, live
        self._limits, self._with_sound = lip_sync_limits or LipSyncLimits(), sound
        keep_s = max_delay_s * (1 if live else 2) + SPARE_FEATURES_S
        self._source, self._source_sound = SourceHistory(keep_s), SourceSound(keep_s + SPARE_FEATURES_S)
        self._captions, self._loudness = CaptionWatch(keep_s, live=live), LoudnessWatch(max_delay_s, live=live)
        self._begin_video()
        self._lag_s = 0.0

    @property
    def file_hop_s(self) -> float:
        """How much processed video a file may add between updates."""
        return self._calibrator.file_hop_s

    def add_features(self, batch: FeatureBatch) -> None:
        self._source.add(batch)
        self._captions.add_features(batch)
        if self._with_sound:
            self._source_sound.add(batch)
            self._loudness.add_features(batch)

    def add_sound(self, samples: Samples) -> None:
        """The output's sound, which may come a second or two before or after its pictures."""
        if self._with_sound:
            self._sound.add(samples)
            self._loudness.add_sound(samples)

    def add_picture(self, picture: Picture) -> None:
        video = self._calibrator.video
        if self._live and video.instants and picture.time_s <= video.instants[-1].time_s - video.format.frame_s:
            self.restart_video()
        self._calibrator.add(picture)
        self._captions.add_picture(picture)
        self._sound.note_picture(picture.time_s)

    def restart_video(self) -> None:
        """Forget the processed video and its sound, whose timeline broke. The source's features stay."""
        geometry = self.geometry
        self._begin_video()
        self._captions.restart_video()
        self._loudness.restart_video()
        self.expect(geometry)

    @property
    def newest(self) -> Instant:
        return self._calibrator.video.instants[-1]

    @property
    def geometry(self) -> Geometry | None:
        return self._calibrator.geometry

    def expect(self, geometry: Geometry | None) -> None:
        """Search from this geometry first, as after a restart. Nothing is reported that is not measured afresh."""
        self._calibrator.expected = geometry

    def _begin_video(self) -> None:
        self._calibrator: Calibrator = (
            Precise(self._source, live=self._live, ignore=self._ignore)
            if self._method is Method.PRECISE
            else ConstantDelay(self._method, self._source, live=self._live)
        )
        self._sound = SoundMeter(self._source_sound, self._limits, live=self._live)

    def update(self, origin_s: float = 0.0, *, final: bool = False) -> Reading:
        """What may be told of videos that were seen whole."""
        return passed(self.measure(origin_s, final=final), ImpairedSpans())

    def measure(self, origin_s: float = 0.0, *, final: bool = False) -> Reading:
        """`origin_s` is processed time minus source time for a picture with no delay. `final` ends a file."""
        video = self._calibrator.video
        if not video.instants:
            return Reading(Result(status=Status.NO_VIDEO, method=self._method))
        if not self._source:
            return Reading(Result(status=Status.NO_FEATURES, method=self._method))
        search = LagRange.about(origin_s, self.max_delay_s, live=self._live)
        reading = self._sound.update(self._calibrator.update(search, final=final), search, final=final)
        reading = self._loudness.update(self._captions.update(reading), video.end_s)
        if reading.match:
            self._lag_s = reading.match.processed_s - reading.match.source_s
        elif not self._lag_s:
            self._lag_s = origin_s
        if reading.result.status in (Status.FROZEN, Status.MISMATCH):
            reading = reading.resting_on({Part.VERDICT: Measurement((video.end_s - VERDICT_S, video.end_s))})
        return replace(reading, result=rounded(reading.result)).resting_on(self._comparable(reading.result))

    def summary(self) -> tuple[FileResult, Evidence]:
        """The result over the whole of a file, after its final update."""
        picture, evidence = self._calibrator.summary(LagRange.about(0, self.max_delay_s, live=False))
        result = rounded(self._loudness.summary(self._captions.summary(self._sound.summary(picture))))
        return gated(result, evidence.measurements | self._comparable(result), ImpairedSpans()), evidence

    def motion(self, seconds: float) -> tuple[Series, Series]:
        """The source's and the output's TI2 against processed time, with the source moved by the last known delay."""
        video, nothing = self._calibrator.video, Series(np.zeros(0), np.zeros(0))
        if not video.instants:
            return nothing, nothing
        recent = video.since(video.end_s - seconds)
        processed = _defined(Series(*np.array([(instant.time_s, instant.motion.ti2) for instant in recent]).T))
        if not self._source:
            return nothing, processed
        slots = self._source.slots(video.end_s - seconds - self._lag_s, video.end_s - self._lag_s)
        return _defined(Series(slots.times_s + self._lag_s, slots.feature("ti2"))), processed

    def _comparable(self, result: Result) -> dict[Part, Measurement]:
        """What the two ends do not have in common."""
        video, found = self._calibrator.video, {}
        if self._source.format_at(video.end_s - self._lag_s).hdr != video.format.hdr:
            found[Part.TRANSFER] = Measurement.void(notices.HDR_AGAINST_SDR.code, notices.HDR_AGAINST_SDR)
        if result.sound is None:
            found[Part.SOUND] = Measurement.void("no_source_sound" if self._with_sound else "sound_unread")
        return found


def _defined(series: Series) -> Series:
    keep = np.isfinite(series.y)
    return Series(series.x[keep], series.y[keep])
