"""A link's history in which every day is the same, and the figures that its report must have."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from core.results.metrics import METRICS
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import LiveEvent

START = datetime(2025, 1, 1, tzinfo=UTC)
LINK = "transcoder"
DAY_S = 86_400
# kind, second of the day, seconds, fields
INCIDENTS = (
    ("freeze", 1000, 100, {}),
    ("sound_loss", 1050, 50, {}),
    ("no_video", 5000, 200, {"origin": "encoder", "cause": "inc_upstream"}),
    ("source_black", 9000, 300, {"origin": None}),
    ("agent_down", 20_000, 600, {}),
    ("no_features", 30_000, 100, {}),
    ("overload", 40_000, 100, {}),
    ("no_video", 51_000, 1000, {"planned": True}),
    ("limit", 60_000, 500, {"figure": "delay_ms"}),
    ("delay_step", 60_000, 0, {}),
)
_SECONDS = f"""
WITH RECURSIVE counted(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM counted WHERE n + 1 < :days * {DAY_S}),
seconds AS (SELECT n, n % {DAY_S} AS s FROM counted),
states AS (SELECT n, s, CASE
    WHEN s BETWEEN 1000 AND 1099 THEN 'frozen'
    WHEN s BETWEEN 5000 AND 5199 OR s BETWEEN 51000 AND 51999 THEN 'no_video'
    WHEN s BETWEEN 9000 AND 9299 THEN 'still'
    WHEN s BETWEEN 30000 AND 30099 THEN 'no_features'
    ELSE 'locked' END AS status FROM seconds WHERE s NOT BETWEEN 20000 AND 20599)
"""
_LEAST = {"delay_ms": 400, "lip_sync_ms": -5, "psnr_db": 35}  # each climbs from there, by 0.1 a second for 100 s


def seed(folder, days):
    """A sample a second, with every column filled as a locked link fills it."""
    writer = HistoryWriter(folder)
    for day in range(days):
        for kind, at_s, duration_s, fields in INCIDENTS:
            time = START + timedelta(days=day, seconds=at_s)
            writer.add(LINK, LiveEvent(time=time, kind=kind, duration_s=duration_s, message="", link=LINK, **fields))
    writer.close()
    values = {m.name: "100" if m.whole else f"{_LEAST.get(m.name, 1)} + n % 100 / 10.0" for m in METRICS}
    cells = {name: f"CASE status WHEN 'locked' THEN {value} END" for name, value in values.items()}
    cells |= {"link": "1", "time_ms": f"{int(START.timestamp())}000 + n * 1000", "status": "status"}
    cells |= {"planned": "s BETWEEN 50000 AND 53599", "sound_status": "'locked'", "sound_channels": "'0 1'"}
    cells |= {"warnings": "'[]'", "faults": "'[]'", "withheld": "'{}'"}
    insert = f"INSERT INTO samples ({', '.join(cells)}) SELECT {', '.join(cells.values())} FROM states"
    with closing(sqlite3.connect(writer.path)) as database, database:
        database.execute("PRAGMA journal_mode = OFF")
        database.execute(_SECONDS + insert, {"days": days})


def check(link, days):
    """`link` is from the JSON of a report on those days."""
    daily_s = {"available": 81_400, "unavailable": 600, "own_unavailable": 100, "impaired": 500}
    daily_s |= {"unobserved": 800, "planned": 3600}
    assert {name: link[f"{name}_s"] for name in daily_s} == {name: days * each for name, each in daily_s.items()}
    shares = link["availability"], link["own_availability"], link["observed"]
    assert shares == (81_400 / 82_000, 81_400 / 81_500, 82_000 / 82_800)
    above = {"min": 0, "p1": 0, "p5": 0.4, "p50": 4.9, "p95": 9.4, "p99": 9.8, "max": 9.9}
    for name, least in _LEAST.items():
        spread = {key: round(least + each, 1) for key, each in above.items()}
        assert link["figures"][name] == {"measured_s": days * 81_500} | spread
    groups = {(g["origin"], g["kind"], g["planned"]): (g["count"], g["duration_s"]) for g in link["incidents"]}
    assert groups == {
        (fields.get("origin", LINK), kind, "planned" in fields): (days, days * duration_s)
        for kind, _, duration_s, fields in INCIDENTS
    }
    assert link["longest_outages"][0]["kind"] == "source_black"
    assert not link["starts_before_history"]
    for name in daily_s:
        assert sum(period[f"{name}_s"] for period in link["periods"]) == link[f"{name}_s"]
