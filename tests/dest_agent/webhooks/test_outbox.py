from datetime import timedelta

from dest_agent.webhooks.outbox import MOST_WAITING, Health, Letter, Outbox
from dest_agent.webhooks.receiver import Answer
from tests.support.hooks import NOON


def letters(count):
    return [Letter("ops", f"msg_{number}", NOON + timedelta(days=number), b"{}") for number in range(count)]


def attempt(outbox, status=None, retry_after_s=0.0, day=0):
    """The wait until the next."""
    now_s = outbox.due_s
    outbox.note(outbox.letters[0], Answer("Words.", status, retry_after_s), now_s, NOON + timedelta(days=day))
    return outbox.due_s - now_s


def test_the_wait_doubles_up_to_a_minute_and_a_success_ends_it():
    outbox = Outbox(letters(2))
    for longest_s in (1, 2, 4, 8, 16, 32, 60, 60):
        assert 0.8 * longest_s <= attempt(outbox, 503) <= longest_s
    assert outbox.health() == Health(failing=True, waiting=2, delivered=0, dropped=0, failed_attempts=8)
    assert attempt(outbox, 200) == 0
    assert outbox.health() == Health(failing=False, waiting=1, delivered=1, dropped=0, failed_attempts=8)
    assert attempt(outbox) <= 1


def test_a_receiver_may_ask_for_a_wait_of_up_to_an_hour():
    assert [attempt(Outbox(letters(1)), 429, asked_s) for asked_s in (30, float("inf"))] == [30, 3600]


def test_the_oldest_give_way_even_while_one_is_being_posted():
    outbox, many = Outbox(), letters(MOST_WAITING + 3)
    for letter in many:
        outbox.add(letter)
    outbox.note(many[0], Answer("Taken.", 200), 0, NOON)
    assert list(outbox.letters) == many[3:]
    assert (outbox.health().delivered, outbox.health().dropped) == (1, 2)


def test_a_message_that_is_refused_does_not_hold_up_the_next():
    outbox = Outbox(letters(2))
    for status in (400, 401, 404, 500, 400, 413, 422):
        attempt(outbox, status)
    assert len(outbox.letters) == 2
    attempt(outbox, 400)
    assert [letter.message_id for letter in outbox.letters] == ["msg_1"]


def test_messages_are_given_up_after_three_days_of_trying_and_not_for_a_clock_that_is_ahead():
    outbox = Outbox(letters(4))
    attempt(outbox, day=60)
    assert len(outbox.letters) == 4
    outbox.due_s += 3.1 * 86_400
    attempt(outbox, day=4.5)
    assert ([letter.message_id for letter in outbox.letters], outbox.health().dropped) == (["msg_2", "msg_3"], 2)


def test_a_receiver_that_is_gone_gets_nothing_until_the_settings_are_read_again():
    outbox, (letter,) = Outbox(letters(2)), letters(1)
    attempt(outbox, 410)
    outbox.add(letter)
    assert outbox.health() == Health(failing=True, waiting=0, delivered=0, dropped=3, failed_attempts=1)
    outbox.try_afresh()
    outbox.add(letter)
    assert (list(outbox.letters), outbox.due_s) == ([letter], 0)
