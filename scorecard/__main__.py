"""`make accuracy`: every card that scores files, one after another. It fails if any of them does."""

import argparse
import subprocess
import sys

from scorecard.cases import FAMILIES
from scorecard.folders import add_folders

CARDS = {family: ["scorecard.score", family] for family in FAMILIES}
CARDS |= {
    name: [f"scorecard.{name}"] for name in ("links", "films", "forms", "sound", "channels", "reported", "quality")
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scorecard", description=__doc__)
    parser.add_argument("cards", nargs="*", help=f"only these, of {', '.join(CARDS)}")
    parser.add_argument("--seed", type=int, default=1)
    add_folders(parser)
    args = parser.parse_args()
    if unknown := [name for name in args.cards if name not in CARDS]:
        parser.error(f"there is no card {unknown[0]!r}; choose from {', '.join(CARDS)}")
    options = [f"--footage={args.footage}", f"--cache={args.cache}", f"--seed={args.seed}"]
    statuses = [subprocess.call([sys.executable, "-m", *CARDS[name], *options]) for name in args.cards or CARDS]
    return int(any(statuses))


if __name__ == "__main__":
    sys.exit(main())
