import json
import tomllib
from pathlib import Path

import pytest

from docs.generate import flags
from tests.support.agents import ROOT


@pytest.mark.parametrize("stored", ["flags-v1.json", "flags-v2.json"])
def test_every_released_flag_is_still_offered(stored):
    released, offered = json.loads((Path(__file__).parents[1] / "stored" / stored).read_text()), flags()
    assert [(command, name) for command in released for name in released[command] if name not in offered[command]] == []


def test_version_is_the_package_s(rrcal):
    stated = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    ran = rrcal("--version")
    assert (ran.code, ran.out) == (0, f"rrcal {stated}\n")
