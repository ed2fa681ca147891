"""The plots of a report."""

from collections.abc import Sequence

import numpy as np

from core.full_reference.pairing import psnr_db
from core.full_reference.search.scenes import Scene
from core.media.picture import VideoFormat
from core.results.reading import Evidence, Series
from core.results.result import Delay, Levels
from rrcal.file_tools.align import Scores
from rrcal.file_tools.frame_matches import Indices
from rrcal.file_tools.report.charts import Plotted, chart

NEAR_FRAMES = 40
LEAST_DELAY_SPAN_FRAMES = 6
LEAST_SCORE_SPAN = 5


def delay_curves(evidence: Evidence, delay: Delay | None) -> list[str]:
    plots = []
    for feature, curve in evidence.delay_curves.items():
        views = {feature: curve}
        if delay and len(curve.x) and np.ptp(curve.x) > 4 * NEAR_FRAMES:
            near = np.abs(curve.x - delay.frames) <= NEAR_FRAMES
            views[f"{feature}, near the delay"] = Series(curve.x[near], curve.y[near])
        for title, series in views.items():
            mark = delay.frames if delay else None
            plots.append(chart(title, "delay, source frames", "mismatch", [Plotted(title, series)], mark))
    return plots


def level_fits(evidence: Evidence, levels: Levels | None) -> list[str]:
    plots = []
    for plane, points in evidence.level_points.items():
        curves = [Plotted("block means", points, dots=True)]
        if len(points.x) and (level := getattr(levels, plane, None)):
            ends = np.array([points.x.min(), points.x.max()])
            curves.append(Plotted("fit", Series(ends, level.gain * ends + level.offset)))
        plots.append(chart(plane.capitalize(), "source level", "processed level", curves))
    return plots


def delay_by_frame(maps: dict[str, Indices], source: VideoFormat, processed: VideoFormat, by_instant: bool) -> str:
    """The first map is drawn as a line, and any other as dots. Time is reckoned at each video's nominal rate."""
    source_s, processed_s = (format.instant_s if by_instant else format.frame_s for format in (source, processed))
    curves: list[Plotted] = []
    for name, indices in maps.items():
        time_s = np.arange(len(indices)) * processed_s
        delay = (time_s - np.array(indices, dtype=float) * source_s) / source.frame_s
        curves.append(Plotted(name, Series(time_s, delay), dots=bool(curves)))
    return _delay_chart("Each frame's delay", curves)


def delay_by_scene(title: str, scenes: Sequence[Scene], end_s: float) -> str:
    ends_s = [*(scene.start_s for scene in scenes[1:]), max(end_s, scenes[-1].start_s)]
    time_s = np.column_stack([[scene.start_s for scene in scenes], ends_s]).ravel()
    delay = np.repeat([scene.delay.frames if scene.delay else np.nan for scene in scenes], 2)
    return _delay_chart(title, [Plotted("delay", Series(time_s, delay))])


def scores_by_frame(before: Scores, after: Scores) -> list[str]:
    vmaf, psnr = [], []
    for name, scores in (("before", before), ("after", after)):
        # Deinterlacing doubles the frames after alignment, so each series is drawn over its own frames' times.
        time_s, dots = np.array(scores.frames, float) * scores.frame_s, scores is before
        vmaf.append(Plotted(name, Series(time_s, np.array(scores.vmaf, float)), dots))
        psnr.append(Plotted(name, Series(time_s, np.array([psnr_db(mse) for mse in scores.mse], float)), dots))
    return [
        chart("VMAF", "processed time, s", "VMAF", vmaf, least_y=LEAST_SCORE_SPAN),
        chart("Luma PSNR", "processed time, s", "dB", psnr, least_y=LEAST_SCORE_SPAN),
    ]


def _delay_chart(title: str, curves: Sequence[Plotted]) -> str:
    return chart(title, "processed time, s", "delay, source frames", curves, least_y=LEAST_DELAY_SPAN_FRAMES)
