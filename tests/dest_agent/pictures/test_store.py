import resource
import shutil
from datetime import UTC, datetime, timedelta

from dest_agent.models import LiveEvent
from dest_agent.pictures.snapshots import Moment, Snapshots, Still
from dest_agent.pictures.store import PictureStore
from dest_agent.retention import Expired
from tests.support.agents import wait_for

BEGINNING = datetime(2026, 1, 5, tzinfo=UTC)
ODD_NAME = "..\\a:b %00 é"


def taken(second, size=8000):
    time = BEGINNING + timedelta(seconds=second)
    stills = {
        moment: Still(f"{second} {moment}".encode().ljust(size), time + timedelta(seconds=step))
        for step, moment in enumerate(Moment, start=-1)
    }
    return Snapshots(LiveEvent(time=time, kind="freeze", duration_s=0.5, message=""), stills)


def run(data_dir, *snapshots, now=BEGINNING, max_mb=200):
    """One run of an agent."""
    store = PictureStore(data_dir, max_mb)
    store.start()
    for link, each in snapshots:
        store.add(link, each)
    store.expire(Expired.before(now - timedelta(days=1)))
    store.stop(30)
    return store


def seconds(store, link, start=None, end=None, limit=100):
    return [(each.time - BEGINNING).total_seconds() for each in store.folder.events(link, start, end, limit)]


def test_pictures_outlive_the_agent_and_belong_to_their_link_and_user(tmp_path):
    run(tmp_path, (ODD_NAME, taken(10)), ("other", taken(20)))
    store = run(tmp_path)
    (event,) = store.folder.events(ODD_NAME, None, None, 10)
    read = [store.folder.read(ODD_NAME, picture.id).rstrip() for picture in event.pictures]
    assert read == [b"10 before", b"10 during", b"10 after"]
    assert store.folder.read("other", event.pictures[0].id) is None
    assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}


def test_a_range_gives_the_events_that_touch_it_newest_first(tmp_path):
    store = run(tmp_path, *(("lab", taken(second)) for second in (10, 30, 20, 40)))
    assert seconds(store, "lab", BEGINNING + timedelta(seconds=20.5), BEGINNING + timedelta(seconds=40)) == [30, 20]
    assert seconds(store, "lab", limit=3) == [40, 30, 20]


def test_the_cap_is_kept_at_the_cost_of_the_link_that_flaps(tmp_path):
    store = run(tmp_path, ("quiet", taken(0)), *(("flaps", taken(second)) for second in range(1, 9)), max_mb=0.1)
    assert (seconds(store, "quiet"), seconds(store, "flaps")) == ([0], [8, 7, 6])
    assert sum(path.stat().st_size for path in tmp_path.rglob("*.jpg")) == 4 * 24_000
    assert seconds(run(tmp_path, max_mb=0.05), "flaps") == [8]


def test_old_pictures_and_half_written_ones_go_and_other_files_stay(tmp_path):
    run(tmp_path, ("lab", taken(10)), ("lab", taken(7200)))
    stored = next(tmp_path.rglob("*.jpg"))
    stored.with_suffix(".part").touch()
    stored.with_name("mine.jpg").touch()
    store = run(tmp_path, now=BEGINNING + timedelta(hours=25))
    assert seconds(store, "lab") == [7200]
    assert len(list(stored.parent.iterdir())) == 3 + 1


def test_nothing_is_made_until_there_is_a_picture(tmp_path):
    assert run(tmp_path).problem is None
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_cannot_be_made_is_told(tmp_path):
    (tmp_path / "pictures").touch()
    assert "File exists" in run(tmp_path, ("lab", taken(0))).problem


def test_a_write_that_fails_leaves_no_part_of_a_file_and_is_told_until_one_succeeds(tmp_path):
    store, limits = PictureStore(tmp_path, 200), resource.getrlimit(resource.RLIMIT_FSIZE)
    store.start()
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
    try:
        store.add("lab", taken(0, size=2 << 20))
        assert "File too large" in wait_for(lambda: store.problem, every_s=0.01)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(store.folder.path.iterdir()) == []
    store.add("lab", taken(10))
    store.stop(30)
    assert (store.problem, seconds(store, "lab")) == (None, [10])


def test_the_last_of_the_disk_is_left_for_the_history(tmp_path, monkeypatch):
    monkeypatch.setattr("dest_agent.pictures.store.RESERVE_BYTES", 2 * shutil.disk_usage(tmp_path).free)
    assert "MB free" in run(tmp_path, ("lab", taken(0))).problem
    assert list(tmp_path.rglob("*.jpg")) == []
