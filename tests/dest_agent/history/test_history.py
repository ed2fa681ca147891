import csv
import io
import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from core.errors import InputError
from core.results.result import Delay, EventKind, Geometry, Level, Levels, Notice, Quality, Region, Sound, SoundChannel
from dest_agent.history.reader import HistoryQuery, HistoryReader, PageQuery
from dest_agent.history.rows import sample_of, to_csv
from dest_agent.history.writer import HistoryWriter
from dest_agent.models import LiveEvent, LiveResult, Sample, Traffic
from dest_agent.retention import Expired

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
STORED = Path(__file__).parents[1] / "stored"
AWKWARD = "=cmd|'x'; DROP TABLE samples; --"

RESULT = LiveResult(
    status="locked",
    method="precise",
    link="lab",
    time=NOON,
    delay=Delay(frames=12, ms=400.4, confidence=0.98),
    geometry=Geometry(shift_x=2, shift_y=-2, scale_x=1, scale_y=1.03),
    levels=Levels(y=Level(gain=0.9, offset=6), cb=Level(gain=1.1, offset=-1)),
    valid_region=Region(top=6, left=12, bottom=480, right=708),
    traffic=Traffic(bits_per_second=24000),
)
CHANNELS = (SoundChannel(source=1, inverted=False), SoundChannel(source=0, inverted=True), SoundChannel())
SOUND = Sound(status="locked", lip_sync_ms=-31.2, delay_ms=369.2, gain_db=-6, channels=CHANNELS)
WITH_SOUND = RESULT.model_copy(update={"sound": SOUND, "speed": 1.0417})
WITH_QUALITY = WITH_SOUND.model_copy(update={"quality": Quality(psnr_db=37.4, uncertainty_db=0.3)})
ENDED = {"link": "lab", "ending": "mended"}
SOUND_LOSS = LiveEvent(time=NOON, kind="sound_loss", duration_s=2, message="The output was silent.", **ENDED)
FREEZE = LiveEvent(time=NOON, kind="freeze", duration_s=1.5, message="The output froze.", **ENDED)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


@pytest.fixture
def writer(tmp_path):
    (folder := tmp_path / "a dir?#%").mkdir()
    writer = HistoryWriter(folder)
    yield writer
    writer.close()


@pytest.fixture
def reader(writer):
    return HistoryReader(writer.path)


def fill(writer, seconds, link="lab"):
    for number, second in enumerate(seconds):
        writer.add(link, Sample(time=at(second), status="locked", delay_ms=number))
    writer.flush()


def as_released(result):
    return sample_of(result).model_copy(update=dict.fromkeys(["warnings", "faults", "withheld", "planned"]))


def numbers(reader, link="lab", **query):
    return [sample.delay_ms for sample in reader.samples(link, HistoryQuery(**query)).samples]


def test_a_result_becomes_a_flat_sample():
    assert sample_of(RESULT).model_dump(exclude_none=True, exclude={"time"}) == {
        "status": "locked",
        "delay_ms": 400.4,
        "delay_frames": 12,
        "delay_confidence": 0.98,
        "shift_x": 2,
        "shift_y": -2,
        "scale_x": 1,
        "scale_y": 1.03,
        "y_gain": 0.9,
        "y_offset": 6,
        "cb_gain": 1.1,
        "cb_offset": -1,
        "valid_top": 6,
        "valid_left": 12,
        "valid_bottom": 480,
        "valid_right": 708,
        "bits_per_second": 24000,
        "warnings": (),
        "faults": (),
        "withheld": {},
        "planned": False,
    }


def test_speed_sound_and_quality_are_the_last_columns_of_the_csv():
    quiet = RESULT.model_copy(update={"sound": Sound(status="silent_source")})
    header, *rows = csv.reader(io.StringIO(to_csv("lab", Sample, map(sample_of, (WITH_QUALITY, quiet, RESULT)))))
    assert header.index("bits_per_second") == 20  # where the first release had it, as its last
    assert header[21:32] == [
        "speed",
        "sound_status",
        "lip_sync_ms",
        "sound_delay_ms",
        "sound_gain_db",
        "sound_channels",
        "psnr_db",
        "psnr_uncertainty_db",
        "warnings",
        "faults",
        "withheld",
    ]
    assert [row[21:29] for row in rows] == [
        ["1.0417", "locked", "-31.2", "369.2", "-6.0", "1 0i x", "37.4", "0.3"],
        ["", "silent_source", *[""] * 6],
        [""] * 8,
    ]


