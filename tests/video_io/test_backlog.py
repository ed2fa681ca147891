import threading
import time

from video_io.backlog import Backlog


def drained(backlog):
    return list(iter(lambda: backlog.get(0), None))


def test_overflow_sheds_all_that_was_waiting():
    backlog = Backlog(max_bytes=30, max_late_s=60)
    for item in "abcde":
        backlog.put(item, 10, time.monotonic())
    assert (drained(backlog), backlog.shed) == (["d", "e"], 3)


def test_what_is_late_is_shed_and_what_is_not_yet_due_is_kept():
    backlog = Backlog(max_bytes=100, max_late_s=60)
    backlog.put("late", 1, time.monotonic() - 61)
    assert backlog.late_s >= 61
    for item in "ab":
        backlog.put(item, 1, time.monotonic() + 100)
    assert (backlog.late_s, drained(backlog), backlog.shed) == (0, ["a", "b"], 1)


def test_a_writer_that_waits_loses_nothing():
    backlog = Backlog(max_bytes=10, max_late_s=60)

    def fill():
        for item in range(1, 50):
            backlog.put(item, 10, time.monotonic(), wait=True)
        backlog.close()

    threading.Thread(target=fill).start()
    assert list(iter(lambda: backlog.get(None), None)) == list(range(1, 50))
    assert backlog.finished
