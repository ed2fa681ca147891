"""Every flag that a message names is one that the command printing it has.

The `rrcal` fixture also checks all that any test makes a command print.
"""

import ast
import re
from dataclasses import replace
from fractions import Fraction
from functools import cache

import pytest

from core.choices import Scan
from docs.generate import flags
from rrcal.pair import for_no_options, for_one_of_two
from tests.support.advice import foreign_flags, named_flags
from tests.support.agents import ROOT
from tests.support.footage import QCIF, footage, retimed, woven, write

# These only put into words what a command has found, so what they import does not run for their sake.
PRESENTERS = ("rrcal.file_tools.wording", "rrcal.file_tools.report")
# By command: code that it imports, and flags there that it cannot print as its own.
ALWAYS_PRECISE = {"core": "--method", "rrcal.search_method": "--method"}
# The stripe's check matches frames with settings of its own, and tells none of that match's warnings.
QUIET_MATCH = {
    "core": "--max-delay --method",
    "rrcal.search_method": "--max-delay --method",
    "rrcal.file_tools.frame": "--first-align --reframe --region --source-scan --start-frame --stop-frame --uncertainty",
}
MAINTENANCE = {"dest_agent.sqlite_file": "--data-dir", "rrcal.cli.maintenance": "--all --for --id --link"}
EXCUSED = {
    "rrcal frames": ALWAYS_PRECISE,
    "rrcal align": ALWAYS_PRECISE | {"rrcal.file_tools.frame_search": "--reframe --region --start-frame --stop-frame"},
    "rrcal dest": {"dest_agent.link.ends": "--to"},  # which it names as the source agent's
    "rrcal demo": {"rrcal.lab.schedule": "--repeat", "source_agent.connection": "--tls-ca", "rrcal.tables": "--json"},
    "rrcal test-webhook": {  # it shares the agent's reader of links.toml, and checks only the webhooks
        "core": "--max-delay --method",
        "dest_agent.config": "--feature-token --maintenance-token --no-auth --read-token --tls-cert --tls-key",
        "dest_agent.incidents.limits": "--limit",
    },
    # These import the agent's models, and run none of its code. The four of maintenance share one module.
    "rrcal report": {"core": "--max-delay --method", "dest_agent.incidents.limits": "--limit"},
    **{f"rrcal maintenance {verb}": MAINTENANCE for verb in ("list", "start", "plan", "end")},
    "rrcal pattern add": QUIET_MATCH | {"rrcal.file_tools.wording": "--json"},  # the two share their modules
    "rrcal pattern verify": QUIET_MATCH | {"rrcal.output": "--overwrite"},
}


def path_of(module):
    stem = ROOT.joinpath(*module.split("."))
    return next((path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.exists()), None)


@cache
def parsed(module):
    """The project's modules that it imports anywhere, and its messages that name flags."""
    nodes = list(ast.walk(ast.parse(path_of(module).read_text(encoding="utf-8"))))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    names = [[f"{node.module}.{alias.name}", node.module] for node in imports for alias in node.names]
    modules = {next(filter(path_of, choices), None) for choices in names} - {None}
    unprinted = {node.value for node in nodes if isinstance(node, ast.Expr)}
    strings = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in unprinted]
    messages = [words for words in strings if isinstance(words, str) and " " in words and named_flags(words)]
    return set() if module.startswith(PRESENTERS) else modules, messages


def reach(module):
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {imported for each in waiting for imported in parsed(each)[0]} - found
    return found


@pytest.mark.parametrize("command", sorted(flags()))
def test_no_code_within_a_commands_reach_names_a_flag_that_it_lacks(command):
    own, name, lacking = set(flags()[command]), command.split()[1], set()
    for module in reach(f"rrcal.cli.{name.removeprefix('test-')}"):
        excused = " ".join(names for place, names in EXCUSED.get(command, {}).items() if module.startswith(place))
        for words in parsed(module)[1]:
            if module.startswith("video_io") and "--scan" not in own:
                words = for_one_of_two(words, "source") if "--source-scan" in own else for_no_options(words)
            lacking |= {(module, flag) for flag in named_flags(words) - own - named_flags(excused)}
    assert not lacking, f"{command} may advise flags that it lacks: {sorted(lacking)}"


def test_the_check_on_what_is_printed_knows_each_commands_flags():
    assert foreign_flags(["align", "a", "--no-such"], "Give --scan, --no-such or --source-scan.") == {"--scan"}
    assert foreign_flags(["pattern", "add"], "Give --scan or --source-scan.") == {"--source-scan"}


@pytest.mark.parametrize(
    "command", ["calibrate", "calibrate --method search", "frames", "align -o x", "pattern verify"]
)
def test_an_error_names_the_flags_of_the_video_at_fault(rrcal, link, tmp_path, command):
    raw = tmp_path / "take--size.yuv"
    raw.write_bytes(bytes(1000))
    for end, files in (("source", (raw, link.processed)), ("processed", (link.source, raw))):
        words = rrcal(*command.split(), *files).err
        assert f"{raw} is raw video" in words
        assert f"Give --{end}-size and --{end}-rate and --{end}-pixel-format." in words


def test_so_does_a_warning(rrcal, tmp_path):
    frames = woven(footage(replace(QCIF, rate=Fraction(50)), 100), Scan.TOP_FIRST)
    flagged = write(tmp_path / "flagged.y4m", frames)
    unflagged = write(tmp_path / "unflagged.y4m", retimed(frames, scan=Scan.PROGRESSIVE))
    assert re.search(r"unflagged\.y4m [^\"]* --processed-scan ", rrcal("calibrate", flagged, unflagged, "--json").out)


def test_the_demo_gives_advice_that_needs_no_flag(rrcal, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # this process keeps its own handlers
    (tmp_path / "take.yuv").write_bytes(bytes(1000))
    assert "does not describe itself. Convert it" in rrcal("demo", tmp_path / "take.yuv").err
    assert for_no_options("It is empty. Try again.") == "It is empty. Try again."
