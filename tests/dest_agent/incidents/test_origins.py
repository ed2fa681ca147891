"""Chains of links that are told what they see, on a simulated clock."""

from dataclasses import replace
from datetime import timedelta

import pytest

from core.results.result import EventKind
from dest_agent.alerts.policy import CONDITIONS, LinkAlerts
from dest_agent.incidents.limits import Figure, Limit
from dest_agent.incidents.log import IncidentLog, Observation, Sighting
from dest_agent.incidents.origins import Neighbours, Origins
from dest_agent.incidents.point import Point
from dest_agent.models import Ending, GapKind, SourceKind, StateKind
from tests.support.hooks import NOON, live_result

KINDS = {kind.value: kind for kind in (*EventKind, *GapKind, *StateKind, *SourceKind)}
SEEN_AFTER_S = 2


class Link:
    def __init__(self, name, delay_s, **limits):
        self.name, self.delay_s, self.point, self.running = name, delay_s, Point(), True
        self.log = IncidentLog(name, {Figure(key): Limit(**bounds) for key, bounds in limits.items()})
        self.origins, self.alerts = Origins(name, self.point), LinkAlerts(name)
        self.faults, self.breaks, self.record, self.figures, self.results = [], (), {}, lambda source_s: {}, []

    def place(self, after=None, **neighbours):
        before = {"after": after.name, "upstream": after.point} if after else {}
        self.origins.neighbours = Neighbours("studio", ("a", "b"), **before, **neighbours)

    def look(self, now_s):
        sightings, wrong = [], set()
        for kind, start_s, lasts_s, step_ms in self.faults:
            began_s = start_s + self.delay_s * (kind not in set(SourceKind) | {"no_features"})
            if SEEN_AFTER_S <= now_s - began_s < lasts_s:
                sightings.append(Sighting(KINDS[kind], began_s, now_s - began_s, "It is wrong.", step_ms=step_ms))
            elif 0 <= now_s - began_s - max(lasts_s, SEEN_AFTER_S) < 0.5:
                sightings.append(Sighting(KINDS[kind], began_s, lasts_s, f"A {kind}.", Ending.MENDED, step_ms=step_ms))
            wrong |= {KINDS[kind]} if 0 <= now_s - began_s < lasts_s else set()
        status = "frozen" if wrong & {"freeze", "black", "no_video", "other_content"} else "locked"
        fields = {"delay_ms": 1000 * self.delay_s} | self.figures(now_s - self.delay_s)
        result = live_result(status, at_s=now_s, link=self.name, **fields)
        well = frozenset(each for each in CONDITIONS if each in set(KINDS) - {"both_lost"}) - wrong
        features_s = min([now_s, *(start_s for kind, start_s, *_ in self.faults if kind in wrong & {"no_features"})])
        seen = self.origins.placed(Observation(result, now_s, tuple(sightings), well, features_s, self.breaks))
        news = self.origins.traced(self.log.observe(seen), seen)
        self.record |= {change.event.id: change.event for change in news.changes}
        self.results.append(news.result)
        return self.alerts.add(news)

    def on_record(self):
        return [(event.kind, event.origin, event.planned) for event in self.record.values()]


def chain(*delays_s, **limits):
    links = [Link(name, delay_s, **limits) for name, delay_s in zip("abc", delays_s, strict=False)]
    for before, link in zip([None, *links], links, strict=False):
        link.place(before)
    return links


def hits(links, kind, start_s, lasts_s=0.0, step_ms=None):
    for link in links:
        link.faults.append((kind, start_s, lasts_s, step_ms))


def play(links, until_s=70, from_s=0):
    """The later points look first, which is the worst order. Gives when each message was made."""
    ticks_s = [tick / 2 for tick in range(2 * from_s, 2 * until_s)]
    return [(now_s, each) for now_s in ticks_s for link in links[::-1] if link.running for each in link.look(now_s)]


def told(messages):
    return [(each.type.partition(".")[2], each.data.link, each.data.kind) for _, each in messages]


