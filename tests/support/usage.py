"""What a process costs. Linux only."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

CEILING_MB = 400  # of each process of a running agent


@dataclass(frozen=True)
class Usage:
    cpu_s: float
    wall_s: float
    peak_mb: float
    output: str


def run(command):
    """A command that must succeed, from its start to its end."""
    with tempfile.TemporaryFile("w+") as output:
        start_s, peak = time.monotonic(), 0.0
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.DEVNULL)
        # The peak that wait4 gives would include this process's own memory, from before the exec.
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, peak_mb(process.pid))
            time.sleep(0.005)
        wall_s, process.returncode = time.monotonic() - start_s, os.waitstatus_to_exitcode(ended[1])
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        return Usage(ended[2].ru_utime + ended[2].ru_stime, wall_s, peak, output.read())


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def stolen_s():
    """For how long, since it started, a VM's average core has been kept waiting by its host."""
    ticks = int(Path("/proc/stat").read_text().split()[8])
    return ticks / os.sysconf("SC_CLK_TCK") / os.cpu_count()


def own_mb(pid):
    """Resident memory, with each shared page split among the processes that share it."""
    return _memory_mb(pid, "Pss:", "smaps_rollup")


def resident_mb(pid):
    return _memory_mb(pid, "VmRSS")


def anonymous_mb(pid):
    """Resident memory less the libraries' pages, which a kernel drops and reads back as it likes."""
    return _memory_mb(pid, "RssAnon")


def peak_mb(pid):
    return _memory_mb(pid, "VmHWM")


def _memory_mb(pid, name, table="status"):
    """0 for a process that has ended."""
    lines = Path(f"/proc/{pid}/{table}").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(name)) * 1024 / 1e6
