"""What the cards share: their options, how faults are found, and the tally."""

import argparse
import subprocess
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from scorecard.folders import add_folders
from scorecard.score import LIMITS, Json, run

WORST_FIRST = ("crashed", "wrong", "alarm", "missed", "declined")
HARMLESS = {"narrow_chroma", "uncertain_levels", "narrow_luma"}  # they explain a withheld figure
SLOW_KINDS = {"geometry_change", "degraded", "lip_sync_step"}  # may be timed to 1.5 s, and the others to 0.2 s

Fault = tuple[str, str]  # one of WORST_FIRST, and the words
Event = tuple[str, float, float]  # kind, start and length
Case = tuple[Path, Path, Callable[[Json], list[Fault]]]  # the source, the processed video, and its judge


def options(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="only these cases")
    parser.add_argument("--run", default="rrcal calibrate {source} {processed} --json")
    parser.add_argument("--seed", type=int, default=1)
    add_folders(parser)
    parser.add_argument("--need", type=float, default=0, help="fail under this share of right cases")
    parser.add_argument("--wrong", type=int, help="fail over this many cases with a wrong figure")
    return parser


def videos(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.suffix in (".mp4", ".avi", ".mkv", ".webm"))


def ffmpeg(output: Path, *arguments: str | Path) -> Path:
    """Write output, unless it is there already."""
    if not output.exists():
        output.parent.mkdir(parents=True, exist_ok=True)
        part = output.with_name(f"part-{output.name}")
        subprocess.run(["ffmpeg", "-nostdin", "-v", "error", "-y", *arguments, part], check=True)
        part.rename(output)
    return output


def figure(result: Json, path: str, true: float, slack: float) -> list[Fault]:
    found: Any = result
    for key in path.split("."):
        found = (found[int(key)] if isinstance(found, list) else found.get(key)) if found else None
    if found is None:
        return [("declined", f"no {path}")]
    return [("wrong", f"{path} {found:g} for {true:g}")] if abs(found - true) > slack + 1e-9 else []


def picture_figures(
    result: Json, geometry: Iterable[float] = (0, 0, 1, 1), luma: Iterable[float] = (1, 0)
) -> list[Fault]:
    paths = dict(
        zip(("geometry.shift_x", "geometry.shift_y", "geometry.scale_x", "geometry.scale_y"), geometry, strict=False)
    )
    paths |= dict(zip(("levels.y.gain", "levels.y.offset"), luma, strict=False))
    slack = {path: LIMITS[path.split(".")[-1].split("_")[0]][0] for path in paths}
    faults = [fault for path, true in paths.items() for fault in figure(result, path, true, slack[path])]
    return list(dict.fromkeys((word, text.split(".")[0] if word == "declined" else text) for word, text in faults))


def reports(result: Json, events: Iterable[Event] = (), says: str = "", may: str = "") -> list[Fault]:
    """The events and the warning `says` must be given. Those in `may` can be, and no others."""
    faults, allowed = [], {*may.split(), says, *HARMLESS}
    given = [event for event in result.get("events", ()) if event["kind"] not in allowed]
    for kind, start, length in events:
        slack = 1.5 if kind in SLOW_KINDS else 0.2
        near = (e for e in given if e["kind"] == kind and abs(e["time_s"] - start) <= slack)
        if found := next((e for e in near if abs(e["duration_s"] - length) <= slack), None):
            given.remove(found)
        else:
            faults.append(("missed", f"no {kind} at {start} s"))
    faults += [("alarm", f"{n} false {kind}") for kind, n in Counter(event["kind"] for event in given).items()]
    codes = {warning["code"] for warning in result.get("warnings", ())}
    word = "alarm" if result.get("status") == "locked" else "declined"
    faults += [(word, f"warns {code}") for code in sorted(codes - allowed)]
    return faults + [("missed", f"no warning {says}")] * (bool(says) and says not in codes)


def tally(title: str, args: argparse.Namespace, names: Iterable[str], build: Callable[[str], Case]) -> int:
    """Run and print each case; returns the exit status."""
    verdicts: Counter[str] = Counter()
    false_events = 0
    for name in args.names or names:
        source, processed, judge = build(name)
        result = run(args.run, source, processed)
        faults = judge(result) if result else [("crashed", "")]
        verdict = next((word for word in WORST_FIRST if word in dict(faults)), "right")
        verdicts[verdict] += 1
        false_events += sum(int(text.split()[0]) for _, text in faults if " false " in text)
        print(f"{name:26} {verdict:9} {'; '.join(text for _, text in faults)}", flush=True)
    counts = ", ".join(f"{verdicts[word]} {word}" for word in ("right", *WORST_FIRST[::-1]))
    print(f"{title}: {counts}; {false_events} false events")
    too_wrong = args.wrong is not None and verdicts["wrong"] > args.wrong
    return int(verdicts["right"] < args.need * verdicts.total() or too_wrong or verdicts["crashed"] > 0)
