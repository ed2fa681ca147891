"""Messages to bytes and back. docs/reference/protocol.md is the specification."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgpack
from pydantic import TypeAdapter, ValidationError

from protocol.errors import Cause
from protocol.errors import ProtocolError as ProtocolError
from protocol.feature_fields import FeatureFields, from_fields, to_fields
from protocol.field_types import MICROSECONDS, Microseconds, Word
from protocol.messages import ClockMessage, WireMessage

VERSION = 1
FEATURES, CLOCK = 0, 1
MAX_BODY_BYTES = 65_536
MAX_BODY_MESSAGES = 64
WANT_TI4: bytes = msgpack.packb([VERSION, ["ti4"]])


class ClockFields(NamedTuple):
    stream_id: Word
    exchange: Word
    sent_us: Microseconds
    previous_reply_before_us: Microseconds | None  # counted back from sent_us, which is shorter
    backlog_ms: Word
    shed_frames: Word


_FIELDS: dict[int, Any] = {FEATURES: FeatureFields, CLOCK: ClockFields}
_VALIDATORS = {kind: TypeAdapter(fields) for kind, fields in _FIELDS.items()}


def encode(message: WireMessage) -> bytes:
    if isinstance(message, ClockMessage):
        return bytes(msgpack.packb([VERSION, CLOCK, *_clock_fields(message)]))
    fields = to_fields(message)
    sent, doubt_at = list(fields), FeatureFields._fields.index("doubt_ms")
    while len(sent) > doubt_at and (sent[-1] is None or (len(sent) == doubt_at + 1 and not fields.doubt_ms)):
        sent.pop()  # the optional fields are left out from the end, while they say nothing
    return bytes(msgpack.packb([VERSION, FEATURES, *sent]))


def decode(body: bytes) -> list[WireMessage]:
    """Every message of a request, or an error and none of them."""
    if len(body) > MAX_BODY_BYTES:
        raise ProtocolError(Cause.OVERSIZED, f"{len(body)} bytes is over the limit of {MAX_BODY_BYTES}")
    if not body:
        raise ProtocolError(Cause.TRUNCATED, "the body is empty")
    messages: list[WireMessage] = []
    for message, _ in decode_stream([body]):
        if len(messages) == MAX_BODY_MESSAGES:
            raise ProtocolError(Cause.OVERSIZED, f"a body holds at most {MAX_BODY_MESSAGES} messages")
        messages.append(message)
    return messages


def decode_stream(chunks: Iterable[bytes]) -> Iterator[tuple[WireMessage, int]]:
    """Messages in a row, each with its size in bytes, from pieces of at most MAX_BODY_BYTES cut anywhere."""
    unpacker = msgpack.Unpacker(max_buffer_size=2 * MAX_BODY_BYTES, max_array_len=256, max_map_len=0, max_ext_len=0)
    fed = used = 0
    for chunk in chunks:
        fed += len(chunk)
        for item, end in _items(unpacker, chunk):
            yield _message(item), end - used
            used = end
    if used < fed:
        raise ProtocolError(Cause.TRUNCATED, f"the last message stops after {fed - used} bytes")


def _items(unpacker: Any, chunk: bytes) -> Iterator[tuple[Any, int]]:
    try:
        unpacker.feed(chunk)
        for item in unpacker:
            yield item, unpacker.tell()
    except msgpack.BufferFull:
        raise ProtocolError(Cause.OVERSIZED, f"a message is over {MAX_BODY_BYTES} bytes") from None
    except (ValueError, msgpack.UnpackException) as error:
        raise ProtocolError(Cause.MALFORMED, f"not the msgpack of a message ({str(error)[:80]})") from None


def _message(item: Any) -> WireMessage:
    if not isinstance(item, list) or len(item) < 2 or type(item[0]) is not int or type(item[1]) is not int:
        raise ProtocolError(Cause.MALFORMED, "a message is an array that starts with its version and its kind")
    version, kind, *values = item
    if version != VERSION:
        raise ProtocolError(Cause.UNKNOWN_VERSION, f"the message has version {version}, and this rrcal reads {VERSION}")
    if kind not in _FIELDS:
        raise ProtocolError(Cause.MALFORMED, f"there is no kind of message {kind}")
    names = _FIELDS[kind]._fields
    if len(values) < len(names) - len(_FIELDS[kind]._field_defaults):
        raise ProtocolError(Cause.MALFORMED, f"the message ends before its field {names[len(values)]}")
    try:
        # Later releases may append fields without a new version.
        fields = _VALIDATORS[kind].validate_python(dict(zip(names, values, strict=False)))
    except ValidationError as error:
        first = error.errors()[0]
        raise ProtocolError(Cause.MALFORMED, f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    return from_fields(fields) if kind == FEATURES else _clock_message(fields)


def _clock_fields(message: ClockMessage) -> ClockFields:
    sent_us, reply_s = round(message.sent_s * MICROSECONDS), message.previous_reply_s
    before_us = None if reply_s is None else sent_us - round(reply_s * MICROSECONDS)
    backlog_ms = round(message.backlog_s * 1000)
    return ClockFields(message.stream_id, message.exchange, sent_us, before_us, backlog_ms, message.shed_frames)


def _clock_message(fields: ClockFields) -> ClockMessage:
    before_us = fields.previous_reply_before_us
    return ClockMessage(
        stream_id=fields.stream_id,
        exchange=fields.exchange,
        sent_s=fields.sent_us / MICROSECONDS,
        previous_reply_s=None if before_us is None else (fields.sent_us - before_us) / MICROSECONDS,
        backlog_s=fields.backlog_ms / 1000,
        shed_frames=fields.shed_frames,
    )
