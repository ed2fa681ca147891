"""The faults of tests/dest_agent/test_faults.py, as things to do to a running rig, and a seeded order for them."""

import os
import random
import resource
import signal
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.fault_hour.feeds import UdpLoop
from benchmarks.fault_hour.media import LINKS
from tests.support.feeds import TS_CLOCK

USUAL_S = (4, 8)
WRAP_AFTER_S = 6


@dataclass(frozen=True)
class FaultKind:
    name: str
    cause: Callable  # of the rig and a link's name; a context manager
    shows: str | None = None  # a status or a warning that the table promises
    everywhere: bool = False  # it touches all the links
    transport: str | None = None  # that the link must have
    seconds: tuple[float, float] = USUAL_S
    recorded: str | None = None  # the kind of its event, where it leaves the link unmeasured


def switch(part, name, value):
    @contextmanager
    def cause(rig, link):
        thing = getattr(rig, part)[link]
        before = getattr(thing, name)
        setattr(thing, name, value)
        try:
            yield
        finally:
            setattr(thing, name, before)

    return cause


def killed(role):
    @contextmanager
    def cause(rig, link):
        rig.agents[role.format(link)].kill()
        try:
            yield
        finally:
            rig.restart(role.format(link))

    return cause


def too_slow(role):
    @contextmanager
    def cause(rig, link):
        file = rig.folder / f"{role.format(link)}.slow"
        file.touch()
        try:
            yield
        finally:
            file.unlink()

    return cause


def clock_steps(step_s):
    @contextmanager
    def cause(rig, _):
        files, rig.step_s = [rig.folder / f"{role}.step" for role in rig.agents], step_s
        try:
            for file in files:
                file.write_text(str(step_s))
            yield
        finally:
            for file in files:
                file.unlink(missing_ok=True)
            rig.step_s = 0

    return cause


def stamps_jump(seconds):
    @contextmanager
    def cause(rig, link):
        rig.after[link].stamp_ticks += seconds * TS_CLOCK
        yield

    return cause


@contextmanager
def stamps_wrap(rig, link):
    """They must first jump to just before the wrap."""
    rig.after[link].wrap_in(WRAP_AFTER_S)
    yield


@contextmanager
def signalled(pids, first, last=None):
    for pid in pids:
        os.kill(pid, first)
    try:
        yield
    finally:
        for pid in pids if last else ():
            os.kill(pid, last)


def suspended(rig, _):
    return signalled([rig.dest.process.pid, *rig.dest.link_processes().values()], signal.SIGSTOP, signal.SIGCONT)


def link_killed(rig, link):
    return signalled([rig.dest.link_processes()[link]], signal.SIGKILL)


def link_hangs(rig, link):
    return signalled([rig.dest.link_processes()[link]], signal.SIGSTOP, signal.SIGKILL)


@contextmanager
def second_source(rig, link):
    with (
        UdpLoop(rig.programme, rig.loops[link], 0.2) as feed,
        rig.source_agent("rival", link, feed, rig.dest.url) as rival,
    ):
        rival.wait_for_log("HTTP 409. Another source agent")
        yield


@contextmanager
def disk_full(rig, _):
    pid = rig.dest.process.pid
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


KINDS = (
    FaultKind("source killed", killed("source-{}"), "no_features", recorded="no_features"),
    FaultKind("destination killed", killed("dest"), "unreachable", everywhere=True, recorded="agent_down"),
    FaultKind("destination suspended", suspended, "unreachable", everywhere=True, recorded="overload"),
    FaultKind("link's process killed", link_killed, "internal_error", seconds=(0, 0), recorded="agent_down"),
    FaultKind("link's process hangs", link_hangs, recorded="agent_down"),
    FaultKind("connection cut", switch("relays", "cut", True), "no_features", recorded="no_features"),
    FaultKind("connection swallows", switch("relays", "swallowing", True), "no_features", recorded="no_features"),
    FaultKind("requests slowed", switch("relays", "outward_delay_s", 0.6)),
    FaultKind("requests duplicated", switch("relays", "duplicating", True)),
    FaultKind("second source", second_source, "second_source"),
    FaultKind("video stops before", switch("before", "sending", False), "no_features", recorded="no_features"),
    FaultKind("video stops after", switch("after", "sending", False), "no_video", recorded="no_video"),
    FaultKind("sender silent", switch("after", "silent", True), "no_video", transport="tcp", recorded="no_video"),
    FaultKind("10 % lost", switch("after", "lost_share", 0.1), transport="udp"),
    FaultKind("10 % corrupt", switch("after", "corrupt_share", 0.1), transport="udp"),
    FaultKind("every packet lost", switch("after", "lost_share", 1), "no_video", transport="udp", recorded="no_video"),
    FaultKind("timestamps jump on", stamps_jump(5000), seconds=(0, 0)),
    FaultKind("timestamps jump back", stamps_jump(-3000), seconds=(0, 0)),
    FaultKind("timestamps wrap", stamps_wrap, seconds=(WRAP_AFTER_S, WRAP_AFTER_S)),
    FaultKind("size changes", switch("after", "rendition", 1), "other_size"),
    FaultKind("clock back an hour", clock_steps(-3600), "other_time", everywhere=True),
    # Old rows are removed every ten seconds, and the step must take none.
    FaultKind("clock on 30 years", clock_steps(10**9), "other_time", everywhere=True, seconds=(11, 11)),
    FaultKind("source too slow", too_slow("source-{}"), "overload", seconds=(6, 8), recorded="overload"),
    FaultKind(
        "destination too slow", too_slow("dest"), "overload", everywhere=True, seconds=(6, 8), recorded="overload"
    ),
    FaultKind("disk full", disk_full, "history_failed", everywhere=True),
)


def drawn(seed, kinds=KINDS):
    """Endless faults, each a kind, a link's name and a length. Every kind comes once before any comes again."""
    chance = random.Random(seed)
    while True:
        for kind in chance.sample(kinds, len(kinds)):
            links = [link.name for link in LINKS if kind.transport in (None, link.transport)]
            yield kind, chance.choice(links), chance.uniform(*kind.seconds)
