"""`make install-test`: the wheel, installed with no constraints at both ends of its declared ranges, and used.

Its name keeps it out of other runs, which need no package index.
"""

import json
import re
import shutil
import ssl
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path
from zipfile import ZipFile

import pytest

from docs.generate import flags
from tests.support.agents import ROOT, AgentProcess, DestProcess
from tests.support.feeds import PipeFeed, Show
from tests.support.footage import QCIF, footage, h264, impaired, retimed, write

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LOWEST = [requirement.replace(">=", "==") for requirement in PROJECT["dependencies"]]
OLDEST_MINOR = int(PROJECT["requires-python"].removeprefix(">=3."))


def run(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pythons():
    """The supported ones on the PATH and under pyenv, oldest first."""
    found = [sys.executable, *filter(None, (shutil.which(f"python3.{minor}") for minor in range(OLDEST_MINOR, 30)))]
    if shutil.which("pyenv"):
        found += Path(run("pyenv", "root").stdout.strip()).glob("versions/3.*/bin/python")
    by_minor = {}
    for python in found:  # pyenv puts names on the PATH that do not run
        said = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if (release := re.fullmatch(r"Python 3\.(\d+)\.\d+\n", said)) and int(release[1]) >= OLDEST_MINOR:
            by_minor.setdefault(int(release[1]), python)
    return [by_minor[minor] for minor in sorted(by_minor)]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(
    scope="module",
    params=[(0, LOWEST), (-1, LOWEST), (-1, [])],
    ids=["lowest on the oldest Python", "lowest on the newest Python", "newest on the newest Python"],
)
def python(request, wheel, tmp_path_factory):
    """That of a new environment, which holds the product and nothing that it does not ask for."""
    (which, pins), folder = request.param, tmp_path_factory.mktemp("venv")
    run(pythons()[which], "-m", "venv", folder)
    run(folder / "bin/pip", "install", "--only-binary", ":all:", wheel, *pins)
    print(run(folder / "bin/python", "--version").stdout, run(folder / "bin/pip", "freeze").stdout)
    yield folder / "bin/python"
    shutil.rmtree(folder)


def rrcal(python, *arguments):
    """Isolated, so that it is the installed copy that runs and not the checkout."""
    done = run(python, "-I", "-m", "rrcal", *arguments)
    assert "Warning" not in done.stderr
    return done.stdout


def test_the_wheel_holds_the_product_alone(wheel):
    folders = {name.partition("/")[0] for name in ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert folders == {"core", "protocol", "video_io", "source_agent", "dest_agent", "rrcal"}


def test_every_dependency_has_a_lowest_version():
    assert [pin for pin in LOWEST if "==" not in pin] == []


def test_each_command_lists_its_flags(python):
    for command, names in flags().items():
        words = rrcal(python, *command.split()[1:], "--help")
        assert [name for name in names if name not in words] == []


def test_a_pair_is_calibrated_and_aligned(python, tmp_path):
    pictures = footage(QCIF, 125)
    source = write(tmp_path / "source.mkv", retimed(pictures[5:]))
    processed = write(tmp_path / "processed.mp4", impaired(pictures[:120], shift=(4, -2), luma=(0.9, 10)), h264(24))
    result = json.loads(rrcal(python, "calibrate", source, processed, "--json", "--report", tmp_path / "report.html"))
    assert result["delay"]["frames"] == 5
    assert (result["geometry"]["shift_x"], result["geometry"]["shift_y"]) == pytest.approx((4, -2), abs=0.2)
    assert result["levels"]["y"]["gain"] == pytest.approx(0.9, abs=0.01)
    assert json.loads(rrcal(python, "align", source, processed, "-o", tmp_path / "pair", "--json"))["frames"] == 115


def make_certificates(folder):
    """By the manual's own commands."""
    page = (ROOT / "docs/guide/deploying.md").read_text(encoding="utf-8")
    (commands,) = re.findall(r"```sh\n(openssl .*?)```", page, re.DOTALL)
    run("sh", "-ec", commands, cwd=folder)
    return folder / "ca.pem", folder / "cert.pem", folder / "key.pem"


def test_both_agents_lock_over_tls(python, tmp_path):
    authority, cert, key = make_certificates(tmp_path)
    strict = ssl.create_default_context(cafile=authority)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # as Python does from 3.13 on
    show, installed = Show(QCIF), {"python": (python, "-I")}
    with ExitStack() as stack:
        before, after = (stack.enter_context(PipeFeed(tmp_path / str(s), show, s)).location for s in (0, 0.4))
        tls = "--tls-cert", cert, "--tls-key", key
        dest = stack.enter_context(DestProcess(tmp_path, after, "--link", "lab", *tls, verify=strict, **installed))
        sending = "source", before, "--link", "lab", "--to", dest.url, "--tls-ca", authority
        source = stack.enter_context(AgentProcess(tmp_path / "source.log", *sending, **installed))
        assert dest.wait_for_status("locked")["delay"]["ms"] == pytest.approx(400, abs=10)
        assert 'rrcal_status{link="lab",status="locked"}' in dest.http.get("/metrics").text
        for path in ("/", "/healthz", "/openapi.json", "/v1/links/lab/history", "/v1/links/lab/events"):
            dest.http.get(path).raise_for_status()
        assert "locked" in rrcal(python, "status", dest.url, "--tls-ca", authority)
        for agent in (source, dest):
            agent.process.terminate()
            assert agent.process.wait(10) == 0
            assert not re.search("Traceback|Warning", agent.log)