def window(start_s, end_s):
    return lambda start, end: NOON + timedelta(seconds=start_s) <= start and end <= NOON + timedelta(seconds=end_s)


@pytest.mark.parametrize("last_s", [0.9, 20])
def test_a_fault_is_told_once_by_the_first_point_that_shows_it(last_s):
    _, b, c = links = chain(0.2, 0.5, last_s)
    hits([b, c], "freeze", 25, 6)
    hits([b, c], "skip", 31, 1.5)
    messages = play(links)
    assert told(messages) == [("began", "b", "frozen"), ("ended", "b", "frozen")]
    assert messages[0][0] <= 25 + 5
    assert c.on_record() == b.on_record() == [("freeze", "b", False), ("skip", "b", False)]
    assert {event.cause for event in c.record.values()} == {messages[0][1].data.incident}


def test_two_hops_that_fail_at_once_are_both_told():
    a, _, c = links = chain(0.2, 0.5, 20)
    hits(links, "freeze", 25, 6)
    hits([c], "sound_loss", 22, 15)
    hits(links[1:], "dead_channel", 25, 10)
    began = [each[1:] for each in told(play(links)) if each[0] == "began"]
    assert began == [("a", "frozen"), ("b", "dead_channel"), ("c", "silent_output")]
    assert a.on_record() == [("freeze", "a", False)]


def test_a_fault_that_outlasts_its_cause_is_its_links_own():
    a, b = links = chain(0.2, 0.5)
    hits([a], "freeze", 10, 5)
    hits([b], "freeze", 10, 30)
    assert [each[1] for each in told(play(links)) if each[0] == "began"] == ["a", "b"]
    assert b.on_record() == [("freeze", "b", False)]


@pytest.mark.parametrize(("later_ms", "tellers"), [(320, ["a"]), (700, ["a", "b"])])
def test_a_stall_and_its_step_are_one_message_unless_the_step_grows_on_the_way(later_ms, tellers):
    a, b = links = chain(0.2, 0.5)
    hits(links, "freeze", 20, 0.32)
    hits([a], "delay_step", 20.32, step_ms=320)
    hits([b], "delay_step", 20.32, step_ms=later_ms)
    assert [each[1] for each in told(play(links))] == tellers


def test_what_follows_from_one_cause_is_one_message():
    links = chain(0.2, 0.5, psnr_db={"min": 30})
    hits(links, "other_content", 10, 20)
    hits(links, "other_sound", 25, 8)
    hits(links, "degraded", 45, 10)
    for link in links:
        link.figures = lambda at_s: {"quality": {"psnr_db": 20 if 47 < at_s < 64 else 40, "uncertainty_db": 1}}
    assert [each[1:] for each in told(play(links, 90)) if each[0] != "ended"] == [("a", "mismatch"), ("a", "degraded")]


@pytest.mark.parametrize("gone_s", [5, 24])
def test_an_upstream_that_cannot_be_reached_hides_nothing(gone_s):
    a, _ = links = chain(0.2, 0.5)
    hits(links, "black", 20, 30)
    play(links, gone_s)
    a.running = False
    assert told(play(links, from_s=gone_s)) == [("began", "b", "black"), ("ended", "b", "black")]


def test_a_loop_across_agents_hides_nothing():
    a, b = links = chain(0.5, 0.5)
    a.place(b)
    hits(links, "black", 20, 10)
    assert sorted(each[1] for each in told(play(links)) if each[0] == "began") == ["a", "b"]
    assert [warning.code for warning in a.results[-1].warnings] == ["upstream_lost"]


