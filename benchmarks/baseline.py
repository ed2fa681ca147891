"""This checkout and an earlier commit, each ready to run with the same Python and libraries."""

import compileall
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tests.support.agents import ROOT

PACKAGES = "core", "protocol", "video_io", "source_agent", "dest_agent", "rrcal"


@dataclass(frozen=True)
class Checkout:
    name: str
    folder: Path

    @property
    def python(self):
        """The command, which imports from this folder before all others."""
        return "env", f"PYTHONPATH={self.folder}", sys.executable, "-P"

    def compile(self):
        """As installing does; Python may be set to keep no bytecode itself."""
        for package in PACKAGES:
            compileall.compile_dir(self.folder / package, quiet=1)


PRESENT = Checkout("now", ROOT)


@contextmanager
def beside(commit):
    """That commit's checkout, and then this one."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", "--end-of-options", commit, *PACKAGES], capture_output=True)
    if archive.returncode:
        sys.exit(f"{commit} cannot be exported: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        checkouts = Checkout(commit, Path(folder)), PRESENT
        for checkout in checkouts:
            checkout.compile()
        yield checkouts
