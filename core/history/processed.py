"""The processed video as the destination remembers it: thumbnails for a while, and whole pictures briefly."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from core.features.cells import thumbnail
from core.features.layout import layout_of
from core.features.motion import MotionFeatures, MotionMeter
from core.features.working import WorkingPicture, working_luma
from core.history.aim import Aim
from core.history.sites import SitePatches
from core.media.ignored import Ignored, Rectangle
from core.media.picture import MAX_RATE, Floats, Picture, VideoFormat
from core.media.raster import Raster

MAX_PICTURE_BYTES = 128_000_000
DAMAGE_LASTS_S = 2.0  # to the next intra frame, on most links


@dataclass(frozen=True)
class SeenPsnrPixels:
    aim: Aim
    levels: Floats  # at every place that a PSNR pixel may have


@dataclass(frozen=True, eq=False)
class Instant:
    """A field, or a progressive frame."""

    time_s: float
    frame: int  # counts the frames given to the history
    field: int  # 0 for the earlier field, and for a progressive frame
    format: VideoFormat
    motion: MotionFeatures
    thumbnail: Raster
    psnr_pixels: SeenPsnrPixels | None = None  # of a picture that is too large to keep at its full size


class ProcessedHistory:
    def __init__(
        self, instants_s: float, pictures_s: float, *, with_ti4: bool = False, ignore: Sequence[Rectangle] = ()
    ) -> None:
        self._ignore = ignore
        self._instants_s, self._pictures_s, self._with_ti4 = instants_s, pictures_s, with_ti4
        self.instants: deque[Instant] = deque(maxlen=round(instants_s * 2 * MAX_RATE))
        self.frames = 0
        self._pictures: deque[WorkingPicture] = deque()
        self._sites: deque[SitePatches | None] = deque()  # beside the pictures
        self._picture_bytes = 0
        self._meter = MotionMeter()
        self._damaged_s: deque[float] = deque(maxlen=self.instants.maxlen)

    @property
    def format(self) -> VideoFormat:
        return self.instants[-1].format

    @property
    def end_s(self) -> float:
        return self.instants[-1].time_s

    def ignored(self, video: VideoFormat) -> Ignored:
        return Ignored(tuple(rectangle.shares(video) for rectangle in self._ignore))

    def add(self, picture: Picture, aim: Callable[[], Aim | None] = lambda: None) -> None:
        """`aim` gives the best guess so far; without one, nothing is kept of a large picture at its full size."""
        video = picture.format
        if self.instants and self.format != video:
            self._meter = MotionMeter()
        large_aim = aim() if layout_of(video).factor_x > 1 else None
        luma = self.ignored(video).painted_out(working_luma(picture))
        inside = luma.values[layout_of(video).default_region.slices]
        motions = self._meter.measure([inside[rows] for rows in video.field_rows], with_ti4=self._with_ti4)
        for field, (rows, motion) in enumerate(zip(video.field_rows, motions, strict=True)):
            time_s = picture.time_s + field * video.instant_s
            small = thumbnail(luma.field(rows))
            psnr_pixels = _psnr_pixels(picture, rows, large_aim) if large_aim else None
            self.instants.append(Instant(time_s, self.frames, field, video, motion, small, psnr_pixels))
        self._pictures.append(WorkingPicture.of(picture, luma, hasty=True))
        self._sites.append(SitePatches.of(picture.y, large_aim) if large_aim else None)
        self._picture_bytes += self._pictures[-1].nbytes
        self.frames += 1
        if picture.damaged:
            self._damaged_s.append(picture.time_s)
        while self.instants[0].time_s < picture.time_s - self._instants_s:
            self.instants.popleft()
        while self._picture_bytes > MAX_PICTURE_BYTES or self._pictures[0].time_s < picture.time_s - self._pictures_s:
            self._drop_picture()

    def release(self, before_s: float) -> None:
        """Let go of whole pictures that have been measured. Their thumbnails stay."""
        while len(self._pictures) > 1 and self._pictures[0].time_s < before_s:
            self._drop_picture()

    def _drop_picture(self) -> None:
        self._picture_bytes -= self._pictures.popleft().nbytes
        self._sites.popleft()

    def concealed(self, time_s: float) -> bool:
        """Whether the picture at this time may hold what a decoder made up for lost data."""
        slack_s = 2 * self.format.frame_s  # a demuxer's mark may come with a neighbour
        return any(-slack_s <= time_s - damaged_s <= DAMAGE_LASTS_S for damaged_s in self._damaged_s)

    def since(self, start_s: float) -> list[Instant]:
        return [instant for instant in self.instants if instant.time_s >= start_s]

    def frame(self, instant: Instant) -> WorkingPicture | None:
        """The whole frame that holds an instant, while it is still kept."""
        back = self.frames - instant.frame
        return self._pictures[-back] if back <= len(self._pictures) else None

    def sites(self, instant: Instant) -> SitePatches | None:
        back = self.frames - instant.frame
        return self._sites[-back] if back <= len(self._sites) else None

    def picture(self, instant: Instant) -> WorkingPicture | None:
        frame = self.frame(instant)
        return frame and frame.field(instant.format.field_rows[instant.field])


def _psnr_pixels(picture: Picture, rows: slice, aim: Aim) -> SeenPsnrPixels:
    luma = Raster.of(picture.y).field(rows)
    return SeenPsnrPixels(aim, aim.read_psnr_pixels(luma, is_field=picture.format.interlaced))
