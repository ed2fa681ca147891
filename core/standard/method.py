"""The papers' two constant-delay methods, run scene after scene on a video of any length."""

from collections import deque
from dataclasses import replace

import numpy as np

from core.choices import Method
from core.history.processed import ProcessedHistory
from core.history.source import SourceHistory
from core.media.picture import Picture, VideoFormat
from core.results import notices
from core.results.reading import Evidence, Reading
from core.results.result import FileResult, Geometry, Notice, Result, Status
from core.standard import cascade
from core.standard.clip import Clip, clip_of
from core.standard.scenes import median_of
from core.standard.sequence import SceneReading, calibrate_scene
from core.timing.lag_range import LagRange

DEFAULT_MAX_DELAY_S = 1.0
FILE_SCENE_S, LIVE_SCENE_S = 10.0, 6.0
# What must be left of a scene once its ends are discarded. The paper's shortest clip, 5 s, leaves 3.
FILE_MIN_S, LIVE_MIN_S = 1.0, 3.0
LIVE_EVERY_S = 1.4
FILE_SCENES, LIVE_SCENES = 1000, 3


class ConstantDelay:
    def __init__(self, method: Method, source: SourceHistory, *, live: bool) -> None:
        self.file_hop_s = FILE_SCENE_S
        self._method, self._source, self._live = method, source, live
        self._scene_s = LIVE_SCENE_S if live else FILE_SCENE_S
        is_cascade = method is Method.CASCADE
        self.video = ProcessedHistory(self._scene_s, 0 if is_cascade else self._scene_s, with_ti4=is_cascade)
        self._scenes: deque[SceneReading] = deque(maxlen=LIVE_SCENES if live else FILE_SCENES)
        self._done_s = -np.inf
        self._evidence: Evidence | None = None
        self._reading = self._declined()
        self.expected: Geometry | None = None  # the papers' search has no use for it

    @property
    def geometry(self) -> Geometry | None:
        return self._reading.result.geometry

    def add(self, picture: Picture) -> None:
        self.video.add(picture)

    def update(self, search: LagRange, *, final: bool = False) -> Reading:
        # A file's last scrap would only count most of the scene before it twice.
        if self.video.end_s - self._done_s >= (LIVE_EVERY_S if self._live else self._scene_s / 3):
            self._reading = self._measure(search)
        return self._reading

    def summary(self, search: LagRange) -> tuple[FileResult, Evidence]:
        results = [scene.reading.result for scene in self._scenes] or [self._reading.result]
        result = self._filtered(results)
        if len({round(each.delay.frames * 2) for each in results if each.delay}) > 1:
            result = result.model_copy(update={"warnings": (*result.warnings, notices.DELAY_VARIES)})
        return FileResult(**dict(result)), self._evidence or self._reading.evidence

    def _measure(self, search: LagRange) -> Reading:
        instants = [instant for instant in self.video.instants if instant.format == self.video.format]
        if not self._comparable(self._source.format_at(self.video.end_s - search.origin_s)):
            return self._declined(notices.FORMATS_DIFFER)
        clip = clip_of(self._source, instants, search, LIVE_MIN_S if self._live else FILE_MIN_S)
        if clip is None or not self._comparable(clip.source_format):
            return self._declined() if self._live else self._declined(notices.TOO_SHORT)
        self._done_s = self.video.end_s
        scene = self._scene(clip)
        if self._live and scene.reading.match is None:
            self._scenes.clear()
        self._scenes.append(replace(scene, reading=replace(scene.reading, evidence=Evidence())))
        if scene.reading.match is None:
            return scene.reading
        self._evidence = scene.reading.evidence
        pooled = self._filtered([scene.reading.result for scene in self._scenes])
        # Section 6: scenes share every figure but their delay.
        newest = scene.reading.result
        return replace(scene.reading, result=pooled.model_copy(update={"delay": newest.delay}))

    def _scene(self, clip: Clip) -> SceneReading:
        if self._method is Method.STANDARD:
            earlier = [scene.own_geometry for scene in self._scenes if scene.own_geometry]
            return calibrate_scene(clip, self._source, self.video, earlier)
        reading = clip.reading(Method.CASCADE, cascade.register(clip.original, clip.processed))
        if np.isnan(clip.original["ti4"]).all():
            result = reading.result.model_copy(update={"warnings": (*reading.result.warnings, notices.NO_TI4)})
            reading = replace(reading, result=result)
        return SceneReading(reading)

    def _filtered(self, results: list[Result]) -> Result:
        """The newest scene's geometry is already the median of all."""
        geometry = next((result.geometry for result in reversed(results) if result.geometry), None)
        return median_of(results).model_copy(update={"geometry": geometry})

    def _comparable(self, source: VideoFormat) -> bool:
        video = self.video.format
        same_size = (source.width, source.height) == (video.width, video.height)
        same_timing = abs(source.rate / video.rate - 1) < 0.002 and source.interlaced == video.interlaced
        return same_timing and (same_size or self._method is Method.CASCADE)

    def _declined(self, *warnings: Notice) -> Reading:
        return Reading(Result(status=Status.ACQUIRING, method=self._method, warnings=warnings))
