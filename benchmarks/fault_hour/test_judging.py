"""The judging of benchmarks.fault_hour, on made-up recordings: a clean one passes, and each flaw is found."""

from datetime import UTC, datetime
from itertools import islice

import pytest

from benchmarks.fault_hour.faults import KINDS, drawn
from benchmarks.fault_hour.judging import RIGHT_WITHIN, Judgement
from benchmarks.fault_hour.media import LINKS
from benchmarks.fault_hour.report import report

WALL_S = 1_800_000_000
TRUTH = {link.name: link.truth for link in LINKS[:2]}
BEGAN_S, ENDED_S = 20, 26


def wall(at_s):
    return datetime.fromtimestamp(WALL_S + at_s, UTC).isoformat()


def locked(link, at_s, **errors):
    result = {"link": link, "status": "locked", "time": wall(at_s)}
    for path, true in TRUTH[link].items():
        *groups, name = path.split(".")
        place = result
        for group in groups:
            place = place.setdefault(group, {})
        place[name] = true + errors.get(path, 0)
    return result


def recording(shown_s=2, recovery_s=2, changed=None, event=None, lose=False, on_record=(("no_video", BEGAN_S, 6),)):
    """A minute, in which link a's video stops once. `changed` gives results by link and time."""
    places = dict.fromkeys(TRUTH, 0)
    yield {"type": "start", "wall_s": WALL_S, "truth": TRUTH, "size": [], "loop_s": 180, "into_programme_s": places}
    for at_s in (step / 2 for step in range(120)):
        results = {link: locked(link, at_s) for link in TRUTH}
        if BEGAN_S + shown_s <= at_s < ENDED_S + recovery_s:
            results["a"] = {"link": "a", "status": "no_video" if at_s < ENDED_S else "acquiring"}
        results |= {link: result for (link, when_s), result in (changed or {}).items() if when_s == at_s}
        yield {"type": "reading", "at_s": at_s, "results": list(results.values())}
    times = {"began_s": BEGAN_S, "applied_s": BEGAN_S, "at_s": ENDED_S}
    yield {"type": "fault", "kind": "video stops", "links": ["a"], "shows": "no_video", "recorded": "no_video", **times}
    rows = [(link, "samples", {"time": wall(5)}) for link in TRUTH]
    for link, kind, at_s, duration_s in filter(None, [*(("a", *each) for each in on_record), event]):
        row = {"id": len(rows), "time": wall(at_s), "kind": kind, "message": ""}
        yield {
            "type": "shown",
            "at_s": at_s + 1,
            "link": link,
            "table": "events",
            "row": row | {"duration_s": 0.5, "open": True},
        }
        rows.append((link, "events", row | {"duration_s": duration_s, "open": False}))
    for number, (link, table, row) in enumerate(rows):
        yield {"type": "shown", "at_s": 55, "link": link, "table": table, "row": row}
        yield {"type": "kept", "link": link, "table": table, "rows": [] if lose and number == 0 else [row]}
    for role in ("dest", "source-a", "source-b", "link-a", "link-b"):
        yield {"type": "memory", "at_s": 50, "role": role, "pid": 1, "mb": 120}
    yield {"type": "end"}


def misses(lines):
    verdict = Judgement(lines)
    assert all(miss.what in report(verdict) for miss in verdict.misses)
    return [(miss.what, miss.link) for miss in verdict.misses]


def test_a_clean_run_passes():
    assert misses(recording()) == []
    (fault,) = Judgement(recording()).faults
    assert (fault.shown_s, fault.recovery_s, fault.events) == ({"a": 2}, {"a": 2}, {"no_video": 1})


