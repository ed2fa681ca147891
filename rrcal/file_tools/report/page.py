"""A report's sections, in order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path

from core.full_reference.pairing import Shown, by_delay, by_map
from core.full_reference.search.filtering import Scene, SearchResult
from core.media.picture import VideoFormat
from core.results.reading import Evidence
from core.results.result import Delay, FileResult, Levels, Result
from rrcal.feature_files import feature_messages, is_feature_file, stored_bytes
from rrcal.file_tools import wording
from rrcal.file_tools.frames import Matching
from rrcal.file_tools.ladder import Rung
from rrcal.file_tools.report import plots
from rrcal.file_tools.report.differences import MAGNIFICATION, difference_pictures
from rrcal.file_tools.report.worst_frames import worst_frames
from rrcal.limits import FAILED, LimitCheck, limit_rows
from rrcal.pair import Pair
from rrcal.tables import result_rows
from video_io.files.reader import VideoFile

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
MARKED = ("warning", FAILED)  # the names of rows that stand out


@dataclass(frozen=True)
class Examined:
    pair: Pair
    result: FileResult
    evidence: Evidence
    limits: Sequence[LimitCheck] = ()


def calibration_report(pairs: Sequence[Examined], median: Result | None = None) -> str:
    parts = [f"<h2>Median of {len(pairs)} pairs</h2>", _table(result_rows(median))] if median else []
    for each in pairs:
        result = each.result
        parts += [_heading(each.pair), _table(result_rows(result) + limit_rows(each.limits))]
        parts += _evidence(each.evidence, result.delay, result.levels)
        if result.delay:
            parts += _over_time(each.pair, result, result.delay)
    return _page("Calibration", parts)


def frames_report(pair: Pair, matching: Matching) -> str:
    matches = matching.matches
    parts = [_heading(pair), _table(wording.match_rows(matches))]
    if matches.frame_map:
        source, processed = pair.videos()
        maps = {"match": matches.instant_map, "least error": matching.raw_map}
        parts.append(_delay_section(plots.delay_by_frame(maps, source.format, processed.format, by_instant=True)))
        shown = by_map(matches.instant_map, processed.format)
        parts.append(_picture_section(difference_pictures(source, processed, matches, shown)))
    return _page("Frame match", [*parts, *_evidence(matching.evidence, matches.delay, matches.levels)])


def alignment_report(rungs: Sequence[Rung]) -> str:
    about_scores = (
        "Before, frame n is compared with frame n. After, each frame is compared with the source frame that it shows, "
        "so a freeze or a skip costs nothing."
    )
    about_worst = "As they were scored, and apart in time. A detail is where the two differ most, pixel for pixel."
    parts = _ladder(rungs) if len(rungs) > 1 else []
    for number, rung in enumerate(rungs, start=1):
        aligned = rung.aligned
        parts.append(f"<h2>{number}. {escape(rung.name)}</h2>" if len(rungs) > 1 else _heading(rung.pair))
        parts.append(_table(wording.alignment_rows(aligned.alignment)))
        parts.append(_section("Each frame's score", about_scores, plots.scores_by_frame(aligned.before, aligned.after)))
        if worst := worst_frames(aligned):
            parts.append(f"<h3>The worst frames</h3><p>{about_worst}</p>{worst}")
    return _page("Alignment", parts)


def _ladder(rungs: Sequence[Rung]) -> list[str]:
    headings, *rows = wording.ladder_table({rung.name: rung.aligned.alignment for rung in rungs})
    lines = ["".join(f"<th>{escape(cell)}</th>" for cell in headings)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    points: dict[str, list[plots.RatePoint]] = {"vmaf": [], "psnr_db": []}
    for number, rung in enumerate(rungs, start=1):
        found = rung.aligned.alignment
        for score, value in (("vmaf", found.vmaf_after), ("psnr_db", found.psnr_after_db)):
            if found.bits_per_second and value is not None:
                points[score].append(plots.RatePoint(number, rung.name, found.bits_per_second / 1000, value))
    about = "Numbers are the table's. The line joins the files that no other beats at the same bit rate or a lower one."
    return [
        f"<h2>{len(rungs)} files against {escape(wording.name_of(rungs[0].pair.source))}</h2>",
        f'<div class="ladder"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>',
        _section("Quality against bit rate", about, [plots.score_by_rate(*each) for each in points.items()]),
    ]


def _evidence(evidence: Evidence, delay: Delay | None, levels: Levels | None) -> list[str]:
    about_curves = "How badly each delay fits. One narrow dip makes a sure result; a dashed line marks the one given."
    about_levels = "Points off the line show clipping or a picture that does not match. Chroma is about 128."
    return [
        _section("Correlation", about_curves, plots.delay_curves(evidence, delay)),
        _section("Level fit", about_levels, plots.level_fits(evidence, levels)),
    ]


def _over_time(pair: Pair, result: FileResult, delay: Delay) -> list[str]:
    if is_feature_file(pair.source):
        processed = VideoFile(pair.processed, pair.processed_options)
        chart = _delay_chart(result, delay, _stored_format(pair.source), processed)
        return [_delay_section(chart), "<p>There are no difference pictures, since the source is a feature file.</p>"]
    source, processed = pair.videos()
    shown = _shown(result, delay, source.format, processed.format)
    return [
        _delay_section(_delay_chart(result, delay, source.format, processed)),
        _picture_section(difference_pictures(source, processed, result, shown)),
    ]


def _stored_format(path: Path) -> VideoFormat:
    message, _ = next(feature_messages(stored_bytes(path), path))
    return message.batch.format


def _delay_chart(result: FileResult, delay: Delay, source: VideoFormat, processed: VideoFile) -> str:
    if result.frame_map:
        return plots.delay_by_frame({"match": result.frame_map}, source, processed.format, by_instant=False)
    whole = Scene(start_s=0, status=result.status, delay=delay, geometry=None, levels=None)
    scenes = result.scenes if isinstance(result, SearchResult) else ()
    title = "Each scene's delay" if scenes else "This method gives one delay for the whole video"
    return plots.delay_by_scene(title, scenes or [whole], (processed.frame_count or 1) * processed.format.frame_s)


def _shown(result: FileResult, delay: Delay, source: VideoFormat, processed: VideoFormat) -> Shown:
    """A frame map cannot say which field is shown, so interlaced video goes by the delay."""
    if result.frame_map and not (source.interlaced or processed.interlaced):
        return by_map(result.frame_map, processed)
    return by_delay(delay.ms / 1000, source, processed)


def _delay_section(chart: str) -> str:
    return _section("Delay over time", "A ramp is a freeze, a drop is a skip, and a gap has no match.", [chart])


def _picture_section(pictures: Sequence[str]) -> str:
    about = f"Luma only. Differences are magnified {MAGNIFICATION} times; mid-grey is none."
    return _section("Pictures", about, pictures)


def _section(title: str, about: str, figures: Sequence[str]) -> str:
    body = "".join(figures)
    return f'<h3>{title}</h3><p>{about}</p><div class="figures">{body}</div>' if body else ""


def _heading(pair: Pair) -> str:
    return f"<h2>{escape(wording.name_of(pair.processed))} against {escape(wording.name_of(pair.source))}</h2>"


def _table(rows: Iterable[tuple[str, str]]) -> str:
    lines = (
        f"<tr{' class=warning' if name in MARKED else ''}><th>{escape(name)}</th><td>{escape(words)}</td></tr>"
        for name, words in rows
    )
    return f"<table>{''.join(lines)}</table>"


def _page(title: str, parts: Iterable[str]) -> str:
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        f"<title>rrcal: {title}</title><style>{style}</style>"
    )
    body = "\n".join(parts)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head><body><h1>{title}</h1>\n{body}</body></html>\n'
