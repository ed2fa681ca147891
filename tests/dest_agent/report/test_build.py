"""Reports on real histories whose figures are known."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from dest_agent.config import DestConfig
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import LiveEvent, Sample
from dest_agent.report.build import build_report
from dest_agent.report.models import ReportQuery
from dest_agent.report.wording import percent
from dest_agent.retention import Uptime, to_ms
from tests.support import known_history

STORED = Path(__file__).parents[1] / "stored"
MIDNIGHT = datetime(2025, 3, 1, tzinfo=UTC)


def at(seconds):
    return MIDNIGHT + timedelta(seconds=seconds)


class History:
    def __init__(self, folder):
        self.writer = HistoryWriter(folder)

    def samples(self, start_s, end_s, status="locked", link="lab", **fields):
        for second in range(start_s, end_s):
            self.writer.add(link, Sample(time=at(second), status=status, **fields))

    def event(self, kind, start_s, duration_s, **fields):
        event = LiveEvent(time=at(start_s), kind=kind, duration_s=duration_s, message="", link="lab", **fields)
        self.writer.add("lab", event)
        return event

    def ask(self, now_s=10**8, **query):
        self.writer.flush()
        return build_report(self.writer.reader, ReportQuery(**query), ["lab"], at(now_s))

    def link(self, start_s=0, end_s=100, **how):
        return self.ask(start=at(start_s), end=at(end_s), link=["lab"], **how).links[0]


@pytest.fixture
def history(tmp_path):
    with closing((history := History(tmp_path)).writer):
        yield history


def seconds(link):
    """Available, unavailable, of that its own, unobserved, planned."""
    return link.available_s, link.unavailable_s, link.own_unavailable_s, link.unobserved_s, link.planned_s


def test_a_day_of_known_history_has_the_right_figures(tmp_path):
    known_history.seed(tmp_path, days=1)
    with closing((history := History(tmp_path)).writer):
        report = history.ask(start=known_history.START, end=known_history.START + timedelta(days=1))
    idle, removed = report.model_dump(mode="json")["links"]
    known_history.check(removed, days=1)
    assert (removed["removed"], idle["removed"], len(removed["periods"])) == (True, False, 24)
    assert (idle["availability"], idle["observed"], idle["figures"]["delay_ms"]) == (None, 0, None)


@pytest.mark.parametrize(
    ("status", "fields", "kind"),
    [
        (None, {}, None),
        ("acquiring", {}, None),
        ("no_features", {}, None),
        ("mismatch", {"warnings": ("short_reach",)}, None),
        ("locked", {"faults": ("overload",)}, None),
        ("locked", {}, "overload"),
        ("locked", {}, "agent_down"),
        ("still", {}, "no_features"),
    ],
)
def test_time_that_was_not_observed_is_not_healthy(history, status, fields, kind):
    history.samples(0, 30)
    history.samples(70, 100, "still")
    if status:
        history.samples(30, 70, status, **fields)
    if kind:
        history.event(kind, 30, 40)
    assert (seconds(link := history.link()), link.observed) == ((60, 0, 0, 40, 0), 0.6)


def test_without_features_only_the_lack_of_video_is_an_outage(history):
    history.samples(0, 100, "no_features")
    history.event("freeze", 10, 20, referenced=False)
    history.event("no_video", 50, 5, referenced=False)
    assert seconds(link := history.link()) == (0, 5, 5, 95, 0)
    assert [(group.kind, group.duration_s) for group in link.incidents] == [("freeze", 20), ("no_video", 5)]


def test_figures_are_weighed_by_time_across_the_edges_of_periods(history):
    for second in range(-11, 7, 2):
        history.writer.add("lab", Sample(time=at(second), status="locked", delay_ms=100))
    for tenth in range(70, 90):
        history.writer.add("lab", Sample(time=at(tenth / 10), status="locked", delay_ms=900))
    history.samples(9, 10, delay_ms=5000, planned=True)
    link = history.link(-10, 10)
    delay = link.figures["delay_ms"]
    assert (delay.measured_s, delay.p50, delay.p95, delay.max) == (19, 100, 900, 900)
    assert [period.figures["delay_ms"].measured_s for period in link.periods] == [10, 9]


def test_incidents_count_once_are_clipped_and_if_open_reach_now(history):
    history.samples(0, 80)
    history.event("black", -50, 50)
    history.event("freeze", -20, 30)
    history.event("sound_loss", 5, 10)
    history.event("skip", 30, 40)
    history.event("no_video", 70, 1, open=True)
    history.event("black", 90, 5)
    report = history.ask(month="2025-03", now_s=80)
    (link,) = report.links
    assert (seconds(link), link.impaired_s, report.partial, report.end) == ((55, 25, 25, 0, 0), 0, True, at(80))
    assert {g.kind: g.duration_s for g in link.incidents} == {"freeze": 10, "sound_loss": 10, "no_video": 10, "skip": 0}
    assert seconds(history.link(0, 75)) == (55, 20, 20, 0, 0)


def test_an_outage_is_the_links_own_only_if_it_began_there(history):
    history.samples(0, 100)
    history.event("freeze", 0, 10, origin="encoder", cause="inc_1")
    history.event("black", 8, 4)  # two hops at once
    history.event("source_black", 20, 10)
    history.event("no_video", 30, 10, origin=None, cause="inc_2")
    history.event("freeze", 50, 10, origin="lab", cause="inc_of_a_namesake_on_another_agent")
    history.event("sound_loss", 70, 8, origin="lab", cause=history.event("freeze", 70, 6).id)
    link = history.link()
    assert (seconds(link), link.availability, link.own_availability) == ((50, 50, 12, 0, 0), 0.5, 50 / 62)


def test_an_incident_dates_an_outage_and_not_the_status_that_lags_it(history):
    history.samples(0, 12)
    history.samples(12, 22, "frozen")
    history.samples(22, 100)
    history.event("freeze", 10, 10, origin="encoder", cause="inc_1")
    assert seconds(history.link()) == (88, 10, 0, 2, 0)


def test_pictures_too_damaged_to_match_are_an_outage_of_the_damages_origin(history):
    history.samples(0, 50)
    history.samples(50, 100, "mismatch")
    history.event("degraded", 40, 60, origin="encoder", cause="inc_1")
    assert (seconds(link := history.link()), link.impaired_s) == ((50, 50, 0, 0, 0), 10)


@pytest.mark.parametrize(
    ("outage", "fields", "expected"),
    [
        ((25, 10), {"planned": True}, (70, 0, 0, 0, 30)),
        ((40, 20), {}, (60, 10, 10, 0, 30)),
        ((10, 20), {}, (60, 10, 10, 0, 30)),
        ((25, 10), {}, (70, 10, 10, 0, 20)),
        ((70, 10), {"planned": True, "origin": "encoder", "cause": "inc_1"}, (60, 0, 0, 0, 40)),
    ],
    ids=["in its window", "outlasting it", "from before it", "a fault in a signalled break", "planned upstream"],
)
def test_planned_time_is_apart(history, outage, fields, expected):
    history.samples(0, 20)
    history.samples(20, 50, planned=True)
    history.samples(50, 100)
    history.event("freeze", *outage, **fields)
    assert (seconds(link := history.link()), link.observed) == (expected, 1)
    assert sum(each.duration_s for each in link.longest_outages) == link.unavailable_s


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_history_is_reported_rightly(tmp_path, version):
    path = shutil.copy(STORED / f"history-v{version}.sqlite", tmp_path / "history.sqlite")
    statuses = ["locked"] * 60 + ["mismatch"] * 30 + ["acquiring"] * 10  # a fault that never ended had no event
    with closing(sqlite3.connect(path)) as old, old:
        rows = [
            (to_ms(at(second)), status, 40 if status == "locked" else None) for second, status in enumerate(statuses)
        ]
        old.executemany("INSERT INTO samples (link, time_ms, status, delay_ms) VALUES (1, ?, ?, ?)", rows)
        old.execute("INSERT INTO events VALUES (NULL, 1, ?, 'freeze', 1.5, '')", (to_ms(at(5)),))
        if version > 1:
            old.execute(
                "UPDATE samples SET sound_status = 'no_sound' WHERE time_ms BETWEEN ? AND ?", (rows[20][0], rows[39][0])
            )
    with closing((history := History(tmp_path)).writer):
        link = history.link()
    down_s = 31.5 + 20 * (version > 1)
    assert seconds(link) == (90 - down_s, down_s, down_s, 10, 0)
    assert (link.figures["delay_ms"].p50, link.figures["psnr_db"], link.incidents[0].origin) == (40, None, "lab")


def test_a_spoilt_cell_is_no_figure_and_a_clock_that_stepped_back_counts_no_time_twice(history):
    history.samples(0, 60, delay_ms=40)
    history.samples(30, 100, delay_ms=40)
    history.writer.flush()
    with closing(sqlite3.connect(history.writer.path)) as database, database:
        database.execute("UPDATE samples SET delay_ms = CASE id WHEN 1 THEN 'x' ELSE 9e999 END WHERE id < 3")
    link = history.link()
    delay = link.figures["delay_ms"]
    assert (link.available_s, delay.measured_s, delay.min, delay.max) == (100, 98, 40, 40)


def test_more_incidents_than_one_page_are_all_counted(history):
    for index in range(450):
        history.event("freeze", index / 5, 0.1)
    link = history.link()
    assert (link.incidents[0].count, link.unavailable_s, len(link.longest_outages)) == (450, 45, 10)


def test_a_month_has_the_edges_and_the_days_of_its_time_zone(history):
    report = history.ask(month="2025-03", time_zone="Europe/Berlin")
    assert (report.start, report.end) == (at(-3600), datetime(2025, 3, 31, 22, tzinfo=UTC))
    assert [period.unobserved_s / 3600 for period in report.links[0].periods] == [24] * 29 + [23, 24]
    assert history.ask(start="2025-03-01T05:30", end="2025-03-02", time_zone="Asia/Kolkata").start == MIDNIGHT
    assert history.ask(now_s=60, time_zone="America/New_York").start == datetime(2025, 2, 1, 5, tzinfo=UTC)


def test_it_says_when_the_range_reaches_past_the_history_and_lists_a_removed_link_only_while_it_has_any(history):
    history.samples(40, 100)
    history.samples(0, 10, link="gone")
    link = history.link()
    assert (link.starts_before_history, link.stored_from, link.unobserved_s) == (True, at(40), 40)
    assert not history.link(40, 100).starts_before_history
    assert [[link.link for link in history.ask(start=at(s), end=at(99)).links] for s in (0, 20)] == [
        ["lab", "gone"],
        ["lab"],
    ]


def test_by_default_a_long_month_is_still_whole_a_week_after_its_end(tmp_path):
    now = MIDNIGHT + timedelta(days=31 + 7)
    (uptime := Uptime(tmp_path, now)).note(now)
    retention = timedelta(days=DestConfig.model_fields["retention_days"].default)
    assert to_ms(MIDNIGHT) not in uptime.expired(retention)


def test_a_share_is_never_rounded_up():
    assert [percent(share) for share in (0.9999999, 0.57, 1, None)] == ["99.999 %", "57.000 %", "100.000 %", "-"]
