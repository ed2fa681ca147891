from dataclasses import replace
from datetime import timedelta

import pytest

from core.results.lip_sync_limits import LipSyncLimits
from core.results.result import EventKind
from dest_agent.alerts.policy import CONDITIONS, LinkAlerts
from dest_agent.incidents.limits import Figure, Limit, with_default
from dest_agent.incidents.log import IncidentLog, Sighting
from dest_agent.incidents.origins import Origins
from dest_agent.incidents.point import Point
from dest_agent.models import Ending, GapKind
from tests.support.hooks import NOON, observation

QUALITY = {"psnr_db": 38, "uncertainty_db": 0.3, "vmaf": 90, "vmaf_uncertainty": 4}


class Day:
    """A link that gives a result twice a second. It has been well for the first 10 s, unless it is `new`."""

    def __init__(self, new=False, link="lab", raised=(), **limits):
        limits = with_default({Figure(name): Limit(**bounds) for name, bounds in limits.items()}, LipSyncLimits())
        self.link, self.log, self.alerts = link, IncidentLog(link, limits), LinkAlerts(link, raised)
        self.origins = Origins(link, Point())
        self.now_s, self.messages, self.told, self.record = 0.0, [], [], {}
        if not new:
            self.passes(10, sound={"status": "locked"})

    def passes(self, seconds, *signs, **fields):
        for _ in range(round(2 * seconds)):
            self.look(observation(self.now_s, *signs, link=self.link, **fields))
            self.now_s += 0.5
        return self

    def records(self, kind, began_s, duration_s=0.0, words="It happened."):
        subject = EventKind(kind) if kind in set(EventKind) else GapKind(kind)
        sighting = Sighting(subject, began_s, duration_s, words, Ending.MENDED)
        self.look(replace(observation(self.now_s, "acquiring"), sightings=(sighting,)))
        return self

    def fails(self):
        self.log.restart()
        down = Sighting(GapKind.AGENT_DOWN, self.now_s)
        self.look(replace(observation(self.now_s, "acquiring"), sightings=(down,), well=frozenset()))
        self.log.close(Ending.MENDED)
        return self

    def look(self, seen):
        news = self.origins.traced(self.log.observe(seen), seen)
        self.record |= {change.event.id: change.event for change in news.changes}
        self.hear(self.alerts.add(news))

    def hear(self, messages):
        self.messages += messages
        self.told += [(self.now_s, message.type, message.data.kind) for message in messages]


@pytest.mark.parametrize(
    ("kind", "signs", "sound", "after_s"),
    [
        ("frozen", ("frozen", "frozen_output"), None, 0),
        ("black", ("frozen", "black_output"), None, 0),
        ("mismatch", ("mismatch", "no_match"), None, 3),
        ("no_video", ("no_video", "no_video"), None, 0.5),
        ("no_features", ("no_features", "no_source"), None, 5),
        ("degraded", ("locked", "degraded_picture"), None, 0),
        ("silent_output", ("locked", "silent_output"), "silent_output", 1.5),
        ("no_sound", ("locked", "no_sound"), "no_sound", 3),
        ("other_sound", ("locked", "other_sound"), "other_sound", 3),
        ("dead_channel", ("locked", "dead_channel"), "locked", 0),
        ("lost_channel", ("locked", "lost_channel"), "locked", 3),
        ("sound_drifts", ("locked", "sound_drifts"), "locked", 3),
        ("swapped_channels", ("locked", "swapped_channels"), "locked", 3),
        ("inverted_polarity", ("locked", "inverted_polarity"), "locked", 3),
        ("mirrored", ("locked", "mirrored"), None, 3),
    ],
)
def test_a_fault_is_told_when_it_begins_and_when_it_ends(kind, signs, sound, after_s):
    day = Day().passes(20, *signs, sound=sound and {"status": sound})
    day.passes(20, sound={"status": "locked"}, quality=QUALITY, geometry={})
    assert day.told == [(10 + after_s, "fault.began", kind), (35, "fault.ended", kind)]
    began, ended = day.messages
    assert began.timestamp == began.data.since == ended.data.since == NOON + timedelta(seconds=10)
    (event,) = day.record.values()
    assert (event.time, event.duration_s) == (began.data.since, 19.5)
    assert (ended.timestamp, ended.data.duration_s, ended.data.ending) == (event.end, event.duration_s, "mended")
    assert began.data.incident == ended.data.incident == event.id


