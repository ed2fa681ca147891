"""Admits one source's requests to a link. It has no clock, and a request that it refuses changes nothing."""

from dataclasses import dataclass

from dest_agent.models import Refusal
from protocol.clock import Exchange
from protocol.codec import encode
from protocol.errors import Cause, ProtocolError
from protocol.messages import ClockMessage, FeatureMessage, WireMessage

SILENCE_S = 2.5  # a source calls every second; after this long it is gone, and another may take its place


@dataclass(frozen=True)
class SourceCall:
    messages: list[WireMessage]
    received_s: float  # when its headers came
    replied_s: float
    body_bytes: int = 0
    http_bytes: int = 0  # all the rest, both ways


@dataclass(frozen=True)
class Delivery:
    """What was new in an admitted request."""

    clock: ClockMessage
    features: tuple[FeatureMessage, ...]
    exchange: Exchange | None  # the request before this one, whose last timestamp has only now come
    received_s: float
    feature_bytes: int
    wire_bytes: int


class SecondSource(Refusal):
    def __init__(self) -> None:
        super().__init__(409, "second_source", "Another source agent is sending to this link. Each needs its own name.")


@dataclass(frozen=True)
class _Holder:
    clock: ClockMessage
    received_s: float
    replied_s: float
    sequence: int = -1
    last_frame_s: float = float("-inf")


class Admission:
    def __init__(self) -> None:
        self._holder: _Holder | None = None

    def admit(self, request: SourceCall) -> Delivery | None:
        """None for a repeat of a request already taken."""
        clock, features = _split(request.messages)
        holder = self._holder
        if holder and holder.clock.stream_id != clock.stream_id:
            if request.replied_s - holder.replied_s < SILENCE_S:
                raise SecondSource
            holder = None
        if holder and clock.exchange <= holder.clock.exchange:
            return None
        exchange = _exchange(holder, clock) if holder else None
        sequence, last_frame_s = (holder.sequence, holder.last_frame_s) if holder else (-1, float("-inf"))
        fresh = tuple(message for message in features if message.sequence > sequence)
        for message in fresh:
            if message.sequence <= sequence or message.batch.start_s <= last_frame_s:
                raise _inconsistent(f"message {message.sequence} does not come after message {sequence}")
            sequence, last_frame_s = message.sequence, float(message.batch.times_s[-1])
        self._holder = _Holder(clock, request.received_s, request.replied_s, sequence, last_frame_s)
        feature_bytes = request.body_bytes - len(encode(clock)) if features else 0
        wire_bytes = request.body_bytes + request.http_bytes
        return Delivery(clock, fresh, exchange, request.received_s, feature_bytes, wire_bytes)


def _split(messages: list[WireMessage]) -> tuple[ClockMessage, list[FeatureMessage]]:
    clock, *rest = messages
    features = [message for message in rest if isinstance(message, FeatureMessage)]
    if not isinstance(clock, ClockMessage) or len(features) < len(rest):
        raise _inconsistent("a request is one clock message and then feature messages")
    if any(message.stream_id != clock.stream_id for message in features):
        raise _inconsistent("the messages of a request must all have one stream_id")
    return clock, features


def _exchange(holder: _Holder, clock: ClockMessage) -> Exchange | None:
    previous, reply_s = holder.clock, clock.previous_reply_s
    if clock.sent_s < previous.sent_s:
        raise _inconsistent(f"exchange {clock.exchange} was sent before exchange {previous.exchange}")
    if reply_s is None or clock.exchange != previous.exchange + 1:
        return None
    if not previous.sent_s <= reply_s <= clock.sent_s:
        raise _inconsistent(f"the reply to exchange {previous.exchange} is not between its request and this one")
    return Exchange(previous.sent_s, holder.received_s, holder.replied_s, reply_s)


def _inconsistent(words: str) -> ProtocolError:
    return ProtocolError(Cause.INCONSISTENT, words)
