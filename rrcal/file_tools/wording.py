"""The bench tools' results as people read them: rows of a name and some words, for a terminal or a page."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path

from core.choices import Method
from core.full_reference.stripe.verification import Verification
from core.results.result import Delay, Geometry, Levels, Notice, Region, Result, Status
from rrcal.file_tools.alignment import Alignment
from rrcal.file_tools.correcting import UNCHANGED
from rrcal.file_tools.frame_matches import FrameMatches, Indices
from rrcal.file_tools.scores import DECIMALS, Scores
from rrcal.limits import limit_rows
from rrcal.tables import NOT_MEASURED, result_rows

MAX_RUNS = 16
SCORE_NAMES = {"vmaf": "VMAF", "psnr_db": "PSNR", "ssim": "SSIM", "cambi": "CAMBI"}

Rows = list[tuple[str, str]]


def name_of(path: Path) -> str:
    """A file's name, even where it is not valid text."""
    return path.name.encode(errors="replace").decode()


def match_rows(matches: FrameMatches) -> Rows:
    rows = [("status", str(matches.status))]
    rows += _figures(matches.delay, matches.geometry, matches.levels, matches.valid_region)
    if matches.frame_map:
        unit = "fields" if matches.field_map else "frames"
        matched = sum(shown is not None for shown in matches.instant_map)
        rows.append(("matched", f"{matched} of {len(matches.instant_map)} {unit} (causality: {matches.causality})"))
        if matches.causal_rmse_frames is not None:
            rows.append(("causal RMSE", f"{matches.causal_rmse_frames:.2f} frames from the least errors"))
        runs = list(_runs(matches.instant_map))
        rows += [(unit, run) for run in runs[:MAX_RUNS]]
        if len(runs) > MAX_RUNS:
            rows.append(("", f"and {len(runs) - MAX_RUNS} more runs; --json lists every frame"))
    return rows + _warnings(matches.warnings)


def alignment_rows(alignment: Alignment) -> Rows:
    rows = [("status", str(alignment.status))]
    if alignment.frames:
        rows += _figures(None, alignment.geometry, alignment.levels, alignment.valid_region)
        if alignment.source:
            rows.append(("wrote", f"{alignment.frames} frames to {alignment.source} and {alignment.processed}"))
        rows += [
            ("scored", f"{alignment.frames} frames, and left out {alignment.frames_left_out or 'none'}"),
            ("scored at", f"{alignment.score_size}, in {alignment.bit_depth} bits"),
            ("luma PSNR", f"{alignment.psnr_before_db:.2f} dB before, {alignment.psnr_after_db:.2f} dB after"),
        ]
        if model := alignment.vmaf_model:
            rows.append(("VMAF", f"{alignment.vmaf_before:.2f} before, {alignment.vmaf_after:.2f} after ({model})"))
            rows += _pooled_rows(alignment)
        elif alignment.vmaf_command:
            rows.append(("for VMAF", alignment.vmaf_command))
    return rows + _warnings(alignment.warnings) + limit_rows(alignment.limits)


def _pooled_rows(alignment: Alignment) -> Iterator[tuple[str, str]]:
    def words(score: str, *pools: str) -> str:
        return ", ".join(f"{pool.replace('_', ' ')} {_pooled(alignment, score, pool)}" for pool in pools)

    yield "VMAF after", words("vmaf", "harmonic_mean", "min", "p1", "p5", "p10")
    yield "SSIM", words("ssim", "mean", "min")
    if alignment.pooled and alignment.pooled.cambi:
        yield "CAMBI", f"{words('cambi', 'mean', 'max')} (banding; lower is better)"


def _pooled(alignment: Alignment, score: str, pool: str) -> str:
    pooled = getattr(alignment.pooled, score, None)
    return f"{getattr(pooled, pool):.{DECIMALS[score]}f}" if pooled else ""


def frame_words(scores: Scores, at: int) -> str:
    series = scores.series
    each = (f"{name} {series[score][at]:.{DECIMALS[score]}f}" for score, name in SCORE_NAMES.items() if series[score])
    return f"At {scores.times_s[at]:.2f} s: {', '.join(each)}"


