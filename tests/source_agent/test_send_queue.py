import msgpack

from protocol.codec import MAX_BODY_BYTES, decode
from source_agent.sender import SendQueue


def requests(batches_s, seconds, fails=lambda now_s: False):
    """When requests go, and with how many batches, if the destination answers at once or not at all."""
    outbox, sent = SendQueue(1), []
    for tick in range(seconds * 100):
        now_s = tick / 100
        for _ in range(batches_s.count(now_s)):
            outbox.add(b"\xc0", now_s)
        if now_s >= outbox.due_s - 1e-9:
            sent.append((now_s, len(features_of(outbox.take_body(now_s, 0, 0)))))
            if not fails(now_s):
                outbox.accepted(now_s)
    return sent


def features_of(body):
    unpacker = msgpack.Unpacker()
    unpacker.feed(body)
    return list(unpacker)[1:]


def test_with_no_video_a_clock_message_goes_each_second():
    assert requests([], 3) == [(0, 0), (1, 0), (2, 0)]


def test_a_batch_goes_at_once_and_takes_the_place_of_the_heartbeat():
    assert requests([0.7, 1.75, 2.7, 3.9], 7) == [(0, 0), (0.7, 1), (1.75, 1), (2.7, 1), (3.9, 1), (5.4, 0), (6.4, 0)]


def test_a_burst_of_batches_shares_requests():
    assert requests([0.6, 0.61, 0.62, 0.63], 2) == [(0, 0), (0.6, 1), (1.1, 3)]


def test_a_destination_that_is_back_gets_two_more_clock_messages_which_hold_up_no_batch():
    sent = requests([0.5, 1.5, 2.0, 3.0], 4, fails=lambda now_s: now_s < 1)
    assert sent == [(0, 0), (0.5, 1), (1.5, 1), (1.6, 0), (1.7, 0), (2.0, 1), (3.0, 1)]


def test_a_follow_up_that_fails_is_the_last():
    sent = requests([], 4, fails=lambda now_s: now_s < 1 or 1 < now_s < 2)
    assert [now_s for now_s, _ in sent] == [0, 1, 1.1, 2, 3]


def test_a_connection_that_keeps_failing_is_seldom_followed_up():
    assert len(requests([], 60, fails=lambda now_s: int(now_s) % 2 == 0)) == 60 + 2 * 4


def test_after_an_outage_only_fresh_features_are_sent():
    outbox = SendQueue(1)
    for second in range(100):
        outbox.add(bytes([second]), second)
    assert features_of(outbox.take_body(99.5, 0, 0)) == [97, 98, 99]


def test_a_body_keeps_the_newest_features_that_fit():
    outbox = SendQueue(1)
    for number in range(10):
        outbox.add(msgpack.packb(bytes([number]) * 20_000), 0)
    body = outbox.take_body(0, 0, 0)
    assert len(body) <= MAX_BODY_BYTES
    assert [feature[0] for feature in features_of(body)] == [7, 8, 9]


def test_only_an_accepted_request_has_its_reply_time_passed_on():
    outbox = SendQueue(1)
    outbox.take_body(10, 0, 0)
    outbox.accepted(10.25)
    (second,), (third,) = decode(outbox.take_body(11, 0, 0)), decode(outbox.take_body(12, 0, 0))
    assert (second.exchange, second.previous_reply_s) == (1, 10.25)
    assert (third.exchange, third.previous_reply_s) == (2, None)
