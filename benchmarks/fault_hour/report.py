"""A verdict as text."""

from collections import Counter, defaultdict
from itertools import pairwise
from statistics import median

from benchmarks.fault_hour.judging import BACKDATED_S, RIGHT_WITHIN

MOST_LISTED = 150


def report(verdict):
    parts = _faults(verdict), _figures(verdict), _totals(verdict), _memory(verdict), _misses(verdict)
    return "\n\n".join("\n".join(lines) for lines in parts)


def _faults(verdict):
    kinds = defaultdict(list)
    for fault in verdict.faults:
        kinds[fault.kind].append(fault)
    yield f"{'fault':24}count  shown, s  recovered, s  events"
    for kind, faults in sorted(kinds.items()):
        shown = [seconds for fault in faults for seconds in fault.shown_s.values()]
        recovery_s = max(seconds for fault in faults for seconds in fault.recovery_s.values())
        events = _counts(sum((fault.events for fault in faults), Counter()))
        yield f"{kind:24}{len(faults):5}{f'{max(shown):.1f}' if shown else '':>10}{recovery_s:14.1f}  {events}"


def _figures(verdict):
    yield f"{'figure':24}given  wrong  worst error   limit"
    for path, count in sorted(verdict.given.items()):
        share, limit = count / verdict.statuses.total(), RIGHT_WITHIN.get(path)
        wrong = verdict.wrong[path] if limit else ""
        yield f"{path:24}{share:5.0%}{wrong:>7}{verdict.worst[path]:13.4f}{limit or 'none':>8}"


def _totals(verdict):
    misses = Counter(miss.what for miss in verdict.misses)
    yield f"readings: {verdict.statuses.total()} ({_counts(verdict.statuses)})"
    yield "first locks, s: " + ", ".join(f"{link} {at_s:.1f}" for link, at_s in verdict.first_locks_s.items())
    yield f"wrong figures: {verdict.wrong.total()}"
    yield f"false events: {misses['false event']}; false statuses or warnings: {misses['false alarm']}"
    yield f"faults not on record once: {misses['not on record once']} of {verdict.due_on_record}"
    yield f"rows lost: {'unknown' if verdict.rows_lost is None else verdict.rows_lost} of {verdict.rows_shown} shown"
    if machine := verdict.machine:
        load, late_ms = (max(line[name] for line in machine) for name in ("load", "feeds_late_ms"))
        yield f"this machine: load up to {load:.1f}; feeds up to {late_ms:.0f} ms late"
        if shares := _stolen_shares(machine):
            yield f"its host withheld up to {max(shares):.0%} of the CPU, and {median(shares):.0%} as a rule"


def _stolen_shares(machine):
    spans = pairwise(line for line in machine if "stolen_s" in line)
    return [(last["stolen_s"] - first["stolen_s"]) / (last["at_s"] - first["at_s"]) for first, last in spans]


def _memory(verdict):
    yield f"{'memory, MB':14}highest"
    for role, line in sorted(verdict.highest.items()):
        yield f"{role:14}{line['mb']:7.1f}"


def _misses(verdict):
    yield f"misses: {_counts(Counter(miss.what for miss in verdict.misses)) or 'none'}"
    for miss in verdict.misses[:MOST_LISTED]:
        yield f"{miss.at_s:7.1f} s  {miss.what}, {_place(verdict, miss)}: {miss.words}"
    if (more := len(verdict.misses) - MOST_LISTED) > 0:
        yield f"and {more} more"


def _place(verdict, miss):
    """The link, where it was in the programme, and the latest fault."""
    start, words = verdict.start, miss.link or "the run"
    if miss.link in start["truth"]:
        into_s = (start["into_programme_s"][miss.link] + miss.at_s) % start["loop_s"]
        words = f"link {miss.link} at {into_s:.0f} s of the programme"
    if earlier := [fault for fault in verdict.faults if fault.began_s - BACKDATED_S <= miss.at_s]:
        fault = earlier[-1]
        return f"{words} ({fault.kind} on {''.join(fault.links)}, {fault.began_s:.0f} to {fault.ended_s:.0f} s)"
    return f"{words} (before any fault)"


def _counts(counter):
    return ", ".join(f"{name} {count}" for name, count in counter.most_common())
