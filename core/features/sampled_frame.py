"""The spatial features of the one frame in each second that gives them (TR-08-433b, sections 3.3 and 5.2)."""

from dataclasses import dataclass

import numpy as np

from core.features.batch import Blocks, SampledFeatures
from core.features.layout import layout_of
from core.features.random_pixels import pixel_positions
from core.features.working import WorkingPicture
from core.media.picture import Flags, Floats, Plane, VideoFormat
from core.media.raster import line_means
from core.results.result import Region


@dataclass(frozen=True)
class SamplingPlan:
    """How many features a format's budget pays for."""

    pixel_count: int
    block_side: int
    max_kept_blocks: int


def sampled_features(
    picture: WorkingPicture, frame: int, frame_index: int, seed: int, valid_region: Region, plan: SamplingPlan
) -> SampledFeatures:
    interior = picture.y.values[layout_of(picture.format).interior.slices]
    rows, columns = pixel_positions(seed, frame_index, plan.pixel_count, *interior.shape)
    kept = _flatter_half(picture.y.values[valid_region.slices], plan)
    edges = block_edges(picture.format, valid_region, plan.block_side)
    y, cb, cr = (plane.area_means(*edges)[kept] if plane else None for plane in picture.planes)
    assert y is not None
    return SampledFeatures(
        frame=frame,
        seed=seed,
        row_profile=line_means(interior, of_rows=True),
        column_profile=line_means(interior, of_rows=False),
        pixels=interior[rows, columns].astype(np.float64),
        valid_region=valid_region,
        blocks=Blocks(plan.block_side, kept, y, cb, cr),
    )


def block_edges(video: VideoFormat, region: Region, side: int) -> tuple[Floats, Floats]:
    """The edges of the blocks that tile a region from its top left corner, as shares of the picture."""
    layout = layout_of(video)
    rows = (region.top + side * np.arange(region.height // side + 1)) * layout.factor_y / video.height
    columns = (region.left + side * np.arange(region.width // side + 1)) * layout.factor_x / video.width
    return rows, columns


def _flatter_half(luma: Plane, plan: SamplingPlan) -> Flags:
    side = plan.block_side
    rows, columns = luma.shape[0] // side, luma.shape[1] // side
    strips = luma[: rows * side, : columns * side].reshape(rows, side, columns * side)
    sums, squares = (
        each.sum(axis=1, dtype=np.uint32).reshape(rows * columns, side).sum(axis=1, dtype=np.int64)
        for each in (strips, np.square(strips, dtype=np.uint16))
    )
    spread = squares * side**2 - sums**2  # the variance, times a constant
    kept = np.zeros(rows * columns, bool)
    kept[np.argsort(spread, kind="stable")[: min(len(spread) // 2, plan.max_kept_blocks)]] = True
    return kept.reshape(rows, columns)
