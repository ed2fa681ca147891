"""The four algorithms of TR-08-433b in the order of its section 6, on one scene."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.choices import Method
from core.features.layout import layout_of
from core.features.motion import MotionFeatures, MotionMeter
from core.features.sampled_frame import block_edges
from core.features.valid_region import original_region, processed_region
from core.history.processed import Instant, ProcessedHistory
from core.history.source import SampledFrame, SourceHistory
from core.maths.correction import surviving_region, undo_geometry, undo_level
from core.media.picture import NEUTRAL_CHROMA, Flags, Floats, Plane, VideoFormat
from core.media.raster import Raster
from core.results import notices
from core.results.reading import Reading, Series
from core.results.result import Geometry, Level, Levels, Notice, Region
from core.standard import spatial, temporal
from core.standard.clip import Clip, streams
from core.standard.gain import fit_level, unclipped
from core.standard.scenes import median_geometry, without_minor_scaling

UNCONFIRMED_DELAY = Notice(
    code="unconfirmed_delay",
    message="The corrected video could not be timed again, so the delay is that of the uncorrected video. "
    "It may be a field or a frame out, or the geometry may be wrong. Compare with --method precise.",
)


@dataclass(frozen=True)
class SceneReading:
    reading: Reading
    own_geometry: Geometry | None = None  # before the median over scenes


@dataclass(frozen=True)
class _Pair:
    sampled: SampledFrame
    planes: list[Plane | None]
    time_s: float


def calibrate_scene(
    clip: Clip, source: SourceHistory, video: ProcessedHistory, earlier: Sequence[Geometry]
) -> SceneReading:
    """`earlier` holds the geometry found in other scenes of the same link."""
    first_pass = clip.reading(Method.STANDARD, temporal.register(clip.original, clip.processed))
    if first_pass.match is None:
        return SceneReading(first_pass)
    pairs = _pairs(clip, source, video, first_pass.match.processed_s - first_pass.match.source_s)
    if not pairs:
        return SceneReading(first_pass)

    layout = layout_of(clip.source_format)
    lumas = [pair.planes[0] for pair in pairs if pair.planes[0] is not None]
    own_geometry = spatial.search([pair.sampled for pair in pairs], lumas, layout)
    geometry = without_minor_scaling(median_geometry([*earlier, own_geometry]) or own_geometry)

    corrected = [replace(pair, planes=_corrected(pair.planes, geometry, clip.source_format)) for pair in pairs]
    sent_region = original_region((pair.sampled.features.valid_region for pair in pairs), overscan=layout.overscan)
    maximum = sent_region.intersection(layout.to_working_size(surviving_region(geometry, clip.source_format)))
    region = processed_region((p.planes[0] for p in corrected if p.planes[0] is not None), maximum, layout)

    points = _block_means(corrected, region)
    levels = Levels(**{name: fit_level(series) for name, series in points.items()})
    reframed = clip.source_format.interlaced and geometry.shift_y % 2 == 1
    second_pass = _second_pass(clip, video, geometry, region, levels.y, reframed)
    timing = second_pass if second_pass and second_pass.match else first_pass

    warnings = [notices.narrow_range(name) for name in points if getattr(levels, name) is None]
    warnings += [notices.REFRAMED] * reframed
    # Section 6 lets progressive video that was not moved do without the second pass.
    if timing is first_pass and (clip.source_format.interlaced or geometry != Geometry()):
        warnings.append(UNCONFIRMED_DELAY)
    figures = {"geometry": geometry, "levels": levels, "valid_region": layout.to_full_size(region)}
    result = timing.result.model_copy(update={**figures, "warnings": tuple(warnings)})
    at_s, evidence = pairs[-1].time_s, replace(timing.evidence, level_points=points)
    return SceneReading(Reading(result, timing.match, at_s, at_s, evidence=evidence), own_geometry)


def _pairs(clip: Clip, source: SourceHistory, video: ProcessedHistory, lag_s: float) -> list[_Pair]:
    """Each sampled frame with the processed one that shows it. One field late, that is woven from two (section 3.1)."""
    times_s = np.array([instant.time_s for instant in clip.instants])
    slack_s, per_frame = clip.source_format.instant_s / 2, clip.source_format.instants_per_frame
    pairs = []
    for sampled in source.sampled_frames(times_s[0] - lag_s - slack_s, times_s[-per_frame] - lag_s + slack_s):
        at = int(np.abs(times_s - lag_s - sampled.time_s).argmin())
        planes = _woven(clip.instants[at : at + per_frame], video)
        if planes and sampled.format == clip.source_format:
            pairs.append(_Pair(sampled, planes, float(times_s[at])))
    return pairs


def _woven(instants: list[Instant], video: ProcessedHistory) -> list[Plane | None] | None:
    first, last = video.frame(instants[0]), video.frame(instants[-1])
    if first is None or last is None:
        return None
    planes = [plane.values.copy() if plane else None for plane in first.planes]
    rows = last.format.field_rows[instants[-1].field]
    for plane, later in zip(planes, last.planes, strict=True):
        if plane is not None and later:
            plane[rows] = later.values[rows]
    return planes


def _corrected(planes: list[Plane | None], geometry: Geometry, source: VideoFormat) -> list[Plane | None]:
    return [None if plane is None else undo_geometry(plane, geometry, source, plane.shape) for plane in planes]


def _block_means(pairs: list[_Pair], region: Region) -> dict[str, Series]:
    """Source and processed means of the blocks that the source kept and that lie in the valid region."""
    found: dict[str, list[tuple[Floats, Floats]]] = {}
    for pair in pairs:
        blocks, tiled = pair.sampled.features.blocks, pair.sampled.features.valid_region
        edges = block_edges(pair.sampled.format, tiled, blocks.side)
        inside = _blocks_inside(tiled, blocks.side, region)[blocks.kept]
        for name, sent, plane in zip(Levels.model_fields, (blocks.y, blocks.cb, blocks.cr), pair.planes, strict=True):
            if sent is not None and plane is not None:
                seen = Raster.of(plane).area_means(*edges)[blocks.kept]
                found.setdefault(name, []).append((sent[inside], seen[inside]))
    joined = {name: [np.concatenate(side) for side in zip(*parts, strict=True)] for name, parts in found.items()}
    return {name: unclipped(x, y, 0 if name == "y" else NEUTRAL_CHROMA) for name, (x, y) in joined.items()}


def _blocks_inside(tiled: Region, side: int, region: Region) -> Flags:
    tops = tiled.top + side * np.arange(tiled.height // side)
    lefts = tiled.left + side * np.arange(tiled.width // side)
    down = (tops >= region.top) & (tops + side <= region.bottom)
    return np.outer(down, (lefts >= region.left) & (lefts + side <= region.right))


def _second_pass(
    clip: Clip, video: ProcessedHistory, geometry: Geometry, region: Region, level: Level | None, reframed: bool
) -> Reading | None:
    """Step five: register the calibrated video again, to frame accuracy."""
    source, layout = clip.source_format, layout_of(clip.source_format)
    per_frame, inside = source.instants_per_frame, region.intersection(layout.default_region)
    if inside.height < per_frame or not inside.width:
        return None
    shape = layout.whole.height // per_frame, layout.whole.width
    crop = slice(inside.top // per_frame, inside.bottom // per_frame), slice(inside.left, inside.right)
    meters, motions = [MotionMeter() for _ in range(per_frame)], []
    for instant in clip.instants[: clip.searched.stop]:
        if (picture := video.picture(instant)) is None:
            motions.append(MotionFeatures(*[np.nan] * len(MotionFeatures._fields)))
            continue
        luma = undo_geometry(picture.y.values, geometry, source, shape)[crop]
        motions += meters[instant.field].measure([undo_level(luma, level) if level and level.gain > 0 else luma])

    allowed = None
    if source.interlaced:
        shown_first = clip.original_fields[: len(clip.lags_s)]
        allowed = (shown_first != clip.instants[clip.searched.start].field) == reframed
    return clip.reading(Method.STANDARD, temporal.register(clip.original, streams(motions[clip.searched]), allowed))
