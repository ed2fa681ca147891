"""What Python programs may rely on."""

import inspect
import subprocess
import sys

import pytest

import rrcal as api

RELEASED_NAMES = "Delay Event FileResult Geometry InputError InputOptions Level Levels Method Notice Region Status"
RELEASED_ARGUMENTS = ["source", "processed", "method", "max_delay", "source_options", "processed_options"]


def test_the_released_names_and_arguments_are_still_there():
    assert all(inspect.isclass(getattr(api, name)) for name in RELEASED_NAMES.split())
    assert list(inspect.signature(api.calibrate).parameters)[:6] == RELEASED_ARGUMENTS


def test_calibrate_gives_what_the_command_prints(rrcal, link):
    result = api.calibrate(str(link.source), link.processed)
    assert result.status is api.Status.LOCKED
    assert result.model_dump(mode="json") == rrcal("calibrate", *link.files, "--json").json


def test_bad_input_raises_input_error(link):
    with pytest.raises(api.InputError, match=r"missing\.mp4"):
        api.calibrate("missing.mp4", link.processed)
    with pytest.raises(api.InputError, match="choose from precise"):
        api.calibrate(*link.files, method="best")


def test_the_command_line_starts_without_the_heavy_libraries():
    script = "import sys, rrcal.cli; print({'numpy', 'av', 'cv2', 'fastapi', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