def ladder_table(files: Mapping[str, Alignment]) -> list[list[str]]:
    """The headings, and a row for each file. A column that no file has a figure for is left out."""
    rows = [
        {
            "#": str(number),
            "file": name,
            "status": "" if found.frames else str(found.status),
            "size": found.processed_size or "",
            "kbit/s": f"{found.bits_per_second / 1000:,.1f}" if found.bits_per_second else "",
            "frames": str(found.frames or ""),
            "PSNR": "" if found.psnr_after_db is None else f"{found.psnr_after_db:.2f}",
            "VMAF": _pooled(found, "vmaf", "mean"),
            "harmonic": _pooled(found, "vmaf", "harmonic_mean"),
            **{pool: _pooled(found, "vmaf", pool) for pool in ("p5", "min")},
            **{SCORE_NAMES[score]: _pooled(found, score, "mean") for score in ("ssim", "cambi")},
            "limits": ("passed" if all(check.passed for check in found.limits) else "FAILED") if found.limits else "",
        }
        for number, (name, found) in enumerate(files.items(), start=1)
    ]
    headings = [heading for heading in rows[0] if any(row[heading] for row in rows)]
    return [headings, *([row[heading] or "-" for heading in headings] for row in rows)]


def ladder_notes(files: Mapping[str, Alignment]) -> Rows:
    """What the table has no column for: how each file was scored, what was undone, its warnings and failed limits."""
    notes: dict[tuple[str, str], list[str]] = {}
    for number, found in enumerate(files.values(), start=1):
        rows = []
        if found.frames:
            model = f", with {found.vmaf_model}" if found.vmaf_model else ""
            rows.append(("scored at", f"{found.score_size}, in {found.bit_depth} bits{model}"))
        levels = Levels(**{plane: level for plane, level in found.levels or () if level != UNCHANGED})
        undone = _figures(None, None if found.geometry == Geometry() else found.geometry, levels, None)
        rows += [(f"undid {name}", words) for name, words in undone]
        rows += [("wrote", str(Path(found.source).parent))] if found.source else []
        rows += _warnings(found.warnings) + limit_rows(check for check in found.limits if not check.passed)
        for row in rows:
            notes.setdefault(row, []).append(f"#{number}")
    return [
        (name, words if len(numbers) == len(files) else f"{', '.join(numbers)}: {words}")
        for (name, words), numbers in notes.items()
    ]


def verification_rows(verification: Verification) -> Rows:
    rows = [("verdict", "pass" if verification.passed else "fail")]
    counts = {"frame offset": verification.frame_offset, "dropped frames": verification.dropped_frames}
    rows += [(name, NOT_MEASURED if count is None else f"{count:g}") for name, count in counts.items()]
    for name, channel in {"Y": verification.y, "Cb": verification.cb, "Cr": verification.cr}.items():
        words = channel and (
            f"{channel.shift_x:+z.4f} right, {channel.shift_y:+z.4f} down (pixels); "
            f"gain {channel.gain:.3f}, offset {channel.offset:+z.1f}"
        )
        rows.append((name, words or NOT_MEASURED))
    return rows + [("failure", notice.message) for notice in verification.failures] + _warnings(verification.warnings)


def _figures(delay: Delay | None, geometry: Geometry | None, levels: Levels | None, region: Region | None) -> Rows:
    """Those that there are, in the words of `calibrate`."""
    result = Result(
        status=Status.LOCKED, method=Method.PRECISE, delay=delay, geometry=geometry, levels=levels, valid_region=region
    )
    return [(name, words) for name, words in result_rows(result) if name != "status" and words != NOT_MEASURED]


def _runs(shown: Indices) -> Iterator[str]:
    """Stretches of the processed video that advance one for one, repeat, or have no match."""

    def kind(at: int) -> tuple[str, int]:
        if (instant := shown[at]) is None:
            return "none", 0
        return ("repeat", instant) if at and instant == shown[at - 1] else ("show", at - instant)

    for (verb, _), group in groupby(range(len(shown)), kind):
        run = list(group)
        theirs = "no match" if verb == "none" else f"{verb} source {_span(shown[run[0]], shown[run[-1]])}"
        yield f"{_span(run[0], run[-1])}: {theirs}"


def _span(first: int | None, last: int | None) -> str:
    return f"{first}" if first == last else f"{first}-{last}"


def _warnings(warnings: tuple[Notice, ...]) -> Rows:
    return [("warning", notice.message) for notice in warnings]
