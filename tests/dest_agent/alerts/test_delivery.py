from datetime import timedelta

from dest_agent.alerts.delivery import MOST_WAITING, Health, QueuedMessage, RetryQueue
from dest_agent.alerts.receiver import Answer
from tests.support.hooks import NOON


def waiting(count):
    return [QueuedMessage("ops", f"msg_{number}", NOON + timedelta(days=number), b"{}") for number in range(count)]


def attempt(queue, status=None, retry_after_s=0.0, day=0):
    """The wait until the next."""
    now_s = queue.due_s
    queue.note(queue.waiting[0], Answer("Words.", status, retry_after_s), now_s, NOON + timedelta(days=day))
    return queue.due_s - now_s


def test_the_wait_doubles_up_to_a_minute_and_a_success_ends_it():
    queue = RetryQueue(waiting(2))
    for longest_s in (1, 2, 4, 8, 16, 32, 60, 60):
        assert 0.8 * longest_s <= attempt(queue, 503) <= longest_s
    assert queue.health() == Health(failing=True, waiting=2, delivered=0, dropped=0, failed_attempts=8)
    assert attempt(queue, 200) == 0
    assert queue.health() == Health(failing=False, waiting=1, delivered=1, dropped=0, failed_attempts=8)
    assert attempt(queue) <= 1


def test_a_receiver_may_ask_for_a_wait_of_up_to_an_hour():
    assert [attempt(RetryQueue(waiting(1)), 429, asked_s) for asked_s in (30, float("inf"))] == [30, 3600]


def test_the_oldest_give_way_even_while_one_is_being_posted():
    queue, many = RetryQueue(), waiting(MOST_WAITING + 3)
    for queued in many:
        queue.add(queued)
    queue.note(many[0], Answer("Taken.", 200), 0, NOON)
    assert list(queue.waiting) == many[3:]
    assert (queue.health().delivered, queue.health().dropped) == (1, 2)


def test_a_message_that_is_refused_does_not_hold_up_the_next():
    queue = RetryQueue(waiting(2))
    for status in (400, 401, 404, 500, 400, 413, 422):
        attempt(queue, status)
    assert len(queue.waiting) == 2
    attempt(queue, 400)
    assert [queued.message_id for queued in queue.waiting] == ["msg_1"]


def test_messages_are_given_up_after_three_days_of_trying_and_not_for_a_clock_that_is_ahead():
    queue = RetryQueue(waiting(4))
    attempt(queue, day=60)
    assert len(queue.waiting) == 4
    queue.due_s += 3.1 * 86_400
    attempt(queue, day=4.5)
    assert ([queued.message_id for queued in queue.waiting], queue.health().dropped) == (["msg_2", "msg_3"], 2)


def test_a_receiver_that_is_gone_gets_nothing_until_the_settings_are_read_again():
    queue, (queued,) = RetryQueue(waiting(2)), waiting(1)
    attempt(queue, 410)
    queue.add(queued)
    assert queue.health() == Health(failing=True, waiting=0, delivered=0, dropped=3, failed_attempts=1)
    queue.try_afresh()
    queue.add(queued)
    assert (list(queue.waiting), queue.due_s) == ([queued], 0)
