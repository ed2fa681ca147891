"""A picture at the size at which it is analysed."""

from dataclasses import dataclass

from core.features.layout import layout_of
from core.media.picture import Picture, Plane, VideoFormat
from core.media.raster import Raster

MAX_CHROMA_SIDE = 400  # chroma gives only block means
MAX_HASTY_CHROMA_COLUMNS = 512


@dataclass(frozen=True)
class WorkingPicture:
    y: Raster
    cb: Raster | None
    cr: Raster | None
    time_s: float
    format: VideoFormat

    @classmethod
    def of(cls, picture: Picture, luma: Raster, *, hasty: bool = False) -> "WorkingPicture":
        """`hasty` is for an end that keeps every picture, of which one a second is used."""
        cb, cr = (_working_chroma(plane, picture.format, hasty) for plane in (picture.cb, picture.cr))
        return cls(luma, cb, cr, picture.time_s, picture.format)

    @property
    def planes(self) -> tuple[Raster | None, ...]:
        return self.y, self.cb, self.cr

    @property
    def nbytes(self) -> int:
        return sum(plane.values.nbytes for plane in self.planes if plane)

    def field(self, rows: slice) -> "WorkingPicture":
        cb, cr = (plane and plane.field(rows) for plane in (self.cb, self.cr))
        return WorkingPicture(self.y.field(rows), cb, cr, self.time_s, self.format)


def working_luma(picture: Picture) -> Raster:
    whole = layout_of(picture.format).whole
    return Raster.of(picture.y).reduced_to(whole.height, whole.width).owned()


def _working_chroma(plane: Plane | None, video: VideoFormat, hasty: bool) -> Raster | None:
    if plane is None:
        return None
    whole = Raster.of(plane)
    if video.interlaced:
        return whole.reduced_to(whole.rows.count, MAX_CHROMA_SIDE).owned()
    if hasty and whole.rows.count > MAX_CHROMA_SIDE // 2:
        # Every second line is enough for a block's mean, and leaves half of the plane unread.
        return whole.field(slice(0, None, 2)).reduced_to(MAX_CHROMA_SIDE // 2, MAX_HASTY_CHROMA_COLUMNS).owned()
    return whole.reduced_to(MAX_CHROMA_SIDE, MAX_CHROMA_SIDE).owned()
