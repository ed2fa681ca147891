import os
import signal
import stat
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from core.errors import InputError
from dest_agent.alerts.delivery import QueuedMessage
from dest_agent.alerts.store import QueueStore
from dest_agent.data_folder import claimed
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import Sample
from dest_agent.pictures.store import PictureFolder
from dest_agent.retention import Uptime
from tests.support.agents import DestProcess, wait_for
from tests.support.hooks import NOON

PICTURE = "a51146d38077ff99-1767614400000-freeze-after-1767614403000.jpg"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture(autouse=True)
def no_umask():
    before = os.umask(0)
    yield
    os.umask(before)


def test_a_new_folder_and_all_in_it_are_private_whatever_the_umask(tmp_path):
    with claimed(folder := tmp_path / "new/data"), closing(HistoryWriter(folder)) as history:
        history.add("lab", Sample(time=NOON, status="locked"))
        history.flush()
        QueueStore(folder).save([QueuedMessage("ops", "msg_1", NOON, b"{}")], [])
        Uptime(folder, None).note(NOON)
        modes = {path.name: mode(path) for path in folder.iterdir()}
    assert {"history.sqlite-wal", "history.sqlite-shm", "webhooks.sqlite", "uptime.json"} < set(modes)
    assert (mode(folder), set(modes.values())) == (0o700, {0o600})


def test_what_an_earlier_release_left_is_made_private(tmp_path):
    folder = tmp_path / "data"
    (folder / "pictures").mkdir(parents=True)
    for name in (
        "history.sqlite",
        "history.sqlite-wal",
        "history.sqlite-shm",
        "webhooks.sqlite",
        f"pictures/{PICTURE}",
    ):
        (folder / name).touch()
    with claimed(folder):
        PictureFolder(folder / "pictures").scan()
    assert {mode(path) & 0o077 for path in (folder, *folder.rglob("*"))} == {0}


@pytest.mark.parametrize("use", ["other files", "a group's volume", "the working folder"])
def test_a_folder_with_another_use_keeps_its_mode(tmp_path, use, monkeypatch):
    tmp_path.chmod(before := 0o2775 if use == "a group's volume" else 0o755)
    (tmp_path / "history.sqlite").touch()
    if use == "other files":
        (tmp_path / "notes.txt").touch()
    if use == "the working folder":
        monkeypatch.chdir(tmp_path)
    with claimed(tmp_path):
        assert (mode(tmp_path), mode(tmp_path / "history.sqlite")) == (before, 0o600)
    assert use != "other files" or mode(tmp_path / "notes.txt") == 0o666


def test_a_data_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Not a directory"), claimed(tmp_path / "file"):
        pass


@pytest.mark.system
def test_a_second_agent_is_refused_until_the_first_is_killed_even_if_its_children_linger(tmp_path):
    os.mkfifo(video := tmp_path / "empty")
    with DestProcess(tmp_path, video, "--link", "lab") as first:
        lingering = [*wait_for(first.link_processes).values(), *first.children()]
        (queue := tmp_path / "webhooks.sqlite").write_bytes(b"a second agent would set this aside")
        command = [sys.executable, "-m", "rrcal", "dest", video, "--link=lab", "--listen=127.0.0.1:0"]
        second = subprocess.run([*command, "--data-dir", tmp_path], capture_output=True, text=True, timeout=60)
        assert second.returncode == 2
        assert f"Another destination agent (process {first.process.pid} on" in " ".join(second.stderr.split())
        assert mode(queue) == 0o666
        for pid in lingering:
            os.kill(pid, signal.SIGSTOP)
        try:
            first.process.kill()
            first.process.wait()
            with claimed(tmp_path):
                pass
        finally:
            for pid in lingering:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
