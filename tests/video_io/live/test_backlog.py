import threading
import time

from video_io.live.backlog import Backlog


def drained(backlog):
    return list(iter(lambda: backlog.get(0), None))


def test_overflow_sheds_all_that_was_waiting():
    backlog = Backlog(max_bytes=30, max_late_s=60)
    for item in "abcde":
        backlog.put(item, 10, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["d", "e"], 3)


def test_small_items_overflow_by_their_count():
    backlog = Backlog(max_bytes=100, max_late_s=60, max_items=3)
    for item in "abcde":
        backlog.put(item, 1, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["d", "e"], 3)


def test_what_is_late_is_shed_and_what_is_not_yet_due_is_kept():
    backlog = Backlog(max_bytes=100, max_late_s=60)
    backlog.put("late", 1, time.monotonic() - 61)
    assert backlog.late_s >= 61
    for item in "ab":
        backlog.put(item, 1, time.monotonic() + 100)
    assert (backlog.late_s, drained(backlog), backlog.shed) == (0, ["a", "b"], 1)


def test_time_that_the_reader_spends_on_other_work_is_excused_within_a_limit():
    backlog = Backlog(max_bytes=100, max_late_s=60)
    with backlog.excusing(100):
        backlog.put("excused", 1, time.monotonic() - 130)
        backlog.put("a", 1, time.monotonic())
        assert (drained(backlog), backlog.shed) == (["excused", "a"], 0)
    with backlog.excusing(100):
        backlog.put("too late", 1, time.monotonic() - 161)
        backlog.put("b", 1, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["b"], 1)


def test_an_excuse_lasts_while_another_thread_takes_what_is_on_time():
    backlog = Backlog(max_bytes=100, max_late_s=60)
    with backlog.excusing(100):
        backlog.put("on time", 1, time.monotonic())
        assert drained(backlog) == ["on time"]
        backlog.put("excused", 1, time.monotonic() - 130)
        backlog.put("a", 1, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["excused", "a"], 0)


def test_brief_work_excuses_no_more_than_it_took():
    backlog = Backlog(max_bytes=100, max_late_s=60)
    with backlog.excusing(100):
        backlog.put("late", 1, time.monotonic() - 130)
    backlog.put("a", 1, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["a"], 1)


def test_a_reader_that_is_not_woken_still_takes_what_came():
    backlog = Backlog(max_bytes=100, max_late_s=60, wake_bytes=50)
    threading.Timer(0.01, backlog.put, ("small", 1, time.monotonic())).start()
    assert (backlog.get(0.3) or backlog.get(5)) == "small"


def test_a_writer_that_waits_loses_nothing():
    backlog = Backlog(max_bytes=10, max_late_s=60)

    def fill():
        for item in range(1, 50):
            backlog.put(item, 10, time.monotonic(), wait=True)
        backlog.close()

    threading.Thread(target=fill).start()
    assert list(iter(lambda: backlog.get(None), None)) == list(range(1, 50))
    assert backlog.finished
