"""The loudness part of a feature message."""

import numpy as np

from core.features.loudness import OFFSET_LU, STEPS_PER_SECOND, LoudnessSteps, lufs
from protocol.bits import BitReader, BitWriter
from protocol.errors import require
from protocol.field_types import MICROSECONDS
from protocol.series import read_series, write_series

STEP_US = MICROSECONDS // STEPS_PER_SECOND
OFFSET_BITS, STEPS_BITS, LEVEL_BITS = 10, 8, 10
ZERO_OFFSET = 1 << OFFSET_BITS - 1
FLOOR_DB, CODES_PER_DB = -90.0, 10
NO_SAMPLES, SILENT = 0, 1  # codes


def pack_loudness(steps: LoudnessSteps, start_us: int) -> bytes | None:
    """`start_us` is the message's. Steps that begin over 50 s from it cannot be sent."""
    offset = steps.first_step - start_us // STEP_US + ZERO_OFFSET
    if not 0 <= offset < 1 << OFFSET_BITS:
        return None
    levels_db = np.append(lufs(np.nan_to_num(steps.power)), 20 * np.log10(max(steps.true_peak, 1e-10)))
    *codes, peak = np.clip(np.floor((levels_db - FLOOR_DB) * CODES_PER_DB + 0.5), SILENT, (1 << LEVEL_BITS) - 1)
    writer = BitWriter()
    writer.fixed([offset, len(codes), int(peak)], [OFFSET_BITS, STEPS_BITS, LEVEL_BITS])
    write_series(writer, np.where(np.isnan(steps.power), NO_SAMPLES, codes).astype(np.int64)[None], LEVEL_BITS)
    return writer.bytes()


def unpack_loudness(data: bytes, start_us: int) -> LoudnessSteps:
    reader = BitReader(data, "loudness")
    first_step = start_us // STEP_US + reader.one(OFFSET_BITS) - ZERO_OFFSET
    count, peak = reader.one(STEPS_BITS), reader.one(LEVEL_BITS)
    require(count, "loudness has no steps")
    (codes,) = read_series(reader, 1, count, LEVEL_BITS)
    reader.finish()
    power = np.where(codes == NO_SAMPLES, np.nan, 10 ** ((codes / CODES_PER_DB + FLOOR_DB - OFFSET_LU) / 10))
    return LoudnessSteps(first_step, power, 10 ** ((peak / CODES_PER_DB + FLOOR_DB) / 20) * (peak > SILENT))
