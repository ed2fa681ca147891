"""The plots of a report, as inline SVG, so that it needs no script and no plotting library."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from core.full_reference.search.filtering import Scene
from core.maths.axis import Axis
from core.media.picture import VideoFormat
from core.results.reading import Evidence, Series
from core.results.result import Delay, Levels
from rrcal.file_tools.frame_matches import Indices
from rrcal.file_tools.scores import Scores

NEAR_FRAMES = 40
LEAST_DELAY_SPAN_FRAMES = 6
# Each score's title, its axis, and the least span of that.
SCORE_CHARTS = {
    "vmaf": ("VMAF", "VMAF", 5),
    "psnr_db": ("Luma PSNR", "dB", 5),
    "ssim": ("SSIM", "SSIM", 0.02),
    "cambi": ("CAMBI", "banding; lower is better", 1),
}

WIDTH, HEIGHT = 440, 260
LEFT, RIGHT, TOP, BOTTOM = 56, 12, 10, 42
MAX_POINTS = 1500


@dataclass(frozen=True)
class Plotted:
    name: str
    series: Series  # NaN breaks a line
    dots: bool = False


def chart(
    title: str, x_label: str, y_label: str, curves: Sequence[Plotted], mark_x: float | None = None, least_y: float = 0
) -> str:
    """`mark_x` draws a vertical line; `least_y` is the least span of the y axis. Empty if there is nothing to draw."""
    curves = [Plotted(t.name, _thinned(t.series), t.dots) for t in curves if np.isfinite(t.series.y).any()]
    if not curves:
        return ""
    x = Axis.holding(np.concatenate([curve.series.x for curve in curves]), LEFT, WIDTH - RIGHT, 0)
    y = Axis.holding(np.concatenate([curve.series.y for curve in curves]), HEIGHT - BOTTOM, TOP, least_y)
    parts = [_frame(x, y, x_label, y_label)]
    if mark_x is not None and x.low <= mark_x <= x.high:
        parts.append(f'<path class="mark" d="M{x.px(mark_x)} {TOP}V{HEIGHT - BOTTOM}"/>')
    parts += [_path(curve, x, y) for curve in sorted(curves, key=lambda curve: not curve.dots)]
    keys = "".join(f'<span class="key {_style(t)}">{escape(t.name)}</span>' for t in curves if len(curves) > 1)
    return _figure(title, parts, keys)


def _figure(title: str, parts: Sequence[str], keys: str = "") -> str:
    return (
        f"<figure><figcaption>{escape(title)}{keys}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg></figure>'
    )


def _thinned(series: Series) -> Series:
    """The lowest and highest point of each stretch, and its first gap, so that no dip or spike is lost."""
    y = np.where(np.isfinite(series.y), series.y, np.nan)
    if len(y) <= MAX_POINTS:
        return Series(series.x, y)
    kept = set()
    for stretch in np.array_split(np.arange(len(y)), MAX_POINTS // 3):
        gaps = np.isnan(y[stretch])
        kept.update(stretch[gaps][:1].tolist())
        if not gaps.all():
            kept.update(stretch[[np.nanargmin(y[stretch]), np.nanargmax(y[stretch])]].tolist())
    return Series(series.x[sorted(kept)], y[sorted(kept)])


def _frame(x: Axis, y: Axis, x_label: str, y_label: str) -> str:
    floor = HEIGHT - BOTTOM
    grid = [f"M{x.px(tick)} {TOP}V{floor}" for tick in x.ticks()]
    grid += [f"M{LEFT} {y.px(tick)}H{WIDTH - RIGHT}" for tick in y.ticks()]
    parts = [f'<path class="grid" d="{"".join(grid)}"/>']
    parts += [f'<text x="{x.px(tick)}" y="{floor + 16}">{tick:g}</text>' for tick in x.ticks()]
    parts += [f'<text class="end" x="{LEFT - 6}" y="{y.px(tick) + 4}">{tick:g}</text>' for tick in y.ticks()]
    parts.append(f'<text x="{(LEFT + WIDTH - RIGHT) / 2}" y="{HEIGHT - 6}">{escape(x_label)}</text>')
    parts.append(f'<text transform="translate(12 {(TOP + floor) / 2}) rotate(-90)">{escape(y_label)}</text>')
    return "".join(parts)


def _path(curve: Plotted, x: Axis, y: Axis) -> str:
    steps, drawing = [], False
    for across, up in zip(curve.series.x.tolist(), curve.series.y.tolist(), strict=True):
        if not math.isnan(up):
            point = f"{x.px(across)} {y.px(up)}"
            steps.append(f"L{point}" if drawing and not curve.dots else f"M{point}h0")
        drawing = not math.isnan(up)
    return f'<path class="{_style(curve)}" d="{"".join(steps)}"/>'


def _style(curve: Plotted) -> str:
    return "dots" if curve.dots else "line"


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
    """What was before is left out where alignment changed nothing."""
    charts, sides = [], {"after": after} if before is after else {"before": before, "after": after}
    for score, (title, unit, least) in SCORE_CHARTS.items():
        curves = [
            Plotted(name, Series(np.array(each.times_s), np.array(each.series[score], float)), name == "before")
            for name, each in sides.items()
        ]
        charts.append(chart(title, "processed time, s", unit, curves, least_y=least))
    return charts


class _LogAxis(Axis):
    """`low` and `high` are powers of ten."""

    def px(self, value: float) -> float:
        return super().px(math.log10(value))

    def ticks(self) -> list[float]:
        span = self.high - self.low
        if span < 0.8:
            return Axis(10**self.low, 10**self.high, self.start_px, self.end_px).ticks()
        decades = range(math.floor(self.low), math.ceil(self.high))
        ticks = (factor * 10.0**decade for decade in decades for factor in ((1, 2, 5) if span < 3 else (1,)))
        return [tick for tick in ticks if self.low <= math.log10(tick) <= self.high]


@dataclass(frozen=True)
class RatePoint:
    number: int
    name: str
    kbit_s: float
    score: float


def score_by_rate(score: str, points: Sequence[RatePoint]) -> str:
    """The line joins the files that no other beats at the same bit rate or a lower one."""
    if not points:
        return ""
    title, unit, least = SCORE_CHARTS[score]
    x = _LogAxis.holding(np.log10([point.kbit_s for point in points]), LEFT, WIDTH - RIGHT, 0.3)
    y = Axis.holding(np.array([point.score for point in points]), HEIGHT - BOTTOM, TOP + 10, least)
    best: list[RatePoint] = []
    for point in sorted(points, key=lambda each: (each.kbit_s, -each.score)):
        if not best or point.score > best[-1].score:
            best.append(point)
    frontier = Series(np.array([point.kbit_s for point in best]), np.array([point.score for point in best]))
    parts = [_frame(x, y, "video bit rate, kbit/s", unit), _path(Plotted(title, frontier), x, y)]
    for point in points:
        across, up = x.px(point.kbit_s), y.px(point.score)
        parts.append(f'<circle cx="{across}" cy="{up}" r="3.5"><title>{escape(point.name)}</title></circle>')
        parts.append(f'<text class="number" x="{across - 6:.1f}" y="{up - 6:.1f}">{point.number}</text>')
    return _figure(f"{title} against bit rate", parts)


def _delay_chart(title: str, curves: Sequence[Plotted]) -> str:
    return chart(title, "processed time, s", "delay, source frames", curves, least_y=LEAST_DELAY_SPAN_FRAMES)
