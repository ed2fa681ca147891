"""The pixels on which the two videos are compared: registered, reduced, and inside the region of interest."""

import math
from dataclasses import dataclass

from core.full_reference.resampling import instant_planes, on_source_grid, resized
from core.full_reference.vfd.products import window_instants
from core.media.picture import Picture, Plane, VideoFormat
from core.results.result import Geometry, Region

MAX_PIXELS = 140_000  # of one instant
MAX_WINDOW_PIXELS = 30_000_000  # of all the instants that are held, at eight bytes each


@dataclass(frozen=True)
class ComparedPixels:
    source: VideoFormat
    shape: tuple[int, int]  # of the whole reduced frame
    crop: tuple[slice, slice]

    @classmethod
    def covering(cls, source: VideoFormat, region: Region, reach: int) -> "ComparedPixels":
        allowed = min(MAX_PIXELS, MAX_WINDOW_PIXELS // window_instants(reach)) * source.instants_per_frame
        factor = 1
        while region.height * region.width > allowed * factor**2:
            factor *= 2
        rows = slice(math.ceil(region.top / factor), region.bottom // factor)
        columns = slice(math.ceil(region.left / factor), region.right // factor)
        return cls(source, (source.height // factor, source.width // factor), (rows, columns))

    def views(self, picture: Picture, geometry: Geometry) -> list[Plane]:
        """Each instant of a picture from either video, earlier first."""
        planes = instant_planes(picture.y, picture.format)
        views = [on_source_grid(plane, geometry, self.source, self.shape)[self.crop] for plane in planes]
        if self.source.interlaced:  # half the lines hold all that a field has
            return [resized(view[: len(view) // 2 * 2], (len(view) // 2, view.shape[1])) for view in views]
        return views