def test_nothing_is_shown_before_it_is_committed(writer, reader):
    writer.add("lab", sample_of(RESULT))
    assert reader.samples("lab", HistoryQuery()).samples == ()
    writer.flush()
    assert reader.samples("lab", HistoryQuery()).samples == (sample_of(RESULT),)


def test_a_range_includes_its_start_and_not_its_end(writer, reader):
    fill(writer, range(10))
    assert numbers(reader, start=at(2), end=at(5)) == [2, 3, 4]
    assert numbers(reader, start=at(8).replace(tzinfo=None)) == [8, 9]


@pytest.mark.parametrize("order", ["asc", "desc"])
def test_pages_give_every_row_once_after_the_clock_has_stepped_back(writer, reader, order):
    seconds = [0, 1, 2, 3, 1, 1, 2, 3, 4]
    fill(writer, seconds)
    seen, cursor = [], None
    for _ in range(3):
        page = reader.samples("lab", HistoryQuery(limit=3, cursor=cursor, order=order))
        seen, cursor = seen + [sample.delay_ms for sample in page.samples], page.next_cursor
    assert cursor is None
    assert seen == sorted(range(9), key=seconds.__getitem__)[:: 1 if order == "asc" else -1]


def test_thinning_takes_one_sample_a_slice_and_leaves_gaps_empty(writer, reader):
    fill(writer, [*range(20), *range(60, 100)])
    assert numbers(reader, start=at(0), end=at(100), points=10) == [0, 10, 20, 30, 40, 50]
    assert numbers(reader, points=2, order="desc") == [20, 0]
    assert numbers(reader, start=at(500), points=2) == []


def test_an_event_that_began_before_the_range_and_reaches_into_it_is_given(writer, reader):
    writer.add("lab", FREEZE)
    writer.flush()
    assert reader.events("lab", PageQuery(start=at(1))).events == (FREEZE,)
    assert reader.events("lab", PageQuery(start=at(2))).events == ()


