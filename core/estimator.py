"""The one engine behind files and live links: batches of features, timed pictures and sound in, readings out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.choices import Method
from core.errors import InputError
from core.features.batch import FeatureBatch
from core.history.source import SourceHistory
from core.media.ignored import rectangles
from core.media.picture import Picture
from core.media.samples import Samples
from core.precise import method as precise
from core.precise.method import Precise
from core.precise.warp import Warp
from core.results import notices
from core.results.lip_sync_limits import LipSyncLimits
from core.results.reading import Evidence, Reading, Series
from core.results.result import FileResult, Geometry, Result, Status
from core.results.rounding import rounded
from core.sound.memory import SourceSound
from core.sound.meter import SoundMeter
from core.standard import method as constant_delay
from core.standard.method import ConstantDelay
from core.timing.lag_range import LagRange

LONGEST_MAX_DELAY_S = 3600.0
SPARE_FEATURES_S = 30.0  # covers the longest window that any method looks back over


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
        self._begin_video()
        self._lag_s = 0.0
        self._expected: Geometry | None = None

    @property
    def file_hop_s(self) -> float:
        """How much processed video a file may add between updates."""
        return self._calibrator.file_hop_s

    def add_features(self, batch: FeatureBatch) -> None:
        self._source.add(batch)
        if self._expected and isinstance(self._calibrator, Precise):
            self._calibrator.earlier_warp, self._expected = Warp.of_geometry(self._expected, batch.format), None
        if self._with_sound:
            self._source_sound.add(batch)

    def add_sound(self, samples: Samples) -> None:
        """The output's sound, which may come a second or two before or after its pictures."""
        if self._with_sound:
            self._sound.add(samples)

    def add_picture(self, picture: Picture) -> None:
        video = self._calibrator.video
        if self._live and video.instants and picture.time_s <= video.instants[-1].time_s - video.format.frame_s:
            self.restart_video()
        self._calibrator.video.add(picture)
        self._sound.note_picture(picture.time_s)

    def restart_video(self) -> None:
        """Forget the processed video and its sound, whose timeline broke. The source's features stay."""
        earlier = self._calibrator
        self._begin_video()
        self._hand_over(earlier)

    def succeed(self, earlier: "Estimator") -> None:
        """Take over a link whose source has started again. Nothing is reported that is not measured afresh."""
        self._hand_over(earlier._calibrator)

    def expect(self, geometry: Geometry) -> None:
        """Search from this geometry first, as after a crash. Call it before the first features."""
        self._expected = geometry

    def _hand_over(self, earlier: Precise | ConstantDelay) -> None:
        """A search that starts from the right geometry costs a fraction of one from nothing."""
        if isinstance(earlier, Precise) and isinstance(self._calibrator, Precise):
            self._calibrator.earlier_warp = earlier.last_warp

    def _begin_video(self) -> None:
        self._calibrator = self._new_calibrator()
        self._sound = SoundMeter(self._source_sound, self._limits, live=self._live)

    def update(self, origin_s: float = 0.0, *, final: bool = False) -> Reading:
        """`origin_s` is processed time minus source time for a picture with no delay. `final` ends a file."""
        if not self._calibrator.video.instants:
            return Reading(Result(status=Status.NO_VIDEO, method=self._method))
        if not self._source:
            return Reading(Result(status=Status.NO_FEATURES, method=self._method))
        search = LagRange.about(origin_s, self.max_delay_s, live=self._live)
        reading = self._sound.update(self._calibrator.update(search, final=final), search, final=final)
        if reading.match:
            self._lag_s = reading.match.processed_s - reading.match.source_s
        elif not self._lag_s:
            self._lag_s = origin_s
        return replace(reading, result=self._presented(reading.result))

    def summary(self) -> tuple[FileResult, Evidence]:
        """The result over the whole of a file, after its final update."""
        result, evidence = self._summary()
        return FileResult(**dict(self._presented(self._sound.summary(result)))), evidence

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

    def _summary(self) -> tuple[FileResult, Evidence]:
        if isinstance(self._calibrator, Precise):
            return self._calibrator.summary(LagRange.about(0, self.max_delay_s, live=False))
        return self._calibrator.summary()

    def _new_calibrator(self) -> Precise | ConstantDelay:
        if self._method is Method.PRECISE:
            return Precise(self._source, live=self._live, ignore=self._ignore)
        return ConstantDelay(self._method, self._source, live=self._live)

    def _presented(self, result: Result) -> Result:
        video = self._calibrator.video
        if self._source.format_at(video.end_s - self._lag_s).hdr != video.format.hdr:
            warnings = (*result.warnings, notices.HDR_AGAINST_SDR)
            result = result.model_copy(update={"levels": None, "quality": None, "warnings": warnings})
        return rounded(result)


def _defined(series: Series) -> Series:
    keep = np.isfinite(series.y)
    return Series(series.x[keep], series.y[keep])