def test_a_host_that_withholds_the_cpu_is_reported_and_excuses_nothing():
    stolen_s = {0: 50.0, 2: 50.1, 4: 51.3, 6: 51.4}
    machine = [
        {"type": "machine", "at_s": at_s, "load": 1, "feeds_late_ms": 2, "stolen_s": total_s}
        for at_s, total_s in stolen_s.items()
    ]
    lines = [*recording(event=("b", "overload", 3, 1)), *machine]
    assert "withheld up to 60% of the CPU, and 5% as a rule" in report(Judgement(lines))
    assert misses(lines) == [("false event", "b")]


@pytest.mark.parametrize("path", RIGHT_WITHIN)
def test_a_figure_is_judged_during_a_fault_too(path):
    for share, expected in ((0.9, []), (-1.1, [("wrong figure", "a")])):
        result = locked("a", 21, **{path: share * RIGHT_WITHIN[path]})
        assert misses(recording(changed={("a", 21): result})) == expected


@pytest.mark.parametrize(
    "event", [("b", "freeze", 22, 1), ("a", "freeze", 15, 1), ("a", "delay_step", 29, 0), ("a", "degraded", 22, 20)]
)
def test_an_event_on_another_link_or_outside_the_fault_is_false(event):
    assert misses(recording(event=event)) == [("false event", event[0])]


def test_a_status_outside_a_fault_is_a_false_alarm():
    assert misses(recording(changed={("b", 23): {"link": "b", "status": "frozen"}})) == [("false alarm", "b")]


def test_a_fault_must_show_and_pass_in_time():
    assert misses(recording(shown_s=3.5)) == [("slow to show", "a")]
    assert misses(recording(recovery_s=5.5)) == [("slow recovery", "a")]
    assert ("slow recovery", "a") in misses(recording(recovery_s=100))


def test_a_lock_that_breaks_again_is_no_recovery():
    broken = {("a", at_s): {"link": "a", "status": "acquiring"} for at_s in (29.5, 32)}
    assert misses(recording(changed=broken)) == [("slow recovery", "a")]


def test_a_row_that_was_shown_must_be_kept():
    assert misses(recording(lose=True)) == [("lost rows", "a")]


def test_a_run_that_is_cut_short_or_in_trouble_fails():
    assert misses(list(recording())[:-1]) == [("trouble", "")]
    assert misses([*recording(), {"type": "trouble", "at_s": 3, "words": "it broke"}]) == [("trouble", "")]


def test_figures_that_are_never_given_do_not_pass():
    bare = {(link, step / 2): {"link": link, "status": "locked"} for link in TRUTH for step in range(120)}
    assert ("seldom given", "") in misses(recording(changed=bare))


@pytest.mark.parametrize(
    "on_record",
    [
        (),
        [("no_features", 20, 6)],
        [("no_video", 20, 3), ("no_video", 23, 3)],
        [("no_video", 20, 6)] * 2,
        [("no_video", 20, 1)],
        [("no_video", 24, 2)],
    ],
    ids=["absent", "another kind", "split", "twice", "cut short", "late"],
)
def test_a_fault_must_be_on_record_once(on_record):
    assert misses(recording(on_record=on_record)) == [("not on record once", "a")]


def test_an_event_that_is_open_when_last_shown_must_be_kept():
    lines = [line for line in recording() if not (line["type"] == "shown" and line["row"].get("open") is False)]
    assert misses(lines) == []
    assert ("lost rows", "a") in misses(
        line for line in lines if (line["type"], line.get("table")) != ("kept", "events")
    )


def test_every_process_is_weighed_against_the_ceiling():
    heavy = {"type": "memory", "at_s": 30, "role": "link-b", "pid": 2}
    assert misses([heavy | {"mb": 399}, *recording()]) == []
    assert misses([heavy | {"mb": 401}, *recording()]) == [("memory", "link-b")]
    assert misses(line for line in recording() if line.get("role") != "link-a") == [("memory", "link-a")]


def test_the_seed_decides_the_faults_and_every_kind_comes():
    first, again, other = (list(islice(drawn(seed), len(KINDS))) for seed in (1, 1, 2))
    assert first == again != other
    assert {kind for kind, _, _ in first} == set(KINDS)