def test_a_dead_playout_is_the_sources_fault_and_is_told_once():
    links = chain(0.2, 0.5, 20)
    links[2].place()
    for link in links:
        link.origins.neighbours = replace(
            link.origins.neighbours, same_source=tuple({*(o.point for o in links)} - {link.point})
        )
    for kind in ("no_video", "no_features", "no_source_video"):
        hits(links, kind, 25 + (kind != "no_video"), 15)
    (_, began), _ = messages = play(links, 90)
    assert told(messages) == [("began", None, "no_source_video"), ("ended", None, "no_source_video")]
    assert (began.data.source, began.data.links, began.text[:8]) == ("studio", ("a", "b"), "`studio`")
    assert {event.origin for link in links for event in link.record.values()} == {None}


def test_a_fault_of_a_whole_ladder_is_told_once_and_one_of_a_rendition_by_itself():
    links = [Link(name, 6) for name in "abc"]
    for link in links:
        link.place(renditions=tuple(other.point for other in links if other is not link))
    hits(links, "freeze", 10, 6)
    hits(links[:1], "black", 40, 6)
    assert [each[1:] for each in told(play(links)) if each[0] == "began"] == [("c", "frozen"), ("a", "black")]


def test_the_loss_of_a_link_and_its_backup_is_the_graver_fault():
    main, backup = links = [Link("main", 0.4), Link("backup", 0.65)]
    main.place(partner=backup.point)
    backup.place(partner=main.point, backup_of="main")
    hits([main], "no_video", 20, 30)
    hits([backup], "freeze", 30, 10)
    assert told(play(links)) == [
        ("began", "main", "no_video"),
        ("began", "backup", "both_lost"),
        ("ended", "backup", "both_lost"),
        ("ended", "main", "no_video"),
    ]
    assert dict(backup.results[-1].backup) == {"of": "main", "skew_ms": 250}


@pytest.mark.parametrize(
    ("start_s", "lasts_s", "planned", "told_s"), [(22, 10, True, None), (22, 30, False, 43.5), (15, 10, False, 17.5)]
)
def test_only_what_lies_in_a_window_is_planned_there_and_further_down(start_s, lasts_s, planned, told_s):
    a, b = links = chain(0.2, 0.5)
    a.place(in_maintenance=window(20, 40))
    hits(links, "black", start_s, lasts_s)
    messages = play(links)
    assert told(messages) == [("began", "a", "black"), ("ended", "a", "black")] * (not planned)
    assert [at_s for at_s, _ in messages[:1]] == [told_s] * (not planned)
    assert a.on_record() == b.on_record() == [("black", "a", planned)]


@pytest.mark.parametrize(
    ("kind", "lasts_s", "planned"), [("other_content", 20, True), ("other_content", 26, False), ("black", 10, False)]
)
def test_a_break_that_is_signalled_upstream_excuses_other_content_for_its_length(kind, lasts_s, planned):
    a, b = links = chain(0.2, 8)
    a.breaks = ((20.2, 40.2),)
    hits([b], kind, 20, lasts_s)
    assert (len(play(links)), b.on_record()) == (0 if planned else 2, [(kind, "b", planned)])


def test_a_hop_has_what_it_adds_and_a_step_before_it_never_shows_there():
    a, b = links = chain(0.2, 20.2, hop_delay_ms={"max": 20_100})
    for link, gain, offset in ((a, 0.9, 10), (b, 0.45, 8)):
        levels = {"levels": {"y": {"gain": gain, "offset": offset}}}
        link.figures = lambda at_s, link=link, levels=levels: (
            levels | {"delay_ms": 1000 * link.delay_s + 320 * (at_s > 30)}
        )
    assert play(links) == []
    assert {result.hop.delay_ms for result in b.results} == {None, 20_000}
    hop = b.results[-1].hop
    assert (hop.after, hop.delay_ms, hop.gain, hop.y_offset, hop.lip_sync_ms) == ("a", 20_000, 0.5, 3, None)
    assert (a.results[-1].hop.after, a.results[-1].hop.delay_ms) == (None, 520)
    assert b.results[0].withheld["hop.delay_ms"] == "upstream_lost"
    b.delay_s = 20.5
    assert told(play(links, 85, 70)) == [("left", "b", "hop_delay_ms")]
