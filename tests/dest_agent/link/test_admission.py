import copy
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.choices import Method
from dest_agent.link.admission import SILENCE_S, Admission, SecondSource, SourceCall
from dest_agent.link.ends import InputState
from dest_agent.link.live import LiveLink
from protocol.clock import Exchange
from protocol.codec import ProtocolError, decode, encode
from protocol.messages import ClockMessage
from tests.support.simulated_link import BEGINNING
from video_io.live.input import Arrival

STREAM = 7
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def clock(exchange, stream_id=STREAM, reply_s=None):
    return ClockMessage(stream_id, exchange, 100.0 + exchange, reply_s)


def request(*messages, at_s=0.0):
    return SourceCall(list(messages), at_s, at_s + 0.001)


def test_the_four_timestamps_come_together_on_the_next_request():
    gate = Admission()
    assert gate.admit(request(clock(0), at_s=5)).exchange is None
    assert gate.admit(request(clock(1, reply_s=100.01), at_s=6)).exchange == Exchange(100, 5, 5.001, 100.01)
    assert gate.admit(request(clock(3, reply_s=102.01), at_s=8)).exchange is None


def test_a_second_source_is_refused_until_the_first_is_silent():
    gate = Admission()
    gate.admit(request(clock(0)))
    with pytest.raises(SecondSource):
        gate.admit(request(clock(0, stream_id=8), at_s=SILENCE_S - 0.1))
    assert gate.admit(request(clock(1, stream_id=8), at_s=SILENCE_S + 0.1)).exchange is None
    with pytest.raises(SecondSource):
        gate.admit(request(clock(1), at_s=SILENCE_S + 0.2))


def test_what_cannot_follow_is_refused_and_changes_nothing(features):
    first, second, third = features
    gate = Admission()
    gate.admit(request(clock(0), first))
    before = copy.deepcopy(vars(gate))
    for messages, words in [
        ([second], "one clock message"),
        ([clock(1), second, clock(2)], "one clock message"),
        ([clock(1), replace(second, stream_id=8)], "one stream_id"),
        ([clock(1), third, second], "message 1 does not come after message 2"),
        ([clock(1), replace(first, sequence=1)], "message 1 does not come after message 0"),
        ([replace(clock(1), sent_s=99.0), second], "sent before"),
        ([clock(1, reply_s=101.5), second], "not between"),
    ]:
        with pytest.raises(ProtocolError, match=f"inconsistent: .*{words}"):
            gate.admit(request(*messages))
        assert vars(gate) == before


@SEEDED
@given(calls=st.lists(st.tuples(st.integers(0, 6), st.sets(st.integers(0, 2))), max_size=12))
def test_however_requests_are_lost_repeated_or_reordered_no_batch_is_delivered_twice_or_out_of_order(features, calls):
    gate, delivered, newest = Admission(), [], -1
    for exchange, sequences in calls:
        delivery = gate.admit(request(clock(exchange), *(features[number] for number in sorted(sequences))))
        assert (delivery is None) == (exchange <= newest)
        if delivery:
            delivered += [message.sequence for message in delivery.features]
            assert max(delivered, default=-1) >= max(sequences, default=-1)
        newest = max(newest, exchange)
    assert delivered == sorted(set(delivered))


@SEEDED
@given(body=st.binary(max_size=200), prefix=st.sampled_from([b"", b"\x98\x01\x01", b"\xdc\x00\x10\x01\x00"]))
def test_any_bytes_are_refused_by_name_or_are_a_clock_message(body, prefix):
    try:
        delivery = Admission().admit(request(*decode(prefix + body)))
    except ProtocolError:
        return
    assert delivery.features == ()


def damaged(body, choose):
    body = bytearray(body)
    for _ in range(choose.choice((1, 1, 2, 8))):
        place = choose.randrange(len(body) if choose.random() < 0.5 else 120)  # the fields that steer come first
        body[place : place + choose.choice((1, 1, 1, 1, 0, 3))] = choose.choice(
            (choose.randbytes(1), bytes([body[place] ^ 1 << choose.randrange(8)]), b"\xff", b"\x00")
        )
    return bytes(body)


@pytest.mark.parametrize(
    ("rounds", "measured"), [(500, 5), pytest.param(6000, 60, marks=pytest.mark.slow)], ids=["short", "long"]
)
def test_fuzzed_bodies_are_refused_by_name_or_measured_without_a_crash(features, pictures, rounds, measured):
    choose, body = random.Random(rounds), b"".join(map(encode, [clock(0), *features[:2]]))
    deliveries, causes = [], set()
    for _ in range(rounds):
        try:
            deliveries.append(Admission().admit(request(*decode(damaged(body, choose)), at_s=2)))
        except ProtocolError as error:
            causes.add(error.cause)
    assert causes >= {"truncated", "malformed", "inconsistent", "unknown_version"}
    for delivery in choose.sample(deliveries, measured):
        link = LiveLink("lab", Method.PRECISE, 5, 0)
        link.add_delivery(delivery)
        for picture in pictures[:60]:
            link.add_arrival(Arrival(picture, picture.time_s, True, 0))
        # One exchange gives no clock offset.
        assert link.update(2, BEGINNING, InputState()).result.delay is None
