"""The source's feature stream, from a video or from an .rrf file, which is only the messages in a row."""

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

from core.errors import InputError
from core.media.picture import Picture
from core.media.samples import Samples
from protocol.codec import MAX_BODY_BYTES, decode_stream, encode
from protocol.errors import ProtocolError
from protocol.messages import FeatureMessage
from source_agent.encoder import FeatureEncoder
from video_io.inputs.location import redact

SUFFIX = ".rrf"
FILE_STREAM_ID = 0  # fixed, so that one video always gives the same bytes


def is_feature_file(path: Path) -> bool:
    return path.suffix.lower() == SUFFIX


def wire_bytes(items: Iterable[Picture | Samples]) -> Iterator[bytes]:
    encoder = FeatureEncoder(FILE_STREAM_ID)
    encoder.send_ti4 = True  # a file cannot be asked later, and must serve every method
    for item in items:
        if isinstance(item, Samples):
            encoder.add_sound(item)
        elif message := encoder.add(item):
            yield encode(message)
    if message := encoder.flush():
        yield encode(message)


def stored_bytes(path: Path) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            yield from iter(partial(file.read, MAX_BODY_BYTES), b"")
    except OSError as error:
        raise InputError(f"{redact(str(path))}: {error.strerror}") from None


def feature_messages(chunks: Iterable[bytes], path: Path) -> Iterator[tuple[FeatureMessage, int]]:
    """The feature messages of one stream, with their sizes in bytes; `path` names it in errors."""
    last = None
    try:
        for message, size in decode_stream(chunks):
            if isinstance(message, FeatureMessage):
                if last and (message.stream_id != last.stream_id or message.batch.start_s <= last.batch.start_s):
                    raise InputError(f"{path} holds more than one feature stream, or goes back in time")
                last = message
                yield message, size
    except ProtocolError as error:
        raise InputError(f"{path} is not a whole feature file ({error}). Extract it again.") from None
    if last is None:
        raise InputError(f"{path} holds no features")