def test_an_ordinary_start_and_programme_tell_nothing():
    day = Day(new=True).passes(6, "no_video", source=None).passes(8, "no_features").passes(3, "acquiring")
    day.passes(100, "mismatch", "no_match", "short_reach").passes(10).passes(100, "still", "still_source")
    for sound in ("acquiring", "silent_source", "periodic"):
        day.passes(30, "locked", "overlay", "channels_differ", sound={"status": sound})
    assert day.passes(4, "no_features").passes(3, "acquiring").passes(2, "mismatch").passes(10).told == []


def test_a_link_that_never_starts_is_told_after_a_while():
    day = Day(new=True).passes(60, "no_video", "no_video")
    assert day.told == [(15, "fault.began", "no_video")]
    assert day.messages[0].text == "`lab`: No video is arriving (2026-01-05 12:00:00 UTC). `About no_video.`"


def test_measuring_that_starts_again_is_no_loss_of_video_unless_it_never_finds_any():
    day = Day().fails().passes(2, "no_video").passes(10)
    assert day.told == []
    for _ in range(20):
        day.fails().passes(2, "no_video", "internal_error")
    assert [told[1:] for told in day.told] == [("fault.began", "no_video")]


@pytest.mark.parametrize("status", ["acquiring", "still", "no_features"])
def test_a_fault_does_not_end_because_it_can_no_longer_be_seen(status):
    day = Day().passes(2, "frozen").passes(60, status).passes(2, "frozen")
    assert [told for told in day.told if told[2] == "frozen"] == [(10, "fault.began", "frozen")]


def test_a_flapping_link_is_told_ever_less_and_then_promptly_again():
    day = Day()
    for _ in range(120):  # an hour
        day.passes(2, "frozen").passes(28)
    assert [told[1] for told in day.told] == ["fault.began", "fault.ended"] * 3 + ["fault.began"]
    day.passes(700).passes(2, "frozen").passes(10)
    assert [told[0] for told in day.told[7:]] == [3622, 4310, 4317]
    assert (len(day.record), sum(message.data.count or 0 for message in day.messages)) == (121, 121)


@pytest.mark.parametrize(
    ("figure", "limit", "wrong", "words"),
    [
        ("delay_ms", {"min": 300, "max": 400}, {"delay_ms": 712.5}, "delay is 712.5 ms, over its limit of 400 ms"),
        ("delay_ms", {"min": 400}, {"delay_ms": 0}, "delay is 0 ms, under its limit of 400 ms"),
        ("gain", {"min": 0.95}, {"levels": {"y": {"gain": 0.859, "offset": 0}}}, "is 0.859, under its limit of 0.95"),
        ("psnr_db", {"min": 30}, {"quality": QUALITY | {"psnr_db": 24.1}}, "24.1 dB, under its limit of 30 dB"),
        ("vmaf", {"min": 70}, {"quality": QUALITY | {"vmaf": 52.5}}, "VMAF estimate is 52.5, under its limit of 70"),
        ("lip_sync_ms", {"max": 20}, {"sound": {"status": "locked", "lip_sync_ms": 31}}, "over its limit of 20 ms"),
        ("sound_gain_db", {"min": -3}, {"sound": {"status": "locked", "gain_db": -6}}, "-6 dB, under its limit of -3"),
    ],
)
def test_a_limit_is_left_and_returned_to_and_a_null_figure_does_neither(figure, limit, wrong, words):
    sound = {"status": "locked", "lip_sync_ms": 0, "gain_db": 0}
    right = {"levels": {"y": {"gain": 1, "offset": 0}}, "quality": QUALITY, "sound": sound}
    day = Day(**{figure: limit}).passes(2, **wrong).passes(28, "acquiring").passes(10, **right)
    day.passes(10, **wrong).passes(60, "acquiring").passes(10, **right)
    assert day.told == [(53, "limit.left", figure), (125, "limit.returned", figure)]
    assert words in day.messages[0].text
    assert day.messages[0].data.limit == Limit(**limit)


