"""The bench tools' results as people read them: rows of a name and some words, for a terminal or a page."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from core.choices import Method
from core.full_reference.stripe.verification import Verification
from core.results.result import Delay, Geometry, Levels, Notice, Region, Result, Status
from rrcal.file_tools.alignment import Alignment
from rrcal.file_tools.frame_matches import FrameMatches, Indices
from rrcal.tables import NOT_MEASURED, result_rows

MAX_RUNS = 16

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
            ("luma PSNR", f"{alignment.psnr_before_db:.2f} dB before, {alignment.psnr_after_db:.2f} dB after"),
        ]
        if model := alignment.vmaf_model:
            rows.append(("VMAF", f"{alignment.vmaf_before:.2f} before, {alignment.vmaf_after:.2f} after ({model})"))
        elif alignment.vmaf_command:
            rows.append(("for VMAF", alignment.vmaf_command))
    return rows + _warnings(alignment.warnings)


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
