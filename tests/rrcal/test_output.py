import os
import signal
import subprocess
import sys

import pytest

from core.errors import InputError
from rrcal.output import new_file


def test_the_file_appears_only_when_it_is_whole(tmp_path):
    path = tmp_path / "out.txt"
    with new_file(path, overwrite=False) as scratch:
        scratch.write_text("whole")
        assert not path.exists()
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "whole")]


def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), new_file(path, overwrite=True):
        raise KeyboardInterrupt
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "old")]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "out.txt"
    with pytest.raises(InputError, match="--overwrite"), new_file(path, overwrite=False):
        path.write_text("theirs")
    assert path.read_text() == "theirs"


@pytest.mark.parametrize(
    ("name", "cause"), [("input", "one of the inputs"), (".", "not a plain file"), ("no/folder", "No such file")]
)
def test_refusals_name_the_cause(tmp_path, name, cause):
    (tmp_path / "input").touch()
    with pytest.raises(InputError, match=cause), new_file(tmp_path / name, True, [tmp_path / "input"]):
        pass


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_a_killed_writer_leaves_nothing(tmp_path, number):
    program = """
import pathlib, sys
from rrcal.output import new_file
with new_file(pathlib.Path(sys.argv[1]), False) as scratch:
    scratch.write_text("half")
    print(flush=True)
    sys.stdin.read()
"""
    command = [sys.executable, "-c", program, tmp_path / "out"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        process.send_signal(number)
        assert process.wait(60) == -number
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("linkable", [True, False])
def test_any_file_system_gets_an_ordinary_file(tmp_path, monkeypatch, linkable):
    if not linkable:
        monkeypatch.setattr(os, "O_TMPFILE", os.O_DIRECTORY, raising=False)  # as a kernel without it reads the flag
    (path := tmp_path / "out.txt").write_text("old")
    mode = path.stat().st_mode
    with new_file(path, overwrite=True) as scratch:
        scratch.write_text("new")
        assert list(tmp_path.iterdir()) == [path]
    assert (list(tmp_path.iterdir()), path.read_text(), path.stat().st_mode) == ([path], "new", mode)
