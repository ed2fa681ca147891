"""Fit the model behind quality.vmaf on some footage, and print its errors on contents that were left out.

Each file is one content, so give no two cuts of the same film.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from core.errors import InputError
from core.media.picture import Flags
from core.precise.quality.vmaf.model import EstimateModel
from vmaf_fit.fitting import HeldOut, fit
from vmaf_fit.observations import Observed, observe
from vmaf_fit.recipes import Footage
from vmaf_fit.teacher import footage_in, make_excerpt

ROOT = Path(__file__).parent.parent
MIN_CONTENTS = 3


def main() -> int:
    parser = argparse.ArgumentParser("python -m vmaf_fit", description=__doc__)
    parser.add_argument("footage", type=Path, nargs="+", help="videos, or folders of them")
    parser.add_argument("--excerpts", type=_count, default=32, help="of each video; each goes through six links")
    parser.add_argument("--jobs", type=_count, help="processes; by default, one for each core")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/vmaf-fit", help="for the encodes and their scores")
    parser.add_argument("--output", type=Path, default=ROOT / "core/precise/quality/vmaf/model.json")
    args = parser.parse_args()
    try:
        links = _observed(footage_in(args.footage), args.excerpts, args.cache, args.jobs)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    model, held_out = fit(links)
    args.output.write_text(_as_json(model))
    _print_errors(links, held_out)
    return 0


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def _observed(footage: list[Footage], excerpts: int, cache: Path, jobs: int | None) -> list[Observed]:
    if len({each.path.stem for each in footage}) < len(footage):
        raise InputError("Two of the videos have the same name. Give each content once.")
    links: list[Observed] = []
    with ProcessPoolExecutor(jobs) as pool:
        for each in footage if len(footage) >= MIN_CONTENTS else ():
            found = [link for some in pool.map(partial(_links_of, each, cache), range(excerpts)) for link in some]
            print(f"{each.path.name}: {len(found)} links", file=sys.stderr)
            links += found
    if len({link.content for link in links}) < MIN_CONTENTS:
        raise InputError(f"Give at least {MIN_CONTENTS} videos of 3 s or more, so that each can be left out in turn.")
    return links


def _links_of(footage: Footage, cache: Path, number: int) -> list[Observed]:
    return observe(make_excerpt(footage, number, cache))


def _as_json(model: EstimateModel) -> str:
    short = np.vectorize(lambda value: float(f"{value:.5g}"))
    lines = (f'"{name}": {json.dumps(short(values).tolist())}' for name, values in vars(model).items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _print_errors(links: list[Observed], held_out: HeldOut) -> None:
    def line(name: str, chosen: Flags) -> None:
        given = chosen & ~held_out.withheld
        errors, uncertainties = held_out.errors[given], held_out.uncertainties[given]
        within = np.mean(np.abs(errors) <= uncertainties)
        print(
            f"{name:24} {chosen.sum():5} links, {(chosen & ~given).sum():3} withheld; "
            f"mean error {np.abs(errors).mean():.2f}, bias {errors.mean():+.2f}; "
            f"{within:.0%} within a median uncertainty of {np.median(uncertainties):.1f}"
        )

    for kind in ("content", "codec", "size"):
        labels = np.array([getattr(link, kind) for link in links])
        for label in sorted(set(labels)):
            line(label, labels == label)
        print()
    line("all", np.ones(len(links), bool))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
