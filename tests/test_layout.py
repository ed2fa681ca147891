"""Rules of the tree that import-linter cannot see."""

import re
from collections import Counter

from tests.support.agents import ROOT


def found(pattern, *folders):
    paths = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    return [(path, each) for path in paths for each in re.findall(pattern, path.read_text("utf-8"), re.MULTILINE)]


def test_benchmarks_stand_on_the_tests_support_and_never_the_other_way():
    imports = r"^\s*(?:from|import) (benchmarks|tests\.\w+)"
    assert {name for _, name in found(imports, "benchmarks")} == {"benchmarks", "tests.support"}
    assert [path for path, name in found(imports, "tests") if name == "benchmarks"] == []


def test_each_class_of_the_product_has_a_name_of_its_own():
    classes = found(r"^class ([A-Z]\w*)", "core", "protocol", "video_io", "source_agent", "dest_agent", "rrcal")
    assert len(classes) > 100
    assert [name for name, count in Counter(name for _, name in classes).items() if count > 1] == []
