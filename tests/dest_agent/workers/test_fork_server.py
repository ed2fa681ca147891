import os
import signal
import sys
from contextlib import closing
from itertools import islice
from pathlib import Path

from dest_agent.link_config import LinkConfig
from dest_agent.workers.fork_server import FORK_SERVER
from dest_agent.workers.measurer import Report
from dest_agent.workers.worker import Worker
from rrcal.lab.programme import programme
from tests.support.agents import DestProcess, running_processes
from tests.support.footage import QCIF, write


def reporting(name, folder):
    """A worker that has made its first report, and its process's id."""
    os.mkfifo(folder / name)
    worker = Worker(LinkConfig(name=name, input=str(folder / name)))
    assert isinstance(next(worker.messages()), Report)
    parents = {pid: parent for pid, (parent, _) in running_processes().items()}
    forked = (pid for pid, parent in parents.items() if parents.get(parent) == os.getpid())
    (pid,) = (pid for pid in forked if Path(f"/proc/{pid}/comm").read_text().strip() == name)
    return worker, pid


def ending(worker):
    for _ in worker.messages():
        pass
    return worker.close()


def test_each_process_is_told_of_by_how_it_ended(tmp_path):
    (first, _), (second, pid), (third, _) = (reporting(name, tmp_path) for name in "abc")
    first.dismiss()
    assert ending(first) == "Its process ended: exit status 0."
    os.kill(pid, signal.SIGTERM)
    assert ending(second) == "Its process ended: Terminated."
    third.kill()
    assert ending(third) == "Its process ended: Killed."


def test_a_process_that_makes_no_results_is_killed(tmp_path, monkeypatch):
    worker, pid = reporting("silent", tmp_path)
    monkeypatch.setattr("dest_agent.workers.worker.HUNG_S", 1)
    os.kill(pid, signal.SIGSTOP)
    assert ending(worker) == "Its process made no result for 1 s, and was killed."


def test_a_process_that_hangs_ends_with_the_server(tmp_path):
    with closing(FORK_SERVER):
        worker, pid = reporting("stuck", tmp_path)
        os.kill(pid, signal.SIGSTOP)
    assert ending(worker) == "Its process ended."


def test_a_lone_link_has_a_process_too_and_reads_a_descriptor_that_a_shell_gave(tmp_path):
    video = write(tmp_path / "video.mkv", list(islice(programme(QCIF, seed=2), 60)))
    shell = "bash", "-c", f'exec "$0" "$@" 7< <(cat {video})', sys.executable
    with DestProcess(tmp_path, "/dev/fd/7", "--link", "lab", python=shell) as dest:
        dest.wait_for_status("no_features")
        assert list(dest.link_processes()) == ["lab"]
