"""Judges a recording: its figures, events, recoveries, rows and memory."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from itertools import groupby

from scorecard.score import LIMITS
from tests.support.usage import CEILING_MB

SHIFT, SCALE, GAIN, OFFSET = (LIMITS[name][0] for name in ("shift", "scale", "gain", "offset"))
RIGHT_WITHIN = {  # chroma's levels have no limit, so only their worst error is told
    "delay.ms": 5,
    "delay.frames": 0.25,
    "speed": 0.0003,
    "geometry.shift_x": SHIFT,
    "geometry.shift_y": SHIFT,
    "geometry.scale_x": SCALE,
    "geometry.scale_y": SCALE,
    "levels.y.gain": GAIN,
    "levels.y.offset": OFFSET,
    "sound.lip_sync_ms": 1,
    "sound.delay_ms": 5,
    "sound.gain_db": 0.5,
}
SHOWN_WITHIN_S, RECOVERED_WITHIN_S = 3, 5
LASTING_S = 3  # longer than a silence takes to show, so that a lock from before the fault cannot pass for a new one
BACKDATED_S = 2.5  # a gap is dated from the last request or the last stored sample before it
ON_RECORD_FROM_S = 1  # a shorter fault may have an event, and never two
IN_FLIGHT_S = 1.2  # damage lasts to the next key frame, even where the lock holds
LEAST_GIVEN = 0.5  # of readings, for each figure: one that is never given is never wrong
STEPPED_S = 1800  # a time that is out by this much comes from a stepped clock
ALARMS = {"unreachable", "frozen", "mismatch", "no_video", "no_features", "no_sound", "silent_output", "other_sound"}
ALARMS |= {"overload", "internal_error", "second_source", "history_failed"}


@dataclass(frozen=True)
class Miss:
    what: str
    at_s: float
    link: str
    words: str


@dataclass
class InjectedFault:
    kind: str
    links: list[str]
    shows: str | None
    recorded: str | None
    began_s: float
    applied_s: float
    ended_s: float
    shown_s: dict[str, float] = field(default_factory=dict)  # by link, as are the recoveries
    recovery_s: dict[str, float] = field(default_factory=dict)
    events: Counter = field(default_factory=Counter)

    def covers(self, link, first_s, last_s, early_s=0.0):
        """Whether something that lasted from `first_s` to `last_s` belongs to this fault."""
        if link not in self.links:
            return False
        over_s = self.ended_s + max(self.recovery_s[link], IN_FLIGHT_S)
        return self.began_s - early_s <= first_s <= over_s and last_s <= over_s + LASTING_S

    def fills(self, first_s, last_s):
        """Whether an event lasts as this fault did, within the time that a fault may take to show."""
        began = self.began_s - BACKDATED_S <= first_s <= self.applied_s + SHOWN_WITHIN_S
        return began and last_s >= self.ended_s - SHOWN_WITHIN_S


class Judgement:
    def __init__(self, lines):
        self.misses, self.faults, self.statuses = [], [], Counter()
        self.given, self.wrong, self.worst = Counter(), Counter(), Counter()  # by figure
        self._lines, self._signs, self._errors = defaultdict(list), defaultdict(list), defaultdict(list)
        for line in lines:
            if line["type"] == "reading":
                self._add_reading(line)
            else:
                self._lines[line["type"]].append(line)
        self.start, self.machine = self._lines["start"][0], self._lines["machine"]
        self.first_locks_s = {link: self._lock_s(link, 0) for link in self.start["truth"]}
        self._judge_faults()
        self._judge_figures()
        self._judge_signs()
        self._judge_events()
        self._judge_records()
        self._judge_rows()
        self._judge_memory()
        self._judge_run()
        self.misses.sort(key=lambda miss: miss.at_s)

    def _miss(self, *fields):
        self.misses.append(Miss(*fields))

    def _add_reading(self, line):
        start, at_s = self._lines["start"][0], line["at_s"]
        results = {result["link"]: result for result in line["results"] or ()}
        for link, truth in start["truth"].items():
            result = results.get(link, {"status": "unreachable"})
            self.statuses[result["status"]] += 1
            self._signs[link].append((at_s, _signs(result, start, at_s)))
            for path, true in truth.items():
                if (found := _figure(result, path)) is not None:
                    error = abs(found - true) / (true if "scale" in path else 1)
                    self.given[path] += 1
                    self.worst[path] = max(self.worst[path], error)
                    if not error <= RIGHT_WITHIN.get(path, math.inf) + 1e-9:
                        self.wrong[path] += 1
                        self._errors[link, path].append((at_s, found))

    def _lock_s(self, link, from_s):
        """When a lasting lock began. A still picture does not end a lock, and is not one."""
        since_s = None
        for at_s, signs in self._signs[link]:
            if at_s < from_s:
                continue
            if not signs & {"locked", "still"}:
                since_s = None
            elif since_s is None and "locked" in signs:
                since_s = at_s
            elif since_s is not None and at_s - since_s >= LASTING_S:
                return since_s
        return math.inf

    def _judge_faults(self):
        for line in self._lines["fault"]:
            names = "kind", "links", "shows", "recorded", "began_s", "applied_s", "at_s"
            self.faults.append(fault := InjectedFault(*(line[name] for name in names)))
            for link in fault.links:
                fault.recovery_s[link] = recovery_s = self._lock_s(link, fault.ended_s) - fault.ended_s
                if recovery_s > RECOVERED_WITHIN_S:
                    states = self._states(link, fault.ended_s, fault.ended_s + recovery_s)
                    self._miss("slow recovery", fault.ended_s, link, f"{recovery_s:.1f} s: {states}")
                if fault.shows:
                    until_s = max(fault.ended_s, fault.applied_s + SHOWN_WITHIN_S)
                    seen = (at_s for at_s, signs in self._between(link, fault.began_s, until_s) if fault.shows in signs)
                    fault.shown_s[link] = shown_s = max(0.0, next(seen, math.inf) - fault.applied_s)
                    if shown_s > SHOWN_WITHIN_S:
                        self._miss("slow to show", fault.applied_s, link, f"{fault.shows} after {shown_s:.1f} s")

    def _between(self, link, first_s, last_s):
        return [(at_s, signs) for at_s, signs in self._signs[link] if first_s <= at_s <= last_s]

    def _states(self, link, first_s, last_s):
        shown = ALARMS | {"locked", "acquiring", "still", "delay_untimed"}
        runs = groupby(self._between(link, first_s, last_s), key=lambda seen: "+".join(sorted(seen[1] & shown)))
        return ", ".join([f"{name} from {next(run)[0] - first_s:.1f}" for name, run in runs][:8])

    def _judge_figures(self):
        for (link, path), errors in self._errors.items():
            true = self.start["truth"][link][path]
            for spell in _spells(errors):
                found = max((found for _, found in spell), key=lambda found: abs(found - true))
                words = f"{path} {found:g} for {true:g}, in {len(spell)} readings"
                self._miss("wrong figure", spell[0][0], link, words)
        for path in RIGHT_WITHIN:
            if self.given[path] < LEAST_GIVEN * self.statuses.total():
                self._miss("seldom given", 0, "", f"{path} in {self.given[path]} of {self.statuses.total()} readings")

    def _fault_behind(self, link, first_s, last_s, early_s=0.0):
        return next((fault for fault in self.faults[::-1] if fault.covers(link, first_s, last_s, early_s)), None)

    def _judge_signs(self):
        for link, locked_s in self.first_locks_s.items():
            if locked_s == math.inf:
                self._miss("never locked", 0, link, self._states(link, 0, math.inf))
            raised = [(at_s, signs & ALARMS) for at_s, signs in self._between(link, locked_s, math.inf)]
            for spell in _spells([(at_s, alarms) for at_s, alarms in raised if alarms]):
                (first_s, _), (last_s, _) = spell[0], spell[-1]
                if last_s > locked_s + LASTING_S and not self._fault_behind(link, first_s, last_s):
                    words = ", ".join(sorted(set().union(*(alarms for _, alarms in spell))))
                    self._miss("false alarm", first_s, link, f"{words}, until {last_s:.1f} s")

    def _shown_events(self):
        """An event is shown again as it grows. Gives the first and the last line of each."""
        lines = defaultdict(list)
        for line in self._lines["shown"]:
            if line["table"] == "events":
                lines[line["link"], line["row"]["id"]].append(line)
        return [(each[0], each[-1]) for each in lines.values()]

    def _judge_events(self):
        for line, last in self._shown_events():
            link, event = line["link"], last["row"]
            first_s = _run_s(event["time"], self.start)
            last_s = first_s + event["duration_s"] * (event["kind"] != "skip")
            stepped = (f for f in self.faults if f.shows == "other_time" and f.began_s <= line["at_s"] <= f.ended_s + 3)
            if abs(first_s - line["at_s"]) > STEPPED_S and next(stepped, None):  # dated by the stepped clock
                first_s = last_s = line["at_s"] - line["row"]["duration_s"]
            starting = event["kind"] in ALARMS and 0 <= last_s <= self.first_locks_s[link] + LASTING_S
            if fault := self._fault_behind(link, first_s, last_s, BACKDATED_S):
                fault.events[event["kind"]] += 1
            elif not starting:
                words = f"{event['kind']} of {event['duration_s']:g} s, dated {first_s:.1f} s: {event['message']}"
                self._miss("false event", min(max(first_s, 0), line["at_s"]), link, words)

    def _judge_records(self):
        """By the events as they were read back after the last kill."""
        kept = [
            (line["link"], row) for line in self._lines["kept"] if line["table"] == "events" for row in line["rows"]
        ]
        self.due_on_record = 0
        for fault in (fault for fault in self.faults if fault.recorded and self._lines["end"]):
            due = fault.ended_s - fault.applied_s >= ON_RECORD_FROM_S
            for link in fault.links:
                self.due_on_record += due
                alike = (row for owner, row in kept if (owner, row["kind"]) == (link, fault.recorded))
                spans = [(first_s := _run_s(row["time"], self.start), first_s + row["duration_s"]) for row in alike]
                spans = [
                    span for span in spans if span[1] >= fault.began_s and fault.covers(link, span[0], 0, math.inf)
                ]
                if len(spans) > 1 or (due and not (spans and fault.fills(*spans[0]))):
                    words = ", ".join(f"{first_s:.1f} to {last_s:.1f} s" for first_s, last_s in spans) or "none"
                    self._miss("not on record once", fault.applied_s, link, f"{fault.recorded}: {words}")

    def _judge_rows(self):
        def key(line, row):
            return line["link"], line["table"], json.dumps(row, sort_keys=True)

        kept = {key(line, row) for line in self._lines["kept"] for row in line["rows"]}
        kept_ids = {row["id"] for line in self._lines["kept"] if line["table"] == "events" for row in line["rows"]}
        shown = [line for line in self._lines["shown"] if line["table"] == "samples"]
        shown = sorted([*shown, *(last for _, last in self._shown_events())], key=lambda line: line["at_s"])
        self.rows_shown = len(shown)
        lost = [
            line
            for line in shown
            if (line["row"]["id"] not in kept_ids if line["row"].get("open") else key(line, line["row"]) not in kept)
        ]
        self.rows_lost = len(lost) if self._lines["end"] else None
        for link in self.start["truth"] if self._lines["end"] else ():
            for spell in _spells([(line["at_s"], line) for line in lost if line["link"] == link], apart_s=10):
                self._miss("lost rows", spell[0][0], link, f"{len(spell)}, from {spell[0][1]['row']['time']}")
            if not any(line["link"] == link and line["table"] == "samples" for line in self._lines["shown"]):
                self._miss("lost rows", 0, link, "no sample was ever shown")

    def _judge_memory(self):
        self.highest = {line["role"]: line for line in sorted(self._lines["memory"], key=lambda line: line["mb"])}
        for role, line in self.highest.items():
            if line["mb"] > CEILING_MB:
                self._miss("memory", line["at_s"], role, f"{line['mb']:.0f} MB, over the ceiling of {CEILING_MB}")
        for role in ("dest", *(f"{end}-{link}" for end in ("source", "link") for link in self.start["truth"])):
            if role not in self.highest:
                self._miss("memory", 0, role, "it was never weighed")

    def _judge_run(self):
        for line in self._lines["trouble"]:
            self._miss("trouble", line["at_s"], "", line["words"])
        if not self._lines["end"]:
            self._miss("trouble", 0, "", "The run did not end, so its rows were not read back.")


def _figure(result, path):
    for key in path.split("."):
        result = result and result.get(key)
    return result


def _run_s(wall_time, start):
    return datetime.fromisoformat(wall_time).timestamp() - start["wall_s"]


def _signs(result, start, at_s):
    """The status, the warnings' codes, and what else shows that a fault has taken hold."""
    signs = {result["status"], *(warning["code"] for warning in result.get("warnings", ()))}
    signs |= {_figure(result, "sound.status")} & ALARMS
    if (video := _figure(result, "dest.video")) and [video["width"], video["height"]] != start["size"]:
        signs.add("other_size")
    if "time" in result and abs(_run_s(result["time"], start) - at_s) > STEPPED_S:
        signs.add("other_time")
    return signs


def _spells(timed, apart_s=2):
    """Pairs that begin with a time, in runs."""
    spells = []
    for pair in timed:
        if not spells or pair[0] - spells[-1][-1][0] > apart_s:
            spells.append([])
        spells[-1].append(pair)
    return spells
