"""A machine within this one, for a kubelet: namespaces, folders and cgroups of its own, which end with it.

Run as a program, this is the node's first process. It starts each command that it reads, and ends when one of them ends
or its input closes. The kernel then kills the node's other processes and drops its mounts, however the test ended.
"""

import ctypes
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

CLONE_NEWNET, CLONE_NEWCGROUP = 0x40000000, 0x02000000
NAMESPACES = ("--mount", "--propagation=private", "--pid", "--mount-proc", "--ipc", "--uts", "--fork", "--kill-child")
ADDRESS, SUBNET, BRIDGE = "10.244.0.1", "10.244.0.0/24", "cni0"
# A kubelet sets these for the whole machine, unless it finds them so. It is shown files that hold what it wants.
KERNEL_SETTINGS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


class Node:
    def __init__(self, folder, first_process):
        self.folder, self._first = folder, first_process

    def start(self, name, *command):
        self._first.stdin.write(json.dumps([name, *map(str, command)]) + "\n")
        self._first.stdin.flush()

    def check_alive(self):
        assert self._first.poll() is None, (self.folder / "node.log").read_text()


@contextmanager
def running_node(folder):
    """Meanwhile this thread, and all that it starts, is on the node's network, which has no way out."""
    with ExitStack() as undo:
        undo.enter_context(_own_network())
        cgroups = [undo.enter_context(_own_cgroup(parent / folder.name)) for parent in _cgroup_parents()]
        command = ["unshare", *NAMESPACES, sys.executable, "-P", __file__, folder, *cgroups]
        with (folder / "node.log").open("w") as log:
            # In a session of its own, so that Ctrl-C reaches only the test, which ends it in good order.
            first = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, text=True, start_new_session=True
            )
        undo.callback(first.communicate)
        yield Node(folder, first)


def _system_call(name, *arguments):
    """The os module has unshare and setns only from Python 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise OSError(ctypes.get_errno(), f"{name}: {os.strerror(ctypes.get_errno())}")


def _run(*command):
    subprocess.run(command, check=True)


def _mount(*arguments):
    _run("mount", "--no-mtab", *arguments)  # or it would keep notes in the machine's /run


@contextmanager
def _own_network():
    with Path("/proc/thread-self/ns/net").open() as machines:
        _system_call("unshare", CLONE_NEWNET)
        try:
            _run("ip", "link", "set", "lo", "up")
            # With no address of its own, a bridge takes one of its ports', and changes it when that pod goes.
            _run("ip", "link", "add", BRIDGE, "address", "02:00:00:00:00:01", "up", "type", "bridge")
            _run("ip", "address", "add", f"{ADDRESS}/24", "dev", BRIDGE)
            yield
        finally:
            _system_call("setns", machines.fileno(), CLONE_NEWNET)


def _cgroup_mounts():
    """The place, type and options of each hierarchy."""
    mounts = (line.split()[1:4] for line in Path("/proc/self/mounts").read_text().splitlines())
    return [each for each in mounts if each[0].startswith("/sys/fs/cgroup") and each[1] in ("cgroup", "cgroup2")]


def _cgroup_parents():
    """This process's own, so that its limits hold for the node. Version 2 divides only the root or an empty group."""
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    for place, kind, options in _cgroup_mounts():
        paths = (path for names, path in own.items() if set(names.split(",")) <= set(options.split(",")))
        yield Path(place + next(paths)) if kind == "cgroup" else Path(place)


@contextmanager
def _own_cgroup(group):
    group.mkdir()
    try:
        for name in ("cpuset.cpus", "cpuset.mems"):  # in version 1 they start empty
            if (group / name).exists() and (group / "tasks").exists():
                (group / name).write_text((group.parent / name).read_text())
        if (group / "cpu.shares").exists():  # `nice` counts only within a group, so the group takes its weight
            (group / "cpu.shares").write_text(str(round(1024 / 1.25 ** os.nice(0))))
        yield group
    finally:
        for inner, _, _ in os.walk(group, topdown=False):
            _remove_cgroup(Path(inner))


def _remove_cgroup(group):
    """It is busy until the last of its processes has gone."""
    for _ in range(300):
        if not (group / "cgroup.procs").read_text():
            break
        time.sleep(0.1)
    group.rmdir()


def _enter_cgroups(groups):
    """They become the roots of the hierarchies, as far as the node can see."""
    mounts = _cgroup_mounts()
    for group in groups:
        (group / "cgroup.procs").write_text("0")
    _system_call("unshare", CLONE_NEWCGROUP)
    _run("umount", "--no-mtab", "--lazy", "/sys")
    _mount("--read-only", "--types", "sysfs", "sysfs", "/sys")
    _mount("--types", "tmpfs", "tmpfs", "/sys/fs/cgroup")
    for place, kind, options in mounts:
        _mount("--mkdir", "--types", kind, "--options", options, kind, place)
        if kind == "cgroup2":
            Path(place, "daemons").mkdir()
            Path(place, "daemons/cgroup.procs").write_text("0")


def _hide_the_machine(folder):
    # The kubelet and containerd have paths under these that no setting moves. Docker's sockets are hidden with them.
    for place in ("/run", "/var/lib"):
        _mount("--types", "tmpfs", "--options", "mode=755", "tmpfs", place)
    (folder / "log").mkdir()
    _mount("--bind", folder / "log", "/var/log")
    for place in ("/proc/sys/kernel", "/proc/sys/vm"):
        _mount("--bind", "--read-only", place, place)
    for name, value in KERNEL_SETTINGS.items():
        shown = folder / name.replace("/", ".")
        shown.write_text(f"{value}\n")
        _mount("--bind", "--read-only", shown, f"/proc/sys/{name}")
    _mount("--make-rshared", "/")  # among the node's containers: it was cut off from the machine's first


def _be_the_first_process(folder, *cgroups):
    if os.getpid() != 1:
        sys.exit("This mounts over /run and /var, so it runs only in namespaces of its own.")
    _enter_cgroups(cgroups)
    _hide_the_machine(folder)
    daemons = {}

    def reap(*_):
        """Orphans too: containerd's shims are this process's children."""
        with suppress(ChildProcessError):
            while pid := os.waitpid(-1, os.WNOHANG)[0]:
                if log := daemons.get(pid):
                    sys.exit(f"{log.stem} has ended:\n{log.read_text(errors='replace')[-3000:]}")

    signal.signal(signal.SIGCHLD, reap)
    for line in sys.stdin:
        name, *command = json.loads(line)
        log = folder / f"{name}.log"
        files = [
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            (os.POSIX_SPAWN_OPEN, 1, log, os.O_WRONLY | os.O_CREAT, 0o600),
            (os.POSIX_SPAWN_DUP2, 1, 2),
        ]
        daemons[os.posix_spawnp(command[0], command, os.environ, file_actions=files)] = log


if __name__ == "__main__":
    _be_the_first_process(*map(Path, sys.argv[1:]))
