"""The manual is current, explains every word that the product can say, and has no broken link."""

import ast
import re
from typing import get_args

import pytest
import yaml

from core.results.reasons import REASONS
from core.results.result import SoundStatus, Status
from dest_agent.alerts.messages import Fault, MessageType
from dest_agent.models import IncidentKind, LiveEvent, LiveResult
from docs import generate
from protocol.errors import Cause
from tests.support.agents import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
PRODUCT = ("core", "protocol", "video_io", "source_agent", "dest_agent", "rrcal")


def text_of(path):
    return path.read_text(encoding="utf-8")


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```", "", text_of(page))


def sources(folders, *patterns):
    return [path for folder in folders for pattern in patterns for path in (ROOT / folder).rglob(pattern)]


def explained(page, heading=None, column=0):
    """The words that have a row of their own in a table: in the whole page, or under one of its main headings."""
    text = text_of(DOCS / page)
    text = text.partition(f"\n## {heading}\n")[2].partition("\n## ")[0] if heading else text
    rows = [line.split(" | ") for line in text.splitlines() if line.startswith("| ")]
    return {word for row in rows for word in re.findall(r"`([\w.]+)`", row[column])}


def warning_codes():
    """Each word that is given as a `code`, assigned to one, or passed to a `_warn`, by its own name or a constant's."""
    trees = [ast.parse(text) for text in map(text_of, sources(PRODUCT, "*.py")) if re.search("Notice|warn", text)]
    values, constants = [], {}
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.keyword(arg="code", value=value) | ast.Call(func=ast.Attribute(attr="_warn"), args=[value, *_]):
                values.append(value)
            case ast.Assign(targets=[target], value=value):
                for name, each in zip(getattr(target, "elts", [target]), getattr(value, "elts", [value]), strict=False):
                    constants[getattr(name, "id", None)] = each
                    values += [each] if getattr(name, "id", None) == "code" else []
    values = [constants.get(value.id, value) if isinstance(value, ast.Name) else value for value in values]
    values = [
        each for value in values for each in ((value.body, value.orelse) if isinstance(value, ast.IfExp) else [value])
    ]
    return {value.value for value in values if isinstance(value, ast.Constant)}


@pytest.mark.parametrize("page", generate.PAGES, ids=lambda page: page.name)
def test_the_reference_is_current(page):
    assert text_of(page) == generate.filled(text_of(page)), "run `make docs`"


def test_every_generated_table_is_on_a_page():
    asked = re.findall(r"<!-- generated: (\w+) -->", "".join(map(text_of, generate.PAGES)))
    assert sorted(asked) == sorted(generate.BLOCKS)


def test_every_status_incident_and_reason_is_explained():
    kinds = {kind for kinds in get_args(IncidentKind) for kind in kinds}
    assert {*Status, *SoundStatus} == explained("guide/alarms.md", "Statuses")
    assert {*kinds, *Fault} == explained("guide/alarms.md", "Incidents")
    assert set(REASONS) == explained("reference/api.md", "Why a figure is missing")
    assert set(MessageType) <= explained("reference/webhooks.md")


def test_every_warning_is_explained_and_none_that_is_gone():
    codes = warning_codes()
    of_links, of_files = explained("guide/alarms.md", "Warnings"), explained("reference/file-tools.md", "Warnings")
    elsewhere = explained("guide/alarms.md") | explained("reference/file-tools.md", "pattern")
    assert codes - of_links - of_files - elsewhere == set()
    assert (of_links | of_files) - codes == set()


def test_every_shipped_alert_is_explained():
    groups = yaml.safe_load(text_of(ROOT / "deploy/prometheus/alerts.yml"))["groups"]
    alerts = {rule["alert"] for group in groups for rule in group["rules"] if "alert" in rule}
    assert alerts == explained("guide/alarms.md", "Prometheus alerts")


def test_every_field_and_refusal_of_the_api_is_explained():
    code = "".join(map(text_of, sources(["dest_agent"], "*.py")))
    refusals = {*re.findall(r'Refusal\(\s*\d+,\s*"(\w+)"', code), *Cause}
    assert refusals <= explained("reference/api.md", "Refusals", column=1)
    assert set(LiveResult.model_fields) == explained("reference/api.md", "The result")
    assert set(LiveEvent.model_fields) <= explained("reference/api.md", "History and events")


def resolves(target, folder):
    name, _, anchor = target.partition("#")
    if not (path := folder / name).exists() or not anchor:
        return path.exists()
    headings = re.findall(r"(?m)^#+ (.+)$", prose_of(path))
    return anchor in {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_resolves(page):
    targets = [page.name * each.startswith("#") + each for each in re.findall(r"\]\(([^)\s]+)\)", prose_of(page))]
    assert [target for target in targets if "://" not in target and not resolves(target, page.parent)] == []


def test_so_does_every_pointer_from_the_code():
    files = sources((*PRODUCT, "tests", "benchmarks", "scorecard", "deploy"), "*.py", "*.y*ml", "*.toml", "*.sh")
    files += [ROOT / "Makefile", ROOT / "docker-compose.yml"]
    pointers = {each for path in files for each in re.findall(r"(?<![\w/])docs/[\w/-]+\.md(?:#[\w-]+)?", text_of(path))}
    assert pointers
    assert [pointer for pointer in pointers if not resolves(pointer, ROOT)] == []


def test_the_readme_leads_to_every_page():
    readme = text_of(ROOT / "README.md")
    assert [page.name for page in DOCS.rglob("*.md") if f"({page.relative_to(ROOT)})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_example_uses_flags_that_its_command_has(page):
    lines = re.findall(r"(?m)^ *(rrcal [a-z].*)$", re.sub(r"\\\n|\$\(.*?\)", "", text_of(page)))
    for line in lines:
        for command, flags in generate.flags().items():
            if f"{line} ".startswith(f"{command} "):
                assert set(re.findall(r" (--?[a-z][\w-]*)", line)) <= set(flags), line
