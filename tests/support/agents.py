"""Real agent processes on loopback."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]


def deadline_after(timeout_s):
    return time.monotonic() + timeout_s


def wait_for(look, timeout_s=30, every_s=0.05):
    """The first true value that `look` gives."""
    deadline_s = deadline_after(timeout_s)
    while not (value := look()):
        assert time.monotonic() < deadline_s, f"waited {timeout_s} s in vain"
        time.sleep(every_s)
    return value


def links_file(folder, inputs, with_pictures=()):
    """A links.toml in `folder`, from inputs by link's name."""
    tables = (
        f"[[links]]\nname = {json.dumps(name)}\ninput = {json.dumps(str(at))}\n"
        + "pictures = true\n" * (name in with_pictures)
        for name, at in inputs.items()
    )
    (folder / "links.toml").write_text("".join(tables))
    return folder / "links.toml"


def process_tree(pid):
    """It and all its descendants."""
    pids, running = [pid], running_processes()
    for each in pids:
        pids += [child for child, (parent, _) in running.items() if parent == each]
    return pids


def running_processes():
    """By id: its parent's id, and its last argument."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            state, parent = (folder / "stat").read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                last = (folder / "cmdline").read_bytes().rstrip(b"\0").rpartition(b"\0")[2]
                found[int(folder.name)] = int(parent), last.decode(errors="replace")
    return found


class AgentProcess:
    """`rrcal ARGUMENTS`, which can be killed and started again."""

    def __init__(self, log_path, *arguments, env=None, module="rrcal", stdin=subprocess.DEVNULL, python=None):
        self.arguments = [str(argument) for argument in arguments]
        self._log_path, self._module, self._stdin = Path(log_path), module, stdin
        self._python = python or (sys.executable,)
        self._env = {name: value for name, value in os.environ.items() if not name.startswith("RRCAL_")} | (env or {})
        self.start()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log)

    @property
    def log(self):
        return self._log_path.read_text()

    def start(self):
        with self._log_path.open("w") as log:
            command = [*self._python, "-m", self._module, *self.arguments]
            self.process = subprocess.Popen(command, env=self._env, cwd=ROOT, stdin=self._stdin, stdout=log, stderr=log)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def wait_for_log(self, pattern):
        def look():
            assert self.process.poll() is None, self.log
            return re.search(pattern, self.log)

        return wait_for(look)


class DestProcess(AgentProcess):
    """`rrcal dest ARGUMENTS` on a free port, with its history in `folder`. `http` is a client of it."""

    def __init__(self, folder, *arguments, verify=False, **how):
        places = ("--data-dir", folder, "--listen", "127.0.0.1:0")
        super().__init__(Path(folder) / "dest.log", "dest", *arguments, *places, **how)
        try:
            self.url, port = self.wait_for_log(r"Listening on (\S+:(\d+))\n").groups()
        except AssertionError:
            self.kill()
            raise
        self.port = int(port)
        self.arguments[-1] = f"127.0.0.1:{port}"
        self.http = httpx.Client(base_url=self.url, verify=verify, timeout=10, trust_env=False)

    def __exit__(self, *failure):
        self.http.close()
        super().__exit__(*failure)

    def children(self):
        """The fork server."""
        return [pid for pid, (parent, _) in running_processes().items() if parent == self.process.pid]

    def link_processes(self):
        """Process ids by link."""
        found, servers = {}, self.children()
        for pid in (pid for pid, (parent, _) in running_processes().items() if parent in servers):
            with suppress(OSError):
                found[Path(f"/proc/{pid}/comm").read_text().strip()] = pid
        return found

    def result(self, link="lab"):
        return self.http.get(f"/v1/links/{link}").raise_for_status().json()

    def events(self, link="lab"):
        return self.http.get(f"/v1/links/{link}/events").raise_for_status().json()["events"]

    def metric(self, name, **labels):
        """The value of the one series that has these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples if sample.name == name)
        (value,) = (sample.value for sample in samples if labels.items() <= sample.labels.items())
        return value

    def wait_for_status(self, status, link="lab"):
        return wait_for(lambda: (result := self.result(link))["status"] == status and result, every_s=0.1)
