"""Source pictures in, a batch of features out about once a second."""

from collections import deque

import numpy as np

from core.features.batch import FeatureBatch, SampledFeatures, Tracks
from core.features.cells import cell_means, telling_cells, thumbnail
from core.features.details import FrameDetails, gives_details, take_details
from core.features.layout import layout_of
from core.features.motion import MotionFeatures, MotionMeter
from core.features.psnr_pixels import take_psnr_pixels
from core.features.sampled_frame import SamplingPlan, sampled_features
from core.features.valid_region import frame_region, original_region
from core.features.working import WorkingPicture, working_luma
from core.media.picture import NO_CAPTIONS, Picture, Plane, VideoFormat
from core.media.raster import Raster
from core.results.result import Region

BATCH_S = 0.995  # a second, less the rounding of timestamps
MAX_BATCH_FRAMES = 255
MAX_TRACKS = 64
REGION_FRAMES = 15  # the paper's longest clip
# A link that drops every second or third frame must still show some sampled frames, so their phase rotates.
SAMPLING_PHASES = 6


class Extractor:
    """Takes the pictures of one format."""

    def __init__(self, video: VideoFormat, seed: int, plan: SamplingPlan) -> None:
        self.format = video
        self._seed, self._plan, self._layout = seed, plan, layout_of(video)
        self._meter = MotionMeter()
        self._regions: deque[Region] = deque(maxlen=REGION_FRAMES)
        self._batches = 0
        self._first_index = 0
        self._with_ti4 = False
        self._times_s: list[float] = []
        self._motions: list[MotionFeatures] = []
        self._thumbnails: list[Raster] = []
        self._psnr_pixels: list[Plane] = []
        self._details: list[FrameDetails] = []
        self._luma_before: Plane | None = None  # kept only for a frame that gives details
        self._sampled: SampledFeatures | None = None
        self._captions = NO_CAPTIONS

    def add(self, picture: Picture, *, with_ti4: bool) -> FeatureBatch | None:
        if not self._times_s:
            self._first_index, self._with_ti4 = picture.index, with_ti4
        luma = working_luma(picture)
        inside = luma.values[self._layout.default_region.slices]
        fields = self.format.field_rows
        self._motions += self._meter.measure([inside[rows] for rows in fields], with_ti4=self._with_ti4)
        small = [thumbnail(luma.field(rows)) for rows in fields]
        self._thumbnails += small if self._thumbnails else small * 2  # the first frame stands in for the one before it
        self._psnr_pixels.append(take_psnr_pixels(picture, self._first_index + len(self._times_s)))
        self._take_details(picture)
        self._times_s.append(picture.time_s)
        self._captions |= picture.captions
        complete = picture.time_s + self.format.frame_s - self._times_s[0] >= BATCH_S
        if self._sampled is None and (complete or picture.index % SAMPLING_PHASES == self._batches % SAMPLING_PHASES):
            self._sampled = self._sampled_features(picture, luma)
        return self.flush() if complete or len(self._times_s) == MAX_BATCH_FRAMES else None

    def flush(self) -> FeatureBatch | None:
        if not self._times_s:
            return None
        ti2, ti4, ti10, ymean = np.array(self._motions).T
        batch = FeatureBatch(
            format=self.format,
            first_index=self._first_index,
            times_s=np.array(self._times_s),
            ti2=ti2,
            ti10=ti10,
            ymean=ymean,
            ti4=ti4 if self._with_ti4 else None,
            sampled=self._sampled,
            tracks=self._tracks(),
            psnr_pixels=np.array(self._psnr_pixels),
            captions=self._captions,
            details=tuple(self._details),
        )
        self._thumbnails = self._thumbnails[-self.format.instants_per_frame :]
        self._times_s, self._motions, self._psnr_pixels, self._sampled = [], [], [], None
        self._captions, self._details = NO_CAPTIONS, []
        self._batches += 1
        return batch

    def _take_details(self, picture: Picture) -> None:
        frame = len(self._times_s)
        if self._luma_before is not None:
            self._details.append(take_details(picture, self._luma_before, frame, self._first_index + frame))
        self._luma_before = picture.y if gives_details(self.format, picture.index + 1) else None

    def _sampled_features(self, picture: Picture, luma: Raster) -> SampledFeatures:
        overscan = self._layout.overscan
        self._regions.append(frame_region(luma.values, self._layout.max_valid, overscan=overscan))
        region = original_region(self._regions, overscan=overscan)
        frame = len(self._times_s) - 1
        working = WorkingPicture.of(picture, luma)
        return sampled_features(working, frame, self._first_index + frame, self._seed, region, self._plan)

    def _tracks(self) -> Tracks:
        means = cell_means(self._thumbnails)
        cells = telling_cells(means, self.format.instants_per_frame, MAX_TRACKS)
        values = means[:, cells].T
        # Fine steps pay only where the picture is nearly still.
        slowest_change = np.percentile(np.abs(np.diff(values[:16])).mean(axis=0), 25)
        step = 0.5 if slowest_change < 1.5 else 1.0 if slowest_change < 6 else 2.0
        return Tracks(cells, step, values)