def test_an_incident_is_one_row_from_its_opening_to_its_end_even_while_the_file_is_locked(writer, reader):
    opened = FREEZE.model_copy(update={"open": True, "ending": None, "duration_s": 0.5})
    writer.add("lab", opened)
    writer.flush()
    assert reader.open_events() == reader.events("lab", PageQuery(start=at(900))).events == (opened,)
    with closing(sqlite3.connect(writer.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        writer.add("lab", opened.model_copy(update={"duration_s": 1}))
        writer.flush()
        writer.add("lab", FREEZE)
    writer.flush()
    assert reader.events("lab", PageQuery()).events == (FREEZE,)
    assert (reader.open_events(), reader.event(FREEZE.id), reader.event("inc_other")) == ((), FREEZE, None)


def test_retention_keeps_an_old_incident_that_is_open_or_has_just_ended(writer, reader):
    for name, change in {"open": {"open": True}, "long": {"duration_s": 99}, "old": {}}.items():
        writer.add("lab", FREEZE.model_copy(update=change | {"id": name}))
    writer.flush()
    writer.expire(Expired.before(at(97)))
    assert [event.id for event in reader.events("lab", PageQuery()).events] == ["open", "long"]


def test_the_csv_of_events_has_the_released_columns_first_and_the_link_once():
    header = to_csv("lab", LiveEvent, [FREEZE]).splitlines()[0].split(",")
    assert header[:8] == ["link", "time", "kind", "duration_s", "message", "id", "open", "ending"]
    assert header.count("link") == 1


def test_retention_removes_only_what_is_old_for_every_link(writer, reader):
    for link in ("lab", "retired"):
        writer.add(link, FREEZE.model_copy(update={"id": link}))
        fill(writer, range(10), link)
    writer.expire(Expired.before(at(7)))
    assert numbers(reader) == numbers(reader, "retired") == [7, 8, 9]
    assert reader.events("lab", PageQuery()).events == ()


def test_a_link_name_stays_text_in_sql_and_csv(writer, reader):
    fill(writer, range(2), AWKWARD)
    fill(writer, range(5))
    assert numbers(reader, AWKWARD) == [0, 1]
    (row,) = csv.DictReader(io.StringIO(to_csv(AWKWARD, Sample, [sample_of(RESULT)])))
    assert (row["link"], row["shift_y"], row["cr_gain"]) == (f"'{AWKWARD}", "-2.0", "")


def test_a_full_database_is_reported_and_the_rows_are_stored_once_there_is_room(writer, reader):
    writer._connect().execute("PRAGMA max_page_count = 1")
    fill(writer, range(500))
    assert "disk is full" in writer.problem
    writer._connect().execute("PRAGMA max_page_count = 1000")
    writer.flush()
    assert writer.problem is None
    assert numbers(reader) == list(range(500))


def test_a_newer_schema_is_refused_and_left_alone(writer):
    with closing(sqlite3.connect(writer.path)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="schema version 99"):
        HistoryWriter(writer.path.parent)


def test_a_sample_keeps_its_warnings_faults_and_reasons(writer, reader):
    warnings = (Notice(code="overload", message="Words."), Notice(code="degraded_picture", message="Words."))
    why = {"quality": "acquiring", "sound": "no_source_sound"}
    update = {"warnings": warnings, "faults": (EventKind.DEGRADED,), "withheld": why}
    writer.add("lab", sample_of(RESULT.model_copy(update=update)))
    writer.flush()
    (sample,) = reader.samples("lab", HistoryQuery()).samples
    assert (sample.warnings, sample.faults, sample.withheld) == (("overload", "degraded_picture"), ("degraded",), why)
    assert ",overload degraded_picture,degraded,quality=acquiring sound=no_source_sound" in to_csv("", Sample, [sample])


def test_all_links_events_are_served_and_so_is_the_past_of_a_removed_link(serve, tmp_path):
    with closing(HistoryWriter(tmp_path)) as earlier:
        earlier.add("gone", FREEZE)
        earlier.add("other", SOUND_LOSS)
        fill(earlier, [0], "gone")
    client = serve(retention_days=36_500)
    first = client.get("/v1/events", params={"limit": 1}).json()
    second = client.get("/v1/events", params={"limit": 1, "cursor": first["next_cursor"], "format": "csv"})
    assert [(event["link"], event["id"]) for event in first["events"]] == [("gone", FREEZE.id)]
    assert [(row["link"], row["id"]) for row in csv.DictReader(io.StringIO(second.text))] == [("other", SOUND_LOSS.id)]
    assert client.get("/v1/links/gone/events").json()["events"] == first["events"]
    assert len(client.get("/v1/links/gone/history").json()["samples"]) == 1
    assert client.get("/v1/links/never/history").json()["code"] == "unknown_link"


def test_the_database_of_the_first_release_is_still_read_and_added_to(tmp_path):
    shutil.copy(STORED / "history-v1.sqlite", tmp_path / "history.sqlite")
    with closing(HistoryWriter(tmp_path)) as writer:
        fill(writer, [2])
        reader = HistoryReader(writer.path)
        first, gap, added = reader.samples("lab", HistoryQuery()).samples
        assert (first, gap, added.time) == (as_released(RESULT), Sample(time=at(1), status="no_video"), at(2))
        (event,) = reader.events("lab", PageQuery()).events
        assert event == FREEZE.model_copy(update={"id": event.id}) == reader.event(event.id)


@pytest.mark.parametrize(("version", "result"), [(2, WITH_SOUND), (3, WITH_QUALITY)])
def test_a_database_of_a_later_version_is_still_read_and_added_to(version, result, tmp_path):
    shutil.copy(STORED / f"history-v{version}.sqlite", tmp_path / "history.sqlite")
    with closing(HistoryWriter(tmp_path)) as writer:
        fill(writer, [2])
        reader = HistoryReader(writer.path)
        first, gap, added = reader.samples("lab", HistoryQuery()).samples
        assert (first, gap, added.time) == (as_released(result), Sample(time=at(1), status="no_video"), at(2))
        (event,) = reader.events("lab", PageQuery()).events
        assert event == SOUND_LOSS.model_copy(update={"id": event.id}) == reader.event(event.id)


def test_the_last_time_is_not_one_from_a_clock_that_had_leapt_ahead(writer, reader):
    fill(writer, [0, 10**9, 2])
    fill(writer, [3], link="other")
    assert reader.last_sample("lab").time == at(2)
    assert reader.last_sample("new") is None


def test_a_database_of_version_4_is_still_read(tmp_path):
    shutil.copy(STORED / "history-v4.sqlite", tmp_path / "history.sqlite")
    with closing(HistoryWriter(tmp_path)) as writer:
        (sample,) = writer.reader.samples("lab", HistoryQuery()).samples
        assert (sample.psnr_db, sample.faults, sample.withheld) == (37.4, ("degraded",), {"speed": "acquiring"})
        assert writer.reader.event("inc_ended") == FREEZE.model_copy(update={"id": "inc_ended"})
        assert [(event.id, event.kind) for event in writer.reader.open_events()] == [("inc_open", "degraded")]