def test_a_figure_that_hovers_at_its_limit_is_not_told():
    day = Day(delay_ms={"max": 400})
    for _ in range(50):
        day.passes(2, delay_ms=401).passes(1, delay_ms=399)
    assert day.told == []


def test_lip_sync_has_the_limits_of_its_warning_unless_it_has_its_own():
    early = {"sound": {"status": "locked", "lip_sync_ms": -45}, "lip_sync_limits": LipSyncLimits()}
    assert Day().passes(10, **early).told == [(13, "limit.left", "lip_sync_ms")]
    assert Day(lip_sync_ms={"min": -100}).passes(10, **early).told == []


def test_a_short_fault_and_a_step_come_as_events_and_gaps_do_not():
    day = Day().records("freeze", 8, 0.4, "The output froze for 400 ms.").records("skip", 8.4, 0.4)
    day.records("delay_step", 1).records("overload", 1, 3).records("no_features", 1, 3).records("agent_down", 0, 1)
    assert day.passes(5).told == [(10, "event.recorded", "freeze"), (11.5, "event.recorded", "delay_step")]
    assert day.messages[0].text == "`lab`: The output froze for 400 ms (2026-01-05 12:00:08 UTC)."


def test_an_outage_that_was_over_before_it_could_be_told_comes_as_an_event():
    assert Day().records("no_video", 6, 3.5).passes(5).told == [(10, "event.recorded", "no_video")]


@pytest.mark.parametrize("recorded_after_s", [1, 10])
def test_a_fault_that_was_told_is_not_told_again_as_an_event(recorded_after_s):
    day = (
        Day()
        .passes(1, "frozen")
        .passes(recorded_after_s)
        .records("freeze", 9.9, 1.5)
        .records("delay_step", 11.4, words="It rose.")
    )
    day.passes(20).records("freeze", day.now_s - 1, 0.3)
    assert [kind for _, of_type, kind in day.told if of_type == "event.recorded"] == ["freeze"]
    assert day.messages[-1].data.duration_s == 0.3
    assert day.messages[1].text.endswith(" It rose.") == (recorded_after_s < 5)


def test_events_that_keep_coming_are_counted_and_none_is_lost():
    day = Day()
    for _ in range(100):
        day.records("freeze", day.now_s - 1, 0.2).passes(5)
    day.passes(1400).records("freeze", day.now_s - 1, 0.2)
    assert [told[0] for told in day.told] == [10, 70, 190, 430, 910, 1910]
    assert [message.data.count for message in day.messages] == [1, 12, 24, 48, 15, 1]
    assert "the last of 12 such events" in day.messages[1].text


def test_an_incident_from_before_a_restart_is_not_told_twice_and_is_ended():
    before = Day().passes(2, "frozen")
    after = Day(new=True, raised=before.alerts.raised.values()).passes(3, "no_video").passes(30, "frozen")
    assert after.passes(10).told == [(38, "fault.ended", "frozen")]
    assert after.messages[0].data.incident == before.messages[0].data.incident


def test_what_is_no_longer_watched_is_ended_and_says_so():
    day = Day(delay_ms={"max": 100}).passes(2, "frozen")
    day.hear(day.alerts.keep_only(set(CONDITIONS) - set(Figure), NOON))
    day.hear(day.alerts.keep_only((), NOON))
    assert day.told[2:] == [(12, "limit.returned", "delay_ms"), (12, "fault.ended", "frozen")]
    assert [message.data.withdrawn for message in day.messages] == [False, False, True, True]
    assert "The delay is no longer watched" in day.messages[2].text


def test_a_links_name_stays_text():
    name = "<!channel> *R&D* `@here` <x|y>"
    (message,) = Day(link=name).passes(1, "frozen").messages
    assert message.data.link == name
    tick = "\N{MODIFIER LETTER GRAVE ACCENT}"
    assert message.text.startswith(f"`&lt;!channel&gt; *R&amp;D* {tick}@here{tick} &lt;x|y&gt;`: The output is frozen")
