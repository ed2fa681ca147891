"""The sound's part of a feature message."""

from itertools import groupby
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictBytes, TypeAdapter, ValidationError

from core.features.flat_sound import MAX_CHANNELS, TICK_RATE
from core.features.sound import BLOCK_SLOTS, BLOCK_TICKS, SILENCE_DB, SoundFeatures
from core.features.sound_streams import MoreSound, SoundPart, SoundStream
from protocol.bits import BitReader, BitWriter
from protocol.errors import Cause, ProtocolError, require
from protocol.field_types import MICROSECONDS
from protocol.series import read_series, write_series

# In FFmpeg's order. Any other name is sent as the last code, and read as no name.
CHANNEL_NAMES = ("FL", "FR", "FC", "LFE", "BL", "BR", "FLC", "FRC", "BC", "SL", "SR", "DL", "DR", "WL", "WR", "")
THINNINGS = (1, 2, 4)
BLOCK_US = BLOCK_TICKS * MICROSECONDS // TICK_RATE
OFFSET_BITS, BLOCKS_BITS, CHANNELS_BITS, THINNING_BITS, NAME_BITS, LEVEL_BITS = 11, 8, 3, 2, 4, 8
ZERO_OFFSET = 1 << OFFSET_BITS - 1
CODES_PER_DB = 2
MAX_STREAMS = 64

_Count = Annotated[int, Field(strict=True, ge=0, le=255)]
_Language = Annotated[str, Field(strict=True, pattern="^([a-z]{2,3})?$")]
_MORE = TypeAdapter(tuple[list[tuple[_Count, _Count, _Language]], _Count, list[tuple[_Count, StrictBytes]]])


def pack_sound(sound: SoundFeatures, start_us: int) -> bytes:
    """`start_us` is the message's, which the sound must begin within 80 s of."""
    channels, blocks = sound.levels_db.shape
    offset = sound.first_block - start_us // BLOCK_US + ZERO_OFFSET
    writer = BitWriter()
    header = [offset, blocks, channels - 1, THINNINGS.index(sound.thinning)]
    writer.fixed(header, [OFFSET_BITS, BLOCKS_BITS, CHANNELS_BITS, THINNING_BITS])
    writer.fixed([CHANNEL_NAMES.index(name if name in CHANNEL_NAMES else "") for name in sound.channels], NAME_BITS)
    codes = np.clip(np.floor((sound.levels_db - SILENCE_DB) * CODES_PER_DB + 0.5), 0, (1 << LEVEL_BITS) - 1)
    write_series(writer, codes.astype(np.int64), LEVEL_BITS)
    signs = sound.signs.reshape(channels, blocks, BLOCK_SLOTS)[:, :, :: sound.thinning]
    taken = signs[:, :, 0] != 0
    writer.fixed(taken, 1)
    writer.fixed(signs[taken] < 0, 1)
    return writer.bytes()


def unpack_sound(data: bytes, start_us: int) -> SoundFeatures:
    reader = BitReader(data, "sound")
    first_block = start_us // BLOCK_US + reader.one(OFFSET_BITS) - ZERO_OFFSET
    blocks, channels, thinning_code = reader.one(BLOCKS_BITS), reader.one(CHANNELS_BITS) + 1, reader.one(THINNING_BITS)
    require(blocks, "sound has no blocks")
    require(thinning_code < len(THINNINGS), "sound has an unknown thinning")
    names = tuple(CHANNEL_NAMES[code] for code in reader.repeated(channels, NAME_BITS))
    levels_db = (read_series(reader, channels, blocks, LEVEL_BITS) / CODES_PER_DB + SILENCE_DB).astype(np.float32)
    taken = reader.repeated(channels * blocks, 1).astype(bool).reshape(channels, blocks)
    thinning = THINNINGS[thinning_code]
    negative = reader.repeated(int(taken.sum()) * BLOCK_SLOTS // thinning, 1)
    reader.finish()
    signs = np.zeros((channels, blocks, BLOCK_SLOTS), np.int8)
    signs[taken, ::thinning] = 1 - 2 * negative.reshape(-1, BLOCK_SLOTS // thinning)
    return SoundFeatures(first_block, names, levels_db, signs.reshape(channels, -1), thinning)


def pack_more_sound(more: MoreSound, start_us: int) -> list[Any]:
    runs = [[len(list(alike)), *stream] for stream, alike in groupby(more.streams)]
    return [runs, more.sent, [[first, pack_sound(features, start_us)] for first, features in more.parts]]


def unpack_more_sound(field: object, start_us: int, leading: int) -> MoreSound:
    """`leading` is the count of channels in the message's `sound`."""
    try:
        runs, sent, packed = _MORE.validate_python(field)
    except ValidationError:
        raise ProtocolError(Cause.MALFORMED, "more_sound is not streams, a count and parts") from None
    require(sum(run[0] for run in runs) <= MAX_STREAMS and len(packed) <= MAX_CHANNELS, "more_sound is too long")
    streams = tuple(SoundStream(channels, language) for count, channels, language in runs for _ in range(count))
    parts = tuple(SoundPart(first, unpack_sound(data, start_us)) for first, data in packed)
    ends = [leading, *(first + len(features.channels) for first, features in parts)]
    fits = max(ends) <= sent <= min(MAX_CHANNELS, sum(stream.channels for stream in streams))
    require(fits, "more_sound has features for channels that it does not list")
    return MoreSound(streams, sent, parts)
